"""The fundamental frequency, by WORLD's DIO and StoneMask, and the loudness beside it."""

import importlib.util
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from typing import Any

import numpy as np
import soxr

from kikitori.errors import KikitoriError
from kikitori.types import Flags, Floats, Seconds

FRAME: Seconds = 0.01
# The first few harmonics are all that either method reads, and the cost grows with the rate.
_RATE = 8000
_LOWEST_HZ, _HIGHEST_HZ = 60.0, 600.0
_SHORTEST_RUN = 3
_NEIGHBOURS = 20
# These are in octaves.
_LARGEST_STEP, _FARTHEST_FROM_NEIGHBOURS, _FARTHEST_FROM_MEDIAN, _DEFAULT_SPREAD = 0.2, 0.6, 0.85, 0.25
_QUIETEST_VOICE_DB, _SILENCE_DB = -35, -60


@dataclass(frozen=True, slots=True)
class Pitch:
    """Of one speaker's utterance, with frame i at i * FRAME."""

    hertz: Floats
    """0 where there is no voice."""
    contour: Floats
    """Log F0 less the speaker's median, in units of their spread, and bridged where there is no voice."""
    loudness: Floats
    """In decibels below the utterance's loud frames."""

    @property
    def is_voiced(self) -> Flags:
        return self.hertz > 0


def track_pitch(samples: Floats, *, rate: int) -> Pitch:
    loudness, world = _loudness(samples, rate), _world()
    hertz: Floats = np.zeros(len(loudness))
    if len(loudness) > _SHORTEST_RUN:
        low = soxr.resample(samples.astype(np.float64), rate, _RATE)
        rough, times = world.dio(low, _RATE, _LOWEST_HZ, _HIGHEST_HZ, frame_period=1000 * FRAME, allowed_range=0.15)
        found = world.stonemask(low, rough, times, _RATE)[: len(hertz)]
        hertz[: len(found)] = found
    hertz = without_octave_errors(hertz * (loudness > _QUIETEST_VOICE_DB))
    return Pitch(hertz, _contour(hertz), loudness)


def without_octave_errors(hertz: Floats) -> Floats:
    """A smooth run that lies an octave from the rest is moved back, and one that fits nowhere becomes unvoiced."""
    voiced, mended = np.flatnonzero(hertz > 0), np.zeros(len(hertz))
    octaves = np.log2(hertz[voiced])
    breaks = np.flatnonzero((np.diff(voiced) > 1) | (np.abs(np.diff(octaves)) > _LARGEST_STEP)) + 1
    runs = [run for run in np.split(np.arange(len(voiced)), breaks) if len(run) >= _SHORTEST_RUN]
    if not runs:
        return mended
    median = np.median(octaves[np.concatenate(runs)])
    for run in runs:
        if abs(offset := np.median(octaves[run]) - median) > _FARTHEST_FROM_MEDIAN:
            octaves[run] -= round(offset)
    for run in runs:
        offset = np.median(octaves[run]) - np.median(octaves[max(run[0] - _NEIGHBOURS, 0) : run[-1] + _NEIGHBOURS])
        shift = round(offset) if abs(offset) > _FARTHEST_FROM_NEIGHBOURS else 0
        if not shift or abs(offset - shift) < _LARGEST_STEP:
            mended[voiced[run]] = 2 ** (octaves[run] - shift)
    return mended


def _contour(hertz: Floats) -> Floats:
    if not len(voiced := np.flatnonzero(hertz)):
        return np.zeros(len(hertz))
    octaves = np.log2(hertz[voiced])
    # One utterance says little of a speaker's range, so that is drawn toward the usual one.
    spread = np.sqrt((octaves.var() + _DEFAULT_SPREAD**2) / 2)
    return np.interp(np.arange(len(hertz)), voiced, (octaves - np.median(octaves)) / spread)


def _loudness(samples: Floats, rate: int) -> Floats:
    step = round(FRAME * rate)
    padded = np.pad(samples, (step, step - len(samples) % step)).reshape(-1, step)
    power = padded.var(axis=1, dtype=np.float64)
    decibels = 10 * np.log10(power[:-1] + power[1:] + 1e-12)
    return (decibels - np.quantile(decibels, 0.95)).clip(min=_SILENCE_DB)


@cache
def _world() -> Any:
    """pyworld's extension alone. The package around it imports pkg_resources, which setuptools no longer has."""
    package = importlib.util.find_spec("pyworld")
    spec = package and PathFinder.find_spec("pyworld.pyworld", package.submodule_search_locations)
    if not spec or not spec.loader:
        raise KikitoriError("pyworld is not installed.", "Install it with: pip install pyworld")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
