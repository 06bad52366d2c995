"""The features of each frame alone, before deltas and normalisation."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.frontend.lpc import lpc_cepstra
from kikitori.frontend.mfcc import mel_features
from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

_FULL_SCALE = 32768
_BATCH_FRAMES = 256  # small enough to stay in the processor's cache


def static_features(samples: Floats, settings: FeatureSettings) -> Floats:
    """Return a row for each whole window of samples, which run from -1 to 1.

    A row has the coefficients, and then the zeroth cepstrum and the log energy if the settings ask for them.
    """
    width = settings.coefficients + settings.has("0") + settings.has("E")
    if len(samples) < settings.window:
        return np.zeros((0, width), np.float32)
    frames = sliding_window_view(np.asarray(samples, np.float32), settings.window)[:: settings.shift]
    starts = range(0, len(frames), _BATCH_FRAMES)
    return np.concatenate([_analyse(frames[start : start + _BATCH_FRAMES], settings) for start in starts])


def _analyse(frames: Floats, settings: FeatureSettings) -> Floats:
    raw = frames * _FULL_SCALE
    if settings.remove_dc:
        raw -= raw.mean(axis=1, keepdims=True)
    windowed = raw.copy()
    windowed[:, 1:] -= settings.preemphasis * raw[:, :-1]
    windowed[:, 0] *= 1 - settings.preemphasis
    windowed *= np.hamming(settings.window).astype(np.float32)

    features = (lpc_cepstra if settings.is_lpc else mel_features)(windowed, settings)
    if settings.has("E"):
        measured = raw if settings.raw_energy else windowed
        energy = np.einsum("ij,ij->i", measured, measured)
        features = np.column_stack([features, np.log(np.maximum(energy, 1))])
    return features
