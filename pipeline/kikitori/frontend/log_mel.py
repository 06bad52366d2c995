"""The log mel spectrogram that Whisper listens to."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.types import Floats

RATE, SHIFT, BANDS = 16000, 160, 80
_WINDOW = 400
_DYNAMIC_RANGE = 8
# Whisper takes a recording at whatever level it has. We bring each to that of a good one, so that gain changes nothing.
_PEAK = 1.2


def log_mel(samples: Floats) -> Floats:
    """A row for every 10 ms of at least 200 samples at 16 kHz."""
    window, filterbank = _tables()
    scaled = (samples / max(float(np.abs(samples).max()), 1e-30)).astype(np.float32)
    frames = sliding_window_view(np.pad(scaled, _WINDOW // 2, "reflect"), _WINDOW)[: len(samples) : SHIFT]
    spectrum = np.fft.rfft(frames * window)
    levels = np.log10(np.maximum((np.square(spectrum.real) + np.square(spectrum.imag)) @ filterbank, 1e-20))
    return (np.maximum(levels - max(levels.max(), -10), -_DYNAMIC_RANGE) + _PEAK + 4) / 4


@cache
def _tables() -> tuple[Floats, Floats]:
    """Slaney's filters: evenly spaced up to 1 kHz, which is 15 mels, and by ratio above that, each of unit area."""
    mels_per_neper = 27 / np.log(6.4)
    mels = np.linspace(0, 15 + mels_per_neper * np.log(RATE / 2000), BANDS + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp((mels - 15) / mels_per_neper))
    frequencies = np.fft.rfftfreq(_WINDOW, 1 / RATE)
    filters = [np.interp(frequencies, edges[i : i + 3], [0, 2 / (edges[i + 2] - edges[i]), 0]) for i in range(BANDS)]
    return np.hanning(_WINDOW + 1)[:-1].astype(np.float32), np.array(filters, np.float32).T
