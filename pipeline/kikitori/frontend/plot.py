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
    """Draw the waveform above its features, and return the image file's bytes.

    Each dimension is standardised, or the first few would hide the rest.
    """
    step = len(samples) // _MAX_POINTS + 1
    blocks = samples[: len(samples) // step * step].reshape(-1, step)
    times = np.arange(len(blocks)) * step / settings.sample_rate
    standardised = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-6)
    shown = standardised[:: len(standardised) // _MAX_POINTS + 1].T
    extent = settings.frame_start(0), settings.frame_start(len(features)), 0.5, settings.dimensions + 0.5
    picture = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure = Figure((12, 5), layout="constrained")
        wave_axes, feature_axes = figure.subplots(2, sharex=True, height_ratios=[1, 4])
        wave_axes.set(title=f"{title}: {settings.kind}", ylabel="amplitude")
        wave_axes.fill_between(times, blocks.min(1), blocks.max(1), color="C0")
        image = feature_axes.imshow(shown, "RdBu_r", aspect="auto", vmin=-3, vmax=3, origin="lower", extent=extent)
        feature_axes.set(xlabel="seconds", ylabel="dimension")
        figure.colorbar(image, label="standard deviations", pad=0.01)
        figure.savefig(picture, format=file_format, dpi=110)
    return picture.getvalue()
