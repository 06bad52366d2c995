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

MAX_PLOT_DURATION: Seconds = 160
"""The most of a recording that is drawn."""
_ROW_DURATION: Seconds = 8
_DEFAULT_F0_RANGE = (100, 300)


def plot_phrasing(phrasing: Phrasing, title: str, file_format: str) -> bytes:
    """Draw up to `MAX_PLOT_DURATION` seconds of a recording in rows, and return the bytes of the picture."""
    rows = max(math.ceil(min(phrasing.duration, MAX_PLOT_DURATION) / _ROW_DURATION), 1)
    width = _ROW_DURATION if rows > 1 else max(phrasing.duration, 1)
    times, hertz = _voiced_f0(phrasing)
    low, high = np.quantile(hertz, [0.01, 0.99]) if len(hertz) else _DEFAULT_F0_RANGE
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure = Figure((12, 0.4 + 2.4 * rows), layout="constrained")
        figure.suptitle(title)
        for row, axes in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
            axes.set(xlim=(row * width, (row + 1) * width), yscale="log", ylim=(low / 1.5, high * 1.3), ylabel="F0, Hz")
            _draw_row(axes, phrasing, times, hertz)
        axes.set_xlabel("seconds")
        picture = io.BytesIO()
        figure.savefig(picture, format=file_format, dpi=110)
    return picture.getvalue()


def _voiced_f0(phrasing: Phrasing) -> tuple[Floats, Floats]:
    """Return the time in seconds and the F0 in hertz of each voiced frame."""
    times = np.concatenate([[], *(start + FRAME * np.arange(len(pitch.hertz)) for start, pitch in phrasing.pitches)])
    hertz = np.concatenate([[], *(pitch.hertz for _, pitch in phrasing.pitches)])
    return times[hertz > 0], hertz[hertz > 0]


def _draw_row(axes: Axes, phrasing: Phrasing, times: Floats, hertz: Floats) -> None:
    start, end = axes.get_xlim()
    transform = axes.get_xaxis_transform()  # x in seconds, and y as a share of the height
    is_shown = (times >= start) & (times <= end)
    axes.plot(times[is_shown], hertz[is_shown], ".", markersize=3)
    axes.yaxis.set_major_formatter("{x:.0f}")
    axes.yaxis.set_minor_formatter("{x:.0f}")
    for index, word in enumerate(phrasing.words):
        if word.end > start and word.start < end:
            grey = "0.93" if index % 2 else "0.86"
            axes.axvspan(word.start, word.end, 0, 0.13, color=grey, linewidth=0)
            middle = (max(word.start, start) + min(word.end, end)) / 2
            axes.text(middle, 0.06, word.text, transform=transform, ha="center", va="center", size=10, clip_on=True)
    for boundary in phrasing.boundaries:
        if start <= boundary.time <= end:
            axes.axvline(boundary.time, color="C3", linewidth=1)
            caption = f" {boundary.probability:.2f}"
            axes.text(boundary.time, 0.99, caption, transform=transform, va="top", color="C3", clip_on=True)
