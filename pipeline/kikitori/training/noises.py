"""Synthetic noises for augmentation, and the filters that shape them. All audio is at `RATE`."""

import numpy as np
from numpy.random import Generator

from kikitori.frontend.log_mel import RATE
from kikitori.types import Floats

_FILTER_PADDING = RATE // 20  # samples of room for the filter's response, which would otherwise wrap round
_CONTROL_POINTS = 12
_LOWEST_NOISE_HZ = 40
_LOWEST_NOTE_HZ = 55
_SEMITONE_COUNT = 66
_MAX_HARMONIC_HZ = 7000
_MAJOR_SCALE = (0, 2, 4, 5, 7, 9, 11)
_INSTRUMENT_HARMONICS = 6
_WAVETABLE_SIZE = 2048


def equalise(samples: Floats, frequencies: list[float] | Floats, decibels: list[float] | Floats) -> Floats:
    """Apply a zero-phase filter that has these gains at these frequencies in Hz, and straight lines between."""
    size = _fft_size(len(samples) + _FILTER_PADDING)
    gains = 10 ** (np.interp(np.fft.rfftfreq(size, 1 / RATE), frequencies, decibels) / 20)
    return np.fft.irfft(np.fft.rfft(samples, size) * gains, size)[: len(samples)]


def convolve(samples: Floats, response: Floats) -> Floats:
    """Convolve with an impulse response, and keep the length of `samples`."""
    size = _fft_size(len(samples) + len(response))
    return np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size), size)[: len(samples)]


def _fft_size(minimum: int) -> int:
    """Round up to three significant bits, which leaves only small prime factors."""
    step = 1 << max(minimum.bit_length() - 3, 0)
    return -(-minimum // step) * step


def coloured_noise(length: int, rng: Generator) -> Floats:
    """Return `length` samples of noise with a random spectrum, from hiss to rumble, steady or swelling."""
    frequencies = np.geomspace(_LOWEST_NOISE_HZ, RATE / 2, _CONTROL_POINTS)
    db_per_octave = -rng.uniform(-1, 7)
    ripple_db = rng.normal(0, rng.uniform(0, 5), _CONTROL_POINTS)
    decibels = db_per_octave * np.log2(frequencies / _LOWEST_NOISE_HZ) + ripple_db
    log_gains = rng.normal(0, rng.choice([0, 0.2, 0.8]), _CONTROL_POINTS)
    envelope = np.exp(np.interp(np.arange(length), np.linspace(0, length, _CONTROL_POINTS), log_gains))
    return equalise(rng.normal(size=length), frequencies, decibels) * envelope


def tonal_noise(length: int, rng: Generator) -> Floats:
    """Return `length` samples of hum, beeps, sweeps, or something like music."""
    sound = np.zeros(length)
    max_note_length = int(RATE * rng.choice([0.2, 0.6, 2, 30]))
    harmonic_count = rng.choice([1, 3, 10])
    decay = rng.choice([0, 2, 8])
    glide = rng.choice([0, 0, 0, 0.5])
    voice_count = rng.integers(1, 4)
    for _ in range(voice_count):
        start = 0
        while start < length:
            note_length = min(int(rng.integers(max_note_length // 4, max_note_length)), length - start)
            times = np.arange(note_length) / RATE
            pitch = _LOWEST_NOTE_HZ * 2 ** (rng.integers(0, _SEMITONE_COUNT) / 12)
            bend = 1 + glide * rng.uniform(-0.5, 1) * times * RATE / max_note_length
            phase = 2 * np.pi * pitch * times * bend
            harmonics = [number for number in range(1, harmonic_count + 1) if number * pitch < _MAX_HARMONIC_HZ]
            note = sum(np.sin(number * phase) * rng.uniform(0.2, 1) / number for number in harmonics)
            sound[start : start + note_length] += note * np.exp(-decay * times)
            start += note_length
            rest_length = int(rng.integers(max_note_length))
            if rng.random() < 0.3:
                start += rest_length
    return sound


def impulsive_noise(length: int, rng: Generator) -> Floats:
    """Return `length` samples of clicks, keys and thuds."""
    sound = np.zeros(length)
    bursts_per_second = rng.uniform(0.3, 4)
    burst_count = 1 + rng.poisson(bursts_per_second * length / RATE)
    for start in rng.integers(0, length, burst_count):
        size = min(RATE // 4, length - start)
        burst = rng.normal(size=size)
        decay_seconds = rng.uniform(0.002, 0.06)
        burst *= np.exp(-np.arange(size) / RATE / decay_seconds)
        gain = rng.uniform(0.2, 1)
        sound[start : start + size] += gain * equalise(burst, [100, 1000, 8000], rng.normal(0, 10, 3))
    return sound


def music(length: int, rng: Generator) -> Floats:
    """Return `length` samples of a random tune: a bass, two inner voices and a melody, and perhaps drums."""
    beat = int(RATE * rng.uniform(0.15, 0.4))
    key_hz = _LOWEST_NOTE_HZ * 2 ** rng.random()
    sound = np.zeros(length)
    for octave, beats in ((0, 2), (2, 4), (2, 4), (3, 1)):
        times = np.arange(beats * beat) / RATE
        envelope = np.minimum(times / rng.uniform(0.003, 0.04), 1) * np.exp(-rng.uniform(0, 8) * times)
        harmonics = np.arange(1, _INSTRUMENT_HARMONICS + 1)
        amplitudes = rng.uniform(0.2, 1, len(harmonics)) / harmonics ** rng.uniform(0.7, 2)
        one_period = amplitudes @ np.sin(np.outer(harmonics, np.linspace(0, 2 * np.pi, _WAVETABLE_SIZE, False)))
        for start in range(0, length, len(times)):
            pitch = key_hz * 2 ** (octave + rng.choice(_MAJOR_SCALE) / 12)
            note = envelope * one_period[(pitch * times * _WAVETABLE_SIZE).astype(int) % _WAVETABLE_SIZE]
            sound[start : start + len(note)] += note[: length - start]
    if rng.random() < 0.5:
        since_beat = np.arange(length) % beat / RATE
        sound += rng.uniform(0.3, 1.5) * rng.normal(size=length) * np.exp(-rng.uniform(25, 90) * since_beat)
    return sound


def random_noise(length: int, rng: Generator) -> Floats:
    """Return `length` samples of a random kind of noise, most often coloured."""
    kinds = [coloured_noise, coloured_noise, coloured_noise, tonal_noise, impulsive_noise]
    return kinds[rng.integers(len(kinds))](length, rng)
