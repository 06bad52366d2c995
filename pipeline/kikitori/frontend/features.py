"""Whole feature vectors: static features with their deltas and mean normalisation, from a file or a stream."""

import numpy as np

from kikitori.arrays import Floats
from kikitori.frontend.settings import FeatureSettings
from kikitori.frontend.static import static_features

_LEAST_VARIANCE = 1e-6


def compute_features(samples: Floats, settings: FeatureSettings) -> Floats:
    """The features of a whole utterance, frames by dimensions. Samples run from -1 to 1, at the settings' rate.

    >>> compute_features(np.random.default_rng(0).normal(0, 0.1, 16000), FeatureSettings()).shape
    (98, 25)
    """
    static = static_features(samples, settings)
    if not len(static):
        return np.zeros((0, settings.dimensions), np.float32)
    if settings.normalize_energy and settings.has("E"):
        static[:, -1] = _normalized_energy(static[:, -1], static[:, -1].max(), settings)
    features = _with_deltas(static, settings)
    cepstra = features[:, : normalized_width(settings)]
    cepstra -= cepstra.mean(axis=0, dtype=np.float64)
    if settings.normalize_variance:
        features /= np.sqrt(features.var(axis=0, dtype=np.float64) + _LEAST_VARIANCE)
    return features


class FeatureStream:
    """Features of audio that arrives in pieces. How it is cut up makes no difference to them.

    The mean and the variance are running ones. They start from `prior` (such as the `moments` of the previous
    utterance's stream), which counts as `prior_frames` frames.
    """

    def __init__(self, settings: FeatureSettings, *, prior: Floats | None = None, prior_frames: int = 100) -> None:
        self._settings = settings
        self._reach = settings.has("D") * settings.delta_window + settings.has("A") * settings.acceleration_window
        self._samples: Floats = np.zeros(0, np.float32)
        self._static = static_features(self._samples, settings)
        self._given = 0  # the first rows of `_static` have been given out, and are kept for the deltas
        self._loudest = -np.inf
        self._count = 0 if prior is None else prior_frames
        self._sum = np.zeros((2, settings.dimensions)) if prior is None else prior * float(prior_frames)

    @property
    def moments(self) -> Floats:
        """The mean of each dimension, and that of its square."""
        return self._sum / max(self._count, 1)

    def feed(self, samples: Floats) -> Floats:
        """The frames that these samples complete. Deltas hold back the last few."""
        self._samples = np.concatenate([self._samples, samples], dtype=np.float32)
        static = static_features(self._samples, self._settings)
        self._samples = self._samples[len(static) * self._settings.shift :]
        if self._settings.normalize_energy and self._settings.has("E") and len(static):
            loudest = np.maximum(np.maximum.accumulate(static[:, -1]), self._loudest)
            self._loudest = loudest[-1]
            static[:, -1] = _normalized_energy(static[:, -1], loudest, self._settings)
        self._static = np.concatenate([self._static, static])
        return self._give(len(self._static) - self._reach)

    def finish(self) -> Floats:
        """The frames that were held back."""
        return self._give(len(self._static))

    def _give(self, end: int) -> Floats:
        if end <= self._given:
            return np.zeros((0, self._settings.dimensions), np.float32)
        features = _with_deltas(self._static, self._settings)[self._given : end]
        self._given = min(end, self._reach)
        self._static = self._static[end - self._given :]

        sums = self._sum + np.cumsum(features[:, None].astype(np.float64) ** [[1], [2]], axis=0)
        counts, width = self._count + np.arange(1, len(features) + 1), normalized_width(self._settings)
        means, squares = (sums / counts[:, None, None]).swapaxes(0, 1)
        features[:, :width] -= means[:, :width]
        if self._settings.normalize_variance:
            features /= np.sqrt(np.maximum(squares - means**2, 0) + _LEAST_VARIANCE)
        self._sum, self._count = sums[-1], int(counts[-1])
        return features


def regression(features: Floats, window: int) -> Floats:
    """The slope of each column over `window` frames on either side. The first and last frames are repeated."""
    padded = np.concatenate([features[:1]] * window + [features] + [features[-1:]] * window)
    slopes = np.zeros_like(features)
    for lag in range(1, window + 1):
        slopes += lag * (padded[window + lag :][: len(features)] - padded[window - lag :][: len(features)])
    return slopes / (2 * sum(lag * lag for lag in range(1, window + 1)))


def normalized_width(settings: FeatureSettings) -> int:
    """Z takes the mean off the static cepstra, and leaves the energy alone."""
    if not settings.has("Z"):
        return 0
    return settings.coefficients + (settings.has("0") and (settings.has("E") or not settings.has("N")))


def _normalized_energy(energy: Floats, loudest: Floats, settings: FeatureSettings) -> Floats:
    return 1 - np.minimum(loudest - energy, settings.silence_floor_db * np.log(10) / 10) * settings.energy_scale


def _with_deltas(static: Floats, settings: FeatureSettings) -> Floats:
    blocks = [static[:, :-1] if settings.has("N") else static]
    if settings.has("D"):
        blocks.append(regression(static, settings.delta_window))
    if settings.has("A"):
        blocks.append(regression(blocks[-1], settings.acceleration_window))
    return np.hstack(blocks)
