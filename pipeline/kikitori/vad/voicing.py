"""Whether a sound has a voice in it: many harmonics of one pitch, which neither noise nor a beep has."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.types import Floats, Seconds

_WINDOW: Seconds = 0.04
_BAND_HZ, _PITCHES_HZ, _PEAK_HZ = (150, 2500), (70, 500), 75
_MIN_PERIODICITY, _MAX_IN_ONE_PEAK = 0.32, 0.6
_FRAMES_IN_A_ROW = 3


def has_voice(samples: Floats, rate: int) -> bool:
    if len(samples) < (size := round(_WINDOW * rate)) * _FRAMES_IN_A_ROW:
        return False
    frames = sliding_window_view(np.diff(samples), size)[:: size // 2] * np.hanning(size)
    frequencies = np.fft.rfftfreq(2 * size, 1 / rate)
    spectra = np.abs(np.fft.rfft(frames, 2 * size)) * ((frequencies >= _BAND_HZ[0]) & (frequencies <= _BAND_HZ[1]))
    lags = np.fft.irfft(spectra**1.5)
    is_periodic = lags[:, rate // _PITCHES_HZ[1] : rate // _PITCHES_HZ[0]].max(axis=1) > _MIN_PERIODICITY * lags[:, 0]
    in_peak = np.abs(frequencies - frequencies[spectra.argmax(axis=1), None]) <= _PEAK_HZ
    is_rich = (spectra * in_peak).sum(axis=1) < _MAX_IN_ONE_PEAK * spectra.sum(axis=1)
    return bool(sliding_window_view(is_periodic & is_rich, _FRAMES_IN_A_ROW).all(axis=1).any())
