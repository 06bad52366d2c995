"""Speech as a telephone line or a noisy room would leave it. This shares no code with the training's augmentation."""

from collections.abc import Callable

import numpy as np
import soxr

from kikitori.arrays import Floats

RATE = 16000
_MU = 255


def telephone(samples: Floats, seed: int) -> Floats:
    """300 to 3,400 Hz, at 8 kHz, in 8 bits of mu-law."""
    frequencies = np.fft.rfftfreq(len(samples), 1 / RATE)
    gain = np.interp(frequencies, [200, 300, 3400, 3600], [0, 1, 1, 0])
    narrow = soxr.resample(np.fft.irfft(np.fft.rfft(samples) * gain, len(samples)), RATE, 8000)
    narrow *= 0.7 / np.abs(narrow).max()
    codes = np.round(127 * np.log1p(_MU * np.abs(narrow)) / np.log1p(_MU))
    return soxr.resample(np.sign(narrow) * np.expm1(codes / 127 * np.log1p(_MU)) / _MU, 8000, RATE)


def noisy(samples: Floats, seed: int) -> Floats:
    """Pink noise from 50 Hz up, 10 dB below the mean power of the clip."""
    frequencies = np.fft.rfftfreq(len(samples), 1 / RATE)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=len(samples)))
    noise = np.fft.irfft(white * (frequencies >= 50) / np.sqrt(np.maximum(frequencies, 50)), len(samples))
    mixed = samples + noise * np.sqrt(np.mean(samples**2) / np.mean(noise**2) / 10)
    return mixed / max(1, np.abs(mixed).max())


CONDITIONS: dict[str, Callable[[Floats, int], Floats]] = {
    "clean": lambda samples, seed: samples,
    "telephone": telephone,
    "noise": noisy,
}
