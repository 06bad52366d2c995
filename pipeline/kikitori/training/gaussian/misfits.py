"""Finding the clips that do not say their text."""

import numpy as np

from kikitori.types import Flags, Floats, Ints

# Chosen on clips with their own and with swapped texts, under new monophones and under adapted triphones.
_ABOVE_THE_MEDIAN, _MAX_LOSS = 0.085, 0.26
_SPARE_FRAMES = 30


def loss_for_a_frame(scores: Floats, columns: Ints, is_silence: Flags) -> float:
    """How far the path in `columns` falls below the best columns, where either has speech, in units of their spread."""
    best = scores.argmax(axis=1)
    frames = np.flatnonzero(~(is_silence[best] & is_silence[columns]))
    peaks = scores[frames, best[frames]]
    losses, spreads = peaks - scores[frames, columns[frames]], peaks - scores[frames].mean(axis=1)
    return float(losses.sum() / (spreads.sum() * (1 + _SPARE_FRAMES / max(len(frames), 1)) + 1e-6))


def find_misfits(losses: Floats) -> Flags:
    """A clip that could not be aligned has an infinite loss. The model must have learned these voices already."""
    finite = losses[np.isfinite(losses)]
    return ~(losses <= min(np.median(finite) + _ABOVE_THE_MEDIAN if len(finite) else 0, _MAX_LOSS))
