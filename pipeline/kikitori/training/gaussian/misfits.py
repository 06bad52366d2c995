"""Finding misfits: clips whose audio does not match their transcript."""

import numpy as np

from kikitori.types import Flags, Floats, Ints

# Chosen on clips with right and with swapped transcripts, under new monophones and under adapted triphones.
_MAX_LOSS_ABOVE_MEDIAN = 0.085
_MAX_LOSS = 0.26
# A loss is smoothed as if by so many perfect frames, since that of a short clip is noisy.
_SMOOTHING_FRAMES = 30


def alignment_loss(scores: Floats, path: Ints, is_silence: Flags) -> float:
    """Return how far a forced path scores below the best state of each frame, over frames where either is speech.

    `scores` has the shape (frames, columns), `path` has a column for each frame, and `is_silence` is by column. The
    unit is the gap between a frame's best and mean scores, so that the losses of different models compare.
    """
    best = scores.argmax(axis=1)
    frames = np.flatnonzero(~(is_silence[best] & is_silence[path]))
    best_scores = scores[frames, best[frames]]
    losses = best_scores - scores[frames, path[frames]]
    spreads = best_scores - scores[frames].mean(axis=1)
    smoothing = 1 + _SMOOTHING_FRAMES / max(len(frames), 1)
    return float(losses.sum() / (spreads.sum() * smoothing + 1e-6))


def find_misfits(losses: Floats) -> Flags:
    """Return which clips are misfits, given the `alignment_loss` of each, or infinity if it could not be aligned.

    The model that aligned them must have learned these voices already.
    """
    finite = losses[np.isfinite(losses)]
    threshold = min(float(np.median(finite)) + _MAX_LOSS_ABOVE_MEDIAN, _MAX_LOSS) if len(finite) else 0
    return ~(losses <= threshold)
