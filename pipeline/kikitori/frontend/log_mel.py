"""Whisper's log mel spectrogram."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.types import Floats

RATE = 16000
SHIFT = 160
BANDS = 80
_WINDOW = 400
_DYNAMIC_RANGE = 8  # in log10 of power, as is _PEAK
# Whisper takes a recording at whatever level it has. We bring each to that of a good one, so that gain changes nothing.
_PEAK = 1.2


def log_mel(samples: Floats) -> Floats:
    """Return features of shape (frames, 80), a frame for every 10 ms. It needs at least 200 samples, at 16 kHz."""
    window, filterbank = _tables()
    scaled = (samples / max(float(np.abs(samples).max()), 1e-30)).astype(np.float32)
    frames = sliding_window_view(np.pad(scaled, _WINDOW // 2, "reflect"), _WINDOW)[: len(samples) : SHIFT]
    spectrum = np.fft.rfft(frames * window)
    power = np.square(spectrum.real) + np.square(spectrum.imag)
    levels = np.log10(np.maximum(power @ filterbank, 1e-20))
    below_peak = np.maximum(levels - max(levels.max(), -10), -_DYNAMIC_RANGE)
    return (below_peak + _PEAK + 4) / 4  # Whisper's scaling


@cache
def _tables() -> tuple[Floats, Floats]:
    """Return the Hann window, and Slaney's mel filterbank of shape (bins, bands).

    Its filters have unit area, and are evenly spaced up to 1 kHz, which is 15 mels, and by ratio above that.
    """
    mels_per_neper = 27 / np.log(6.4)
    mels = np.linspace(0, 15 + mels_per_neper * np.log(RATE / 2000), BANDS + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp((mels - 15) / mels_per_neper))
    frequencies = np.fft.rfftfreq(_WINDOW, 1 / RATE)
    filters = [np.interp(frequencies, edges[i : i + 3], [0, 2 / (edges[i + 2] - edges[i]), 0]) for i in range(BANDS)]
    return np.hanning(_WINDOW + 1)[:-1].astype(np.float32), np.array(filters, np.float32).T
