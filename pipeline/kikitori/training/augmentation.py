"""Data augmentation: other voices, reverberation, noise, music, equalisation, clipping and codecs."""

import io
from collections.abc import Callable

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from kikitori.frontend.log_mel import RATE
from kikitori.training.noises import convolve, equalise, music, random_noise
from kikitori.training.voices import change_tempo, raise_pitch, shout
from kikitori.types import Floats

MIN_SPEED, MAX_SPEED = 0.85, 1.2
_MAX_CHILD_SPEED = 1.3
_MIN_TEMPO = 0.85
_MAX_TEMPO = 1.55
_BABBLE_VOICES = 5
_TELEPHONE_RATE = 8000
_CODEC_PEAK = 0.8
_WIDEBAND_CODECS = (("MP3", "MPEG_LAYER_III"), ("OGG", "OPUS"), ("OGG", "VORBIS"))
_TELEPHONE_CODECS = ("ULAW", "ALAW", "GSM610", "IMA_ADPCM")


def augment(samples: Floats, rng: Generator, draw_speech: Callable[[], Floats]) -> Floats:
    """Change the voice of samples at `RATE`, perhaps put music or another voice behind it, and then `distort` it."""
    is_excited = rng.random() < 0.2
    if is_excited:
        samples = raise_pitch(samples, rng)
    speed = rng.uniform(0.95, 1.25) if is_excited else rng.uniform(MIN_SPEED, _MAX_CHILD_SPEED)
    samples = change_speed(samples, speed)
    if rng.random() < 0.5:
        samples = change_tempo(samples, rng.uniform(_MIN_TEMPO, _MAX_TEMPO) / speed)
    if rng.random() < (0.5 if is_excited else 0.08):
        samples = shout(samples, rng)
    if rng.random() < 0.2:
        samples = add_noise(samples, music(len(samples), rng), snr_db=rng.uniform(2, 20))
    if rng.random() < 0.08:
        other_voice = np.roll(np.resize(draw_speech(), len(samples)), rng.integers(len(samples)))
        samples = add_noise(samples, reverberate(other_voice, rng), snr_db=rng.uniform(11, 22))
    return distort(samples, rng, draw_speech, chance_scale=0.8)


def distort(sound: Floats, rng: Generator, draw_speech: Callable[[], Floats], *, chance_scale: float = 1) -> Floats:
    """Apply random distortions, in the order in which a sound would meet them. Timing is kept, and the peak becomes 1.

    `draw_speech` returns a random recording, for babble. `chance_scale` multiplies the probability of every distortion
    but equalisation.
    """
    if rng.random() < 0.3 * chance_scale:
        sound = reverberate(sound, rng)
    if rng.random() < 0.12 * chance_scale:
        babble = sum(_normalise_rms(np.resize(draw_speech(), len(sound))) for _ in range(_BABBLE_VOICES))
        sound = add_noise(sound, np.roll(babble, rng.integers(len(sound))), snr_db=rng.uniform(8, 22))
    if rng.random() < 0.55 * chance_scale:
        sound = add_noise(sound, random_noise(len(sound), rng), snr_db=rng.uniform(3, 25))
    if rng.random() < 0.6:
        sound = equalise(sound, np.geomspace(80, RATE / 2, 8), rng.normal(0, 5, 8))
    if rng.random() < 0.06 * chance_scale:
        limit = rng.uniform(0.1, 0.5)
        sound = _normalise_peak(sound).clip(-limit, limit)
    channel_draw = rng.random() / chance_scale
    if channel_draw < 0.2:
        sound = simulate_telephone(sound, rng)
    elif channel_draw < 0.4:
        container, codec = _WIDEBAND_CODECS[rng.integers(len(_WIDEBAND_CODECS))]
        sound = _apply_codec(sound, RATE, container, codec, compression_level=rng.uniform(0.85, 0.99))
    return _normalise_peak(sound)


def change_speed(samples: Floats, factor: float) -> Floats:
    """Speed the samples up by resampling. Pitch and formants move too, which simulates another speaker."""
    return soxr.resample(samples, RATE * factor, RATE, "MQ")


def reverberate(samples: Floats, rng: Generator) -> Floats:
    """Convolve with a random room's response: the direct sound, and then noise that decays by 60 dB in the RT60."""
    rt60 = rng.uniform(0.15, 0.8)
    envelope = 1e-3 ** np.linspace(0, 1, int(rt60 * RATE))
    decaying_noise = rng.normal(size=len(envelope)) * envelope
    treble_loss_db = rng.uniform(0, 15)
    tail = equalise(decaying_noise, [0, RATE / 2], [0, -treble_loss_db])
    predelay = rng.integers(30, 300)
    tail[:predelay] = 0
    direct_to_reverberant_db = rng.uniform(-3, 12)
    response = tail / np.linalg.norm(tail) * 10 ** (-direct_to_reverberant_db / 20)
    response[0] = 1
    return convolve(samples, response)


def add_noise(samples: Floats, noise: Floats, snr_db: float) -> Floats:
    """Mix in noise of the same length. The speech comes out at an RMS of 1."""
    return _normalise_rms(samples) + _normalise_rms(noise) * 10 ** (-snr_db / 20)


def simulate_telephone(samples: Floats, rng: Generator) -> Floats:
    """Pass the samples through a random telephone band and codec, and return them at `RATE`."""
    low_hz = rng.uniform(100, 400)
    high_hz = rng.uniform(3000, 3900)
    band = equalise(samples, [low_hz / 2, low_hz, high_hz, high_hz + 300], [-50, 0, 0, -50])
    narrowband = soxr.resample(band, RATE, _TELEPHONE_RATE)
    decoded = _apply_codec(narrowband, _TELEPHONE_RATE, "WAV", str(rng.choice(_TELEPHONE_CODECS)))
    return soxr.resample(decoded, _TELEPHONE_RATE, RATE)


def _apply_codec(samples: Floats, rate: int, container: str, codec: str, **options: float) -> Floats:
    file = io.BytesIO()
    soundfile.write(file, _CODEC_PEAK * _normalise_peak(samples), rate, codec, format=container, **options)
    file.seek(0)
    with soundfile.SoundFile(file) as coded:
        return coded.read(coded.frames, "float32")


def _normalise_rms(samples: Floats) -> Floats:
    return samples / (np.sqrt(np.mean(np.square(samples))) + 1e-10)


def _normalise_peak(samples: Floats) -> Floats:
    return (samples / (np.abs(samples).max() + 1e-10)).astype(np.float32)
