"""Mel cepstra and filterbanks by HTK's definitions."""

from functools import lru_cache

import numpy as np

from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats


def mel_features(frames: Floats, settings: FeatureSettings) -> Floats:
    """Of windowed frames: the coefficients, and then the zeroth cepstrum if it is wanted."""
    filterbank, cosines = _tables(settings)
    spectrum = np.abs(np.fft.rfft(frames, 2 * (len(filterbank) - 1)))
    features = (spectrum**2 if settings.use_power else spectrum) @ filterbank
    return (features if settings.base == "MELSPEC" else np.log(np.maximum(features, 1))) @ cosines


@lru_cache(maxsize=8)
def _tables(settings: FeatureSettings) -> tuple[Floats, Floats]:
    channels = settings.bands
    cosines: Floats = np.eye(channels)
    if settings.base == "MFCC":
        orders = np.arange(1, settings.coefficients + 1)
        cosines = np.sqrt(2 / channels) * np.cos(np.pi / channels * np.outer(np.arange(channels) + 0.5, orders))
        cosines *= settings.lifter_weights()
    if settings.has("0"):
        cosines = np.column_stack([cosines, np.full(channels, np.sqrt(2 / channels))])
    return _filterbank(settings, channels).astype(np.float32), cosines.astype(np.float32)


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
