"""Speech as other voices, rooms, microphones and lines would have given it."""

import io
from collections.abc import Callable

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from kikitori.frontend.log_mel import RATE
from kikitori.training.noises import any_noise, convolved, filtered
from kikitori.types import Floats

SLOWEST, FASTEST = 0.85, 1.2
_WIDE_CODECS = (("MP3", "MPEG_LAYER_III"), ("OGG", "OPUS"), ("OGG", "VORBIS"))
_TELEPHONE_CODECS = ("ULAW", "ALAW", "GSM610", "IMA_ADPCM")


def augment(samples: Floats, rng: Generator, other_speech: Callable[[], Floats]) -> Floats:
    return distort(change_speed(samples, rng.uniform(SLOWEST, FASTEST)), rng, other_speech)


def distort(sound: Floats, rng: Generator, other_speech: Callable[[], Floats], *, often: float = 1) -> Floats:
    """Each change has its own chance, times `often`, in the order in which a sound would meet them. Times are kept."""
    if rng.random() < 0.3 * often:
        sound = reverberate(sound, rng)
    if rng.random() < 0.12 * often:
        babble = sum(_unit(np.resize(other_speech(), len(sound))) for _ in range(5))
        sound = add_noise(sound, np.roll(babble, rng.integers(len(sound))), rng.uniform(8, 22))
    if rng.random() < 0.55 * often:
        sound = add_noise(sound, any_noise(len(sound), rng), rng.uniform(3, 25))
    if rng.random() < 0.6:
        sound = filtered(sound, np.geomspace(80, RATE / 2, 8), rng.normal(0, 5, 8))
    if rng.random() < 0.06 * often:
        sound = _full_scale(sound).clip(-(limit := rng.uniform(0.1, 0.5)), limit)
    if (line := rng.random() / often) < 0.2:
        sound = telephone(sound, rng)
    elif line < 0.4:
        sound = _through_codec(sound, RATE, *_WIDE_CODECS[rng.integers(3)], compression_level=rng.uniform(0.85, 0.99))
    return _full_scale(sound)


def change_speed(samples: Floats, factor: float) -> Floats:
    """Pitch and formants move too, which makes another speaker."""
    return soxr.resample(samples, RATE * factor, RATE, "MQ")


def reverberate(samples: Floats, rng: Generator) -> Floats:
    """A room is the direct sound, and then noise that dies away by 60 dB in its reverberation time."""
    times = np.linspace(0, 1, int(rng.uniform(0.15, 0.8) * RATE))
    tail = filtered(rng.normal(size=len(times)) * 1e-3**times, [0, RATE / 2], [0, -rng.uniform(0, 15)])
    tail[: rng.integers(30, 300)] = 0
    response = tail / np.linalg.norm(tail) * 10 ** (-rng.uniform(-3, 12) / 20)
    response[0] = 1
    return convolved(samples, response)


def add_noise(samples: Floats, noise: Floats, signal_to_noise: float) -> Floats:
    return _unit(samples) + _unit(noise) * 10 ** (-signal_to_noise / 20)


def telephone(samples: Floats, rng: Generator) -> Floats:
    low, high = rng.uniform(100, 400), rng.uniform(3000, 3900)
    narrow = soxr.resample(filtered(samples, [low / 2, low, high, high + 300], [-50, 0, 0, -50]), RATE, 8000)
    return soxr.resample(_through_codec(narrow, 8000, "WAV", str(rng.choice(_TELEPHONE_CODECS))), 8000, RATE)


def _through_codec(samples: Floats, rate: int, container: str, codec: str, **options: float) -> Floats:
    file = io.BytesIO()
    soundfile.write(file, 0.8 * _full_scale(samples), rate, codec, format=container, **options)
    file.seek(0)
    with soundfile.SoundFile(file) as coded:
        return coded.read(coded.frames, "float32")


def _unit(samples: Floats) -> Floats:
    return samples / (np.sqrt(np.mean(np.square(samples))) + 1e-10)


def _full_scale(samples: Floats) -> Floats:
    return (samples / (np.abs(samples).max() + 1e-10)).astype(np.float32)
