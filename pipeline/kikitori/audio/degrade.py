"""Telephone and noise conditions for test speech. They share no code with the training's augmentation."""

from collections.abc import Sequence

import numpy as np
import soxr

from kikitori.types import Floats

_TELEPHONE_RATE = 8000
_TELEPHONE_PEAK = 0.7
_MU = 255
_MAX_MU_LAW_CODE = 127
_MIN_NOISE_HZ = 50
_MIN_SAMPLES = 16


def simulate_telephone(samples: Floats, *, rate: int) -> Floats:
    """Simulate a telephone line: 300 to 3,400 Hz, at 8 kHz, in 8 bits of mu-law. The result is at `rate` Hz again."""
    if len(samples) < _MIN_SAMPLES:
        return samples
    gain = np.interp(np.fft.rfftfreq(len(samples), 1 / rate), [200, 300, 3400, 3600], [0, 1, 1, 0])
    filtered = np.fft.irfft(np.fft.rfft(samples) * gain, len(samples))
    narrowband = soxr.resample(filtered, rate, _TELEPHONE_RATE)
    narrowband *= _TELEPHONE_PEAK / max(np.abs(narrowband).max(), 1e-9)
    codes = np.round(_MAX_MU_LAW_CODE * np.log1p(_MU * np.abs(narrowband)) / np.log1p(_MU))
    decoded = np.sign(narrowband) * np.expm1(codes / _MAX_MU_LAW_CODE * np.log1p(_MU)) / _MU
    return soxr.resample(decoded, _TELEPHONE_RATE, rate)


def add_noise(samples: Floats, *, rate: int, snr: float, seed: int | Sequence[int]) -> Floats:
    """Add pink noise from 50 Hz up, `snr` decibels below the mean power of the recording."""
    if len(samples) < _MIN_SAMPLES:
        return samples
    frequencies = np.fft.rfftfreq(len(samples), 1 / rate)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=len(samples)))
    pink = white * (frequencies >= _MIN_NOISE_HZ) / np.sqrt(np.maximum(frequencies, _MIN_NOISE_HZ))
    noise = np.fft.irfft(pink, len(samples))
    mixed = samples + noise * np.sqrt(np.mean(samples**2) / np.mean(noise**2) / 10 ** (snr / 10))
    return mixed / max(1, np.abs(mixed).max())
