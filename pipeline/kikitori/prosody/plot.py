"""A picture of a recording's F0, words and boundaries."""

import io
import math
import warnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kikitori.frontend.pitch import FRAME
from kikitori.plotting import STYLE
from kikitori.prosody.listener import Phrasing
from kikitori.types import Floats, Seconds

LONGEST: Seconds = 160
_IN_A_ROW: Seconds = 8
_DEFAULT_HZ = (100, 300)


def plot_phrasing(phrasing: Phrasing, title: str, file_format: str) -> bytes:
    """Up to `LONGEST` seconds, in rows."""
    rows = max(math.ceil(min(phrasing.duration, LONGEST) / _IN_A_ROW), 1)
    width = _IN_A_ROW if rows > 1 else max(phrasing.duration, 1)
    times = np.concatenate([[], *(start + FRAME * np.arange(len(own.hertz)) for start, own in phrasing.pitches)])
    hertz = np.concatenate([[], *(own.hertz for _, own in phrasing.pitches)])
    times, hertz = times[hertz > 0], hertz[hertz > 0]
    low, high = np.quantile(hertz, [0.01, 0.99]) if len(hertz) else _DEFAULT_HZ
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure = Figure((12, 0.4 + 2.4 * rows), layout="constrained")
        figure.suptitle(title)
        for row, axes in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
            axes.set(xlim=(row * width, (row + 1) * width), yscale="log", ylim=(low / 1.5, high * 1.3), ylabel="F0, Hz")
            _draw(axes, phrasing, times, hertz)
        axes.set_xlabel("seconds")
        figure.savefig(picture := io.BytesIO(), format=file_format, dpi=110)
    return picture.getvalue()


def _draw(axes: Axes, phrasing: Phrasing, times: Floats, hertz: Floats) -> None:
    (first, last), upright = axes.get_xlim(), axes.get_xaxis_transform()
    is_shown = (times >= first) & (times <= last)
    axes.plot(times[is_shown], hertz[is_shown], ".", markersize=3)
    for kind in (axes.yaxis.set_major_formatter, axes.yaxis.set_minor_formatter):
        kind("{x:.0f}")
    for number, word in enumerate(phrasing.words):
        if word.end > first and word.start < last:
            axes.axvspan(word.start, word.end, 0, 0.13, color=("0.86", "0.93")[number % 2], linewidth=0)
            middle = (max(word.start, first) + min(word.end, last)) / 2
            axes.text(middle, 0.06, word.text, transform=upright, ha="center", va="center", size=10, clip_on=True)
    for own in phrasing.boundaries:
        if first <= own.time <= last:
            axes.axvline(own.time, color="C3", linewidth=1)
            axes.text(own.time, 0.99, f" {own.probability:.2f}", transform=upright, va="top", color="C3", clip_on=True)
