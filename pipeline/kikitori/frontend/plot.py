"""A picture of a recording and its features."""

import io
import warnings

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from kikitori.frontend.settings import FeatureSettings
from kikitori.plotting import STYLE
from kikitori.types import Floats

_MAX_POINTS = 4000


def plot_features(samples: Floats, features: Floats, settings: FeatureSettings, title: str, file_format: str) -> bytes:
    """Each dimension is standardised, or the first few would hide the rest."""
    step = len(samples) // _MAX_POINTS + 1
    pieces = samples[: len(samples) // step * step].reshape(-1, step)
    levels = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-6)
    extent = settings.frame_start(0), settings.frame_start(len(features)), 0.5, settings.dimensions + 0.5
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure = Figure((12, 5), layout="constrained")
        wave, image = figure.subplots(2, sharex=True, height_ratios=[1, 4])
        wave.set(title=f"{title}: {settings.kind}", ylabel="amplitude")
        wave.fill_between(
            np.arange(len(pieces)) * step / settings.sample_rate, pieces.min(1), pieces.max(1), color="C0"
        )
        shown = levels[:: len(levels) // _MAX_POINTS + 1].T
        drawn = image.imshow(shown, "RdBu_r", aspect="auto", vmin=-3, vmax=3, origin="lower", extent=extent)
        image.set(xlabel="seconds", ylabel="dimension")
        figure.colorbar(drawn, label="standard deviations", pad=0.01)
        figure.savefig(picture := io.BytesIO(), format=file_format, dpi=110)
    return picture.getvalue()
