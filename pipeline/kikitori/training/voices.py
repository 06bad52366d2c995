"""Augmentation of the voice itself: its tempo, its pitch and its effort. All audio is at `RATE`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from kikitori.frontend.log_mel import RATE
from kikitori.frontend.pitch import load_pyworld
from kikitori.training.noises import equalise
from kikitori.types import Floats

_HOP = RATE // 80
# A frame may move by one period of a low voice, to find where it continues the last.
_MAX_SHIFT = RATE // 160
_WORLD_FRAME_MS = 8.0
_MAX_F0_HZ = 750


def change_tempo(samples: Floats, factor: float) -> Floats:
    """Make speech so many times as fast at the same pitch, by waveform-similarity overlap-add (WSOLA)."""
    size = 2 * _HOP
    frame_count = int(len(samples) / factor / _HOP) + 1
    source = np.pad(samples.astype(np.float32), (_MAX_SHIFT + _HOP, 2 * size + 2 * _MAX_SHIFT))
    frames = sliding_window_view(source, size)
    window = np.hanning(size + 1)[:-1]
    output = np.zeros((frame_count + 1) * _HOP)
    position = _MAX_SHIFT
    for frame in range(frame_count):
        output[frame * _HOP : frame * _HOP + size] += window * frames[position]
        earliest = min(round((frame + 1) * _HOP * factor), len(frames) - 2 * _MAX_SHIFT - _HOP - 1)
        similarity = np.correlate(source[earliest : earliest + size + 2 * _MAX_SHIFT], frames[position + _HOP])
        position = earliest + int(similarity.argmax())
    return output[_HOP:]


def raise_pitch(samples: Floats, rng: Generator) -> Floats:
    """Resynthesise speech with WORLD in an excited voice: higher and with a wider range, but with the same formants."""
    world = load_pyworld()
    signal = samples.astype(np.float64)
    f0, times = world.dio(signal, RATE, frame_period=_WORLD_FRAME_MS, speed=4)
    is_voiced = f0 > 0
    if not is_voiced.any():
        return samples
    envelope = world.cheaptrick(signal, f0, times, RATE)
    median = np.median(f0[is_voiced])
    new_f0 = min(median * rng.uniform(1.2, 2), rng.uniform(330, 480)) * (f0 / median) ** rng.uniform(1, 1.6)
    # A breathiness that rises with frequency costs nothing, where measuring it would take most of the time.
    breathiness = np.geomspace(1e-3, rng.uniform(0.2, 0.9), envelope.shape[1])
    aperiodicity = np.where(is_voiced[:, None], breathiness, 1 - 1e-12)
    return world.synthesize(np.minimum(new_f0, _MAX_F0_HZ), envelope, aperiodicity, RATE, _WORLD_FRAME_MS)


def shout(samples: Floats, rng: Generator) -> Floats:
    """Imitate vocal effort: a flatter spectrum, and the saturation of an overloaded microphone."""
    boost_db = rng.uniform(4, 12)
    bright = equalise(samples, [200, 1000, 3000, RATE / 2], [-boost_db / 2, boost_db / 2, boost_db, 0])
    return np.tanh(rng.uniform(1, 5) * bright / (np.abs(bright).max() + 1e-10))
