"""Speech as a telephone line or a noisy room would leave it. This shares no code with the training's augmentation."""

from collections.abc import Sequence

import numpy as np
import soxr

from kikitori.types import Floats

_MU, _TELEPHONE_RATE = 255, 8000
_MIN_SAMPLES = 16


def telephone(samples: Floats, *, rate: int) -> Floats:
    """300 to 3,400 Hz, at 8 kHz, in 8 bits of mu-law."""
    if len(samples) < _MIN_SAMPLES:
        return samples
    gain = np.interp(np.fft.rfftfreq(len(samples), 1 / rate), [200, 300, 3400, 3600], [0, 1, 1, 0])
    narrow = soxr.resample(np.fft.irfft(np.fft.rfft(samples) * gain, len(samples)), rate, _TELEPHONE_RATE)
    narrow *= 0.7 / max(np.abs(narrow).max(), 1e-9)
    codes = np.round(127 * np.log1p(_MU * np.abs(narrow)) / np.log1p(_MU))
    return soxr.resample(np.sign(narrow) * np.expm1(codes / 127 * np.log1p(_MU)) / _MU, _TELEPHONE_RATE, rate)


def add_noise(samples: Floats, *, rate: int, snr: float, seed: int | Sequence[int]) -> Floats:
    """Pink noise from 50 Hz up, `snr` decibels below the mean power of the recording."""
    if len(samples) < _MIN_SAMPLES:
        return samples
    frequencies = np.fft.rfftfreq(len(samples), 1 / rate)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=len(samples)))
    noise = np.fft.irfft(white * (frequencies >= 50) / np.sqrt(np.maximum(frequencies, 50)), len(samples))
    mixed = samples + noise * np.sqrt(np.mean(samples**2) / np.mean(noise**2) / 10 ** (snr / 10))
    return mixed / max(1, np.abs(mixed).max())
