"""Sounds that are not speech, made from random numbers."""

import numpy as np
from numpy.random import Generator

from kikitori.frontend.log_mel import RATE
from kikitori.types import Floats


def filtered(samples: Floats, frequencies: list[float] | Floats, decibels: list[float] | Floats) -> Floats:
    """Through a filter that has these gains at these frequencies, and straight lines between."""
    size = _fast_size(len(samples) + RATE // 20)
    gains = 10 ** (np.interp(np.fft.rfftfreq(size, 1 / RATE), frequencies, decibels) / 20)
    return np.fft.irfft(np.fft.rfft(samples, size) * gains, size)[: len(samples)]


def convolved(samples: Floats, response: Floats) -> Floats:
    size = _fast_size(len(samples) + len(response))
    return np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size), size)[: len(samples)]


def _fast_size(least: int) -> int:
    step = 1 << max(least.bit_length() - 3, 0)
    return -(-least // step) * step


def coloured(length: int, rng: Generator) -> Floats:
    """From hiss to rumble, steady or swelling."""
    frequencies = np.geomspace(40, RATE / 2, 12)
    decibels = -rng.uniform(-1, 7) * np.log2(frequencies / 40) + rng.normal(0, rng.uniform(0, 5), 12)
    swell = np.interp(np.arange(length), np.linspace(0, length, 12), rng.normal(0, rng.choice([0, 0.2, 0.8]), 12))
    return filtered(rng.normal(size=length), frequencies, decibels) * np.exp(swell)


def notes(length: int, rng: Generator) -> Floats:
    """Hum, beeps, sweeps, or something like music."""
    sound = np.zeros(length)
    longest = int(RATE * rng.choice([0.2, 0.6, 2, 30]))
    overtones, decay, glide = rng.choice([1, 3, 10]), rng.choice([0, 2, 8]), rng.choice([0, 0, 0, 0.5])
    for _ in range(rng.integers(1, 4)):
        start = 0
        while start < length:
            times = np.arange(min(int(rng.integers(longest // 4, longest)), length - start)) / RATE
            pitch = 55 * 2 ** (rng.integers(0, 66) / 12)
            phase = 2 * np.pi * pitch * times * (1 + glide * rng.uniform(-0.5, 1) * times * RATE / longest)
            note = sum(np.sin(k * phase) * rng.uniform(0.2, 1) / k for k in range(1, overtones + 1) if k * pitch < 7000)
            sound[start : start + len(times)] += note * np.exp(-decay * times)
            start += len(times) + int(rng.integers(longest)) * (rng.random() < 0.3)
    return sound


def knocks(length: int, rng: Generator) -> Floats:
    """Clicks, keys and thuds."""
    sound = np.zeros(length)
    for start in rng.integers(0, length, 1 + rng.poisson(rng.uniform(0.3, 4) * length / RATE)):
        size = min(RATE // 4, length - start)
        burst = rng.normal(size=size) * np.exp(-np.arange(size) / RATE / rng.uniform(0.002, 0.06))
        sound[start : start + size] += rng.uniform(0.2, 1) * filtered(burst, [100, 1000, 8000], rng.normal(0, 10, 3))
    return sound


def any_noise(length: int, rng: Generator) -> Floats:
    return [coloured, coloured, coloured, notes, knocks][rng.integers(5)](length, rng)
