"""The cepstrum of linear prediction, on a linear or a mel-like scale of frequency."""

from functools import lru_cache

import numpy as np

from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

# As if a faint white noise were added, so that digital silence and a pure tone have a stable predictor too.
_MIN_POWER = 1.0
_RELATIVE_NOISE = 1e-9


def lpc_cepstra(frames: Floats, settings: FeatureSettings) -> Floats:
    """Return the LPC cepstra of windowed frames of shape (frames, window), by the autocorrelation method.

    Each row has the coefficients from 1, and then the zeroth if the settings ask for it.
    """
    frames = frames.astype(np.float64)
    size = frames.shape[1]
    lags = range(settings.lpc_order + 1)
    autocorrelation = np.array([np.vecdot(frames[:, lag:], frames[:, : size - lag]) for lag in lags])
    autocorrelation[0] += _MIN_POWER + _RELATIVE_NOISE * autocorrelation[0]
    warping = _warping_matrix(settings.warp, settings.coefficients)
    weights, error = _levinson_durbin(autocorrelation)
    cepstra = (warping @ _predictor_to_cepstrum(weights, error, warping.shape[1])).T
    liftered = cepstra[:, 1:] * settings.lifter_weights()
    return np.column_stack([liftered, cepstra[:, : settings.has("0")]]).astype(np.float32)


def _levinson_durbin(autocorrelation: Floats) -> tuple[Floats, Floats]:
    """Return the predictor's weights, of shape (order, frames), and the residual power of each frame."""
    weights = np.zeros_like(autocorrelation[1:])
    error = autocorrelation[0]
    for order in range(len(weights)):
        reflection = (autocorrelation[order + 1] - (weights[:order] * autocorrelation[order:0:-1]).sum(axis=0)) / error
        weights[:order] -= reflection * weights[:order][::-1]
        weights[order] = reflection
        error = error * (1 - reflection**2)
    return weights, error


def _predictor_to_cepstrum(weights: Floats, error: Floats, length: int) -> Floats:
    """Return the cepstrum of each frame's all-pole filter, in an array of shape (length, frames)."""
    slopes = np.zeros((length, len(error)))  # each coefficient times its number
    for n in range(1, length):
        reach = min(n - 1, len(weights))
        slopes[n] = (weights[:reach] * slopes[n - reach : n][::-1]).sum(axis=0)
        slopes[n] += n * weights[n - 1] if n <= len(weights) else 0
    return np.vstack([np.log(error) / 2, slopes[1:] / np.arange(1, length)[:, None]])


@lru_cache(maxsize=8)
def _warping_matrix(warp: float, count: int) -> Floats:
    """Return the matrix that warps a cepstrum's frequency axis.

    Column n is the n-th power of the all-pass filter (z + warp) / (1 + warp z), as a series in z.
    """
    series = np.append(warp, (1 - warp**2) * (-warp) ** np.arange(count))
    columns = [np.eye(count + 1)[0]]
    power = np.convolve(columns[0], series)[: count + 1]
    while np.abs(power).max() > 1e-6:
        columns.append(power)
        power = np.convolve(power, series)[: count + 1]
    return np.array(columns).T
