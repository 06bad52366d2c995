"""The cepstrum of linear prediction, on a linear or a mel-like scale of frequency."""

from functools import lru_cache

import numpy as np

from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

# As if a faint white noise were added, so that digital silence and a pure tone have a stable predictor too.
_MIN_POWER, _RELATIVE_NOISE = 1.0, 1e-9


def lpc_cepstra(frames: Floats, settings: FeatureSettings) -> Floats:
    """Of windowed frames, by the autocorrelation method: the coefficients from 1, and then the zeroth if wanted."""
    frames, size = frames.astype(np.float64), frames.shape[1]
    lags = np.array([np.vecdot(frames[:, lag:], frames[:, : size - lag]) for lag in range(settings.lpc_order + 1)])
    lags[0] += _MIN_POWER + _RELATIVE_NOISE * lags[0]
    warping = _warping(settings.warp, settings.coefficients)
    cepstra = (warping @ _cepstrum(*_predictor(lags), warping.shape[1])).T
    liftered = cepstra[:, 1:] * settings.lifter_weights()
    return np.column_stack([liftered, cepstra[:, : settings.has("0")]]).astype(np.float32)


def _predictor(lags: Floats) -> tuple[Floats, Floats]:
    """Levinson's recursion, on all frames at once. The weights of the past samples, and the power that is left."""
    weights, error = np.zeros_like(lags[1:]), lags[0]
    for order in range(len(weights)):
        reflection = (lags[order + 1] - (weights[:order] * lags[order:0:-1]).sum(axis=0)) / error
        weights[:order] -= reflection * weights[:order][::-1]
        weights[order], error = reflection, error * (1 - reflection**2)
    return weights, error


def _cepstrum(weights: Floats, error: Floats, length: int) -> Floats:
    slopes = np.zeros((length, len(error)))  # each coefficient times its number
    for n in range(1, length):
        reach = min(n - 1, len(weights))
        slopes[n] = (weights[:reach] * slopes[n - reach : n][::-1]).sum(axis=0)
        slopes[n] += n * weights[n - 1] if n <= len(weights) else 0
    return np.vstack([np.log(error) / 2, slopes[1:] / np.arange(1, length)[:, None]])


@lru_cache(maxsize=8)
def _warping(warp: float, count: int) -> Floats:
    """Column n is the n-th power of the all-pass filter (z + warp) / (1 + warp z), as a series in z."""
    series = np.append(warp, (1 - warp**2) * (-warp) ** np.arange(count))
    columns = [np.eye(count + 1)[0]]
    while np.abs(power := np.convolve(columns[-1], series)[: count + 1]).max() > 1e-6:
        columns.append(power)
    return np.array(columns).T
