"""A VAD that compares each frame's energy with the noise floor and the peak of the seconds around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.types import Floats, Seconds

_FRAME_DURATION: Seconds = 0.05
_CONTEXT_FRAMES = 60
_DIGITAL_SILENCE_DB = -100
# Speech rises above the floor by so many decibels, and by such a share of the way to the peak.
_MIN_RISE_DB = 8
_MIN_SHARE_OF_RANGE = 0.3
# So many decibels above the threshold, the odds of speech are e to 1.
_SOFTNESS_DB = 2


class EnergyVad:
    """A `VoiceDetector` that needs no model. It ignores steady noise and tones, but takes any burst for speech."""

    hangover: Seconds = 0

    def __init__(self, rate: int) -> None:
        self.frame_size = round(_FRAME_DURATION * rate)
        self._unknown_levels = np.full(_CONTEXT_FRAMES - 1, np.inf)
        self._past_levels = self._unknown_levels

    def probabilities(self, frames: Floats) -> Floats:
        # The differences between samples leave out hum and rumble.
        levels = 10 * np.log10(np.square(np.diff(frames)).mean(axis=1) + 1e-20)
        history = np.concatenate([self._past_levels, np.where(levels > _DIGITAL_SILENCE_DB, levels, np.inf)])
        self._past_levels = history[len(frames) :]

        # Digital silence says nothing of the noise floor. As infinity, it sorts behind the levels that count.
        windows = np.sort(sliding_window_view(np.append(history, self._unknown_levels), 2 * _CONTEXT_FRAMES - 1))
        counts = np.isfinite(windows).sum(axis=1)
        windows[counts == 0] = 0
        rows = np.arange(len(frames))
        floors = windows[rows, counts // 10]
        peaks = windows[rows, counts - 1]

        thresholds = floors + np.maximum(_MIN_RISE_DB, _MIN_SHARE_OF_RANGE * (peaks - floors))
        return 1 / (1 + np.exp((thresholds - levels) / _SOFTNESS_DB))
