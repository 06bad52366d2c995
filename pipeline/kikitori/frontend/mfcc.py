"""Mel cepstra and filterbanks by HTK's definitions, frame by frame."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.arrays import Floats
from kikitori.frontend.settings import FeatureSettings

_FULL_SCALE = 32768
_FRAMES_AT_ONCE = 256  # small enough to stay in the processor's cache


def static_features(samples: Floats, settings: FeatureSettings) -> Floats:
    """For each whole window of samples (-1 to 1): the coefficients, then the zeroth cepstrum and the log energy."""
    width = settings.coefficients + settings.has("0") + settings.has("E")
    if len(samples) < settings.window:
        return np.zeros((0, width), np.float32)
    frames = sliding_window_view(np.asarray(samples, np.float32), settings.window)[:: settings.shift]
    starts = range(0, len(frames), _FRAMES_AT_ONCE)
    return np.concatenate([_analyse(frames[start : start + _FRAMES_AT_ONCE], settings) for start in starts])


def _analyse(frames: Floats, settings: FeatureSettings) -> Floats:
    window, filterbank, cosines = _tables(settings)
    raw = frames * _FULL_SCALE
    if settings.remove_dc:
        raw -= raw.mean(axis=1, keepdims=True)
    shaped = raw.copy()
    shaped[:, 1:] -= settings.preemphasis * raw[:, :-1]
    shaped[:, 0] *= 1 - settings.preemphasis
    shaped *= window

    spectrum = np.abs(np.fft.rfft(shaped, 2 * (len(filterbank) - 1)))
    features = (spectrum**2 if settings.use_power else spectrum) @ filterbank
    if settings.base != "MELSPEC":
        features = np.log(np.maximum(features, 1))
    features = features @ cosines
    if settings.has("E"):
        measured = raw if settings.raw_energy else shaped
        features = np.column_stack([features, np.log(np.maximum(np.einsum("ij,ij->i", measured, measured), 1))])
    return features


@lru_cache(maxsize=8)
def _tables(settings: FeatureSettings) -> tuple[Floats, Floats, Floats]:
    channels = settings.channels if settings.base == "MFCC" else settings.coefficients
    cosines: Floats = np.eye(channels)
    if settings.base == "MFCC":
        orders = np.arange(1, settings.coefficients + 1)
        cosines = np.sqrt(2 / channels) * np.cos(np.pi / channels * np.outer(np.arange(channels) + 0.5, orders))
        if settings.lifter > 0:
            cosines *= 1 + settings.lifter / 2 * np.sin(np.pi * orders / settings.lifter)
    if settings.has("0"):
        cosines = np.column_stack([cosines, np.full(channels, np.sqrt(2 / channels))])
    window = np.hamming(settings.window)
    return window.astype(np.float32), _filterbank(settings, channels).astype(np.float32), cosines.astype(np.float32)


def _mel(hz: Floats | float) -> Floats:
    return 1127 * np.log1p(np.asarray(hz) / 700)


def _filterbank(settings: FeatureSettings, channels: int) -> Floats:
    """Triangles of equal height, evenly spaced in mels."""
    size = 1 << (settings.window - 1).bit_length()
    spacing = settings.sample_rate / size
    low, high = settings.low_hz or 0, settings.high_hz or settings.sample_rate / 2
    corners = np.linspace(_mel(low), _mel(high), channels + 2)
    bins = np.arange(size // 2 + 1)
    distances = np.abs(_mel(bins * spacing)[:, None] - corners[1:-1]) / (corners[1] - corners[0])
    # HTK leaves out the bin nearest to each edge.
    in_band = (bins >= int(low / spacing + 1.5)) & (bins < min(int(high / spacing + 0.5), size // 2))
    return np.maximum(1 - distances, 0) * in_band[:, None]
