"""The features of each frame alone, before deltas and normalisation."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.frontend.lpc import lpc_cepstra
from kikitori.frontend.mfcc import mel_features
from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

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
    raw = frames * _FULL_SCALE
    if settings.remove_dc:
        raw -= raw.mean(axis=1, keepdims=True)
    shaped = raw.copy()
    shaped[:, 1:] -= settings.preemphasis * raw[:, :-1]
    shaped[:, 0] *= 1 - settings.preemphasis
    shaped *= np.hamming(settings.window).astype(np.float32)

    features = (lpc_cepstra if settings.is_lpc else mel_features)(shaped, settings)
    if settings.has("E"):
        measured = raw if settings.raw_energy else shaped
        features = np.column_stack([features, np.log(np.maximum(np.einsum("ij,ij->i", measured, measured), 1))])
    return features
