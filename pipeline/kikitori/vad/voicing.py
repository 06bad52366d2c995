"""A check for voicing: many harmonics of one pitch, which neither noise nor a beep has."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.types import Floats, Seconds

_WINDOW: Seconds = 0.04
_BAND_HZ = (150, 2500)
_MIN_F0_HZ = 70
_MAX_F0_HZ = 500
_MIN_PERIODICITY = 0.32
# A beep is periodic too, but most of its spectrum lies near one frequency.
_PEAK_WIDTH_HZ = 75
_MAX_SHARE_IN_ONE_PEAK = 0.6
_MIN_VOICED_FRAMES = 3


def has_voice(samples: Floats, rate: int) -> bool:
    """Return whether a few frames in a row are voiced."""
    size = round(_WINDOW * rate)
    if len(samples) < size * _MIN_VOICED_FRAMES:
        return False
    frames = sliding_window_view(np.diff(samples), size)[:: size // 2] * np.hanning(size)
    frequencies = np.fft.rfftfreq(2 * size, 1 / rate)
    spectra = np.abs(np.fft.rfft(frames, 2 * size)) * ((frequencies >= _BAND_HZ[0]) & (frequencies <= _BAND_HZ[1]))

    autocorrelation = np.fft.irfft(spectra**1.5)
    at_best_period = autocorrelation[:, rate // _MAX_F0_HZ : rate // _MIN_F0_HZ].max(axis=1)
    is_periodic = at_best_period > _MIN_PERIODICITY * autocorrelation[:, 0]

    in_peak = np.abs(frequencies - frequencies[spectra.argmax(axis=1), None]) <= _PEAK_WIDTH_HZ
    has_harmonics = (spectra * in_peak).sum(axis=1) < _MAX_SHARE_IN_ONE_PEAK * spectra.sum(axis=1)
    return bool(sliding_window_view(is_periodic & has_harmonics, _MIN_VOICED_FRAMES).all(axis=1).any())
