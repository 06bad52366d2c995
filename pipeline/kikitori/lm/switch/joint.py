"""The joint form of a switched model: each side times its prior probability after the history.

The paper's models say which word follows, given the boundary. Under them a path pays nothing for a history after which
that boundary is unlikely, as one after a prefix is. These score the word and the boundary together.
"""

import numpy as np

from kikitori.lm.switch.transitions import SIDES
from kikitori.storage.cache import Arrays
from kikitori.types import Floats, Ints

BOUNDARY_WEIGHT = 0.6
"""The scale of the boundaries' log probabilities, beside the base model's 1."""
_RIDGE = 1e-6  # pulls a history's boundary probability toward the overall rate
_MIN_PRIOR = 1e-3
_MAX_LOG_RATIO = 9
_MIN_LOG_CHANGE = 1e-3


def joint_arrays(base: Arrays, sides: Arrays, *, start: int, boundary_rate: float) -> dict[str, Floats]:
    """Return the arrays of `compile_sides`, with each side's prior added. `start` is the id of `<s>`.

    The priors are relative to the overall `boundary_rate`, so that equal sides stay as they are.
    """
    first_child = base["first_child"].astype(np.int64)
    suffixes = base["suffixes"]
    empty_history = len(suffixes)
    child_counts = np.diff(first_child)
    unigram_contexts = np.full(first_child[0], empty_history)
    contexts = np.concatenate([unigram_contexts, np.repeat(np.arange(empty_history), child_counts)])
    boundary_priors = _boundary_priors(base, sides, contexts, boundary_rate)
    boundary_priors[[start, empty_history]] = boundary_rate
    prior_ratios = ((1 - boundary_priors) / (1 - boundary_rate), boundary_priors / boundary_rate)
    equivalents = _equivalent_histories(child_counts, suffixes)
    arrays = {}
    for side, ratios in zip(SIDES, prior_ratios, strict=True):
        log_priors = np.log10(ratios)[equivalents]
        additions = {"log_probabilities": log_priors[contexts], "backoffs": log_priors[:-1] - log_priors[suffixes]}
        for name, addition in additions.items():
            change = sides[f"{side} {name}"] - base[name] + addition
            # Most back-off weights come out as the base's. Where they equal it exactly, paths merge early.
            is_changed = np.abs(change) > _MIN_LOG_CHANGE
            arrays[f"{side} {name}"] = (base[name] + BOUNDARY_WEIGHT * change * is_changed).astype(np.float32)
    return {**arrays, "ignoring": BOUNDARY_WEIGHT * sides["ignoring"]}


def _equivalent_histories(child_counts: Ints, suffixes: Ints) -> Ints:
    """Map each history, and last the empty one, to its longest suffix that lists any n-gram. That may be itself."""
    empty_history = len(suffixes)
    equivalents = np.append(np.where(child_counts == 0, suffixes, np.arange(empty_history)), empty_history)
    while (equivalents[equivalents] != equivalents).any():
        equivalents = equivalents[equivalents]
    return equivalents


def _boundary_priors(base: Arrays, sides: Arrays, contexts: Ints, boundary_rate: float) -> Floats:
    """Find, for each history, the mix of the two sides that gives the base model again, by least squares."""

    def ratio_to_base(side: str) -> Floats:
        log_ratios = sides[f"{side} log_probabilities"] - base["log_probabilities"]
        return 10.0 ** log_ratios.clip(-_MAX_LOG_RATIO, _MAX_LOG_RATIO).astype(float)

    inside, boundary = map(ratio_to_base, SIDES)
    history_count = len(base["suffixes"]) + 1
    gap = boundary - inside
    residual = 1 - inside - boundary_rate * gap
    numerators = np.bincount(contexts, gap * residual, history_count)
    denominators = np.bincount(contexts, gap**2, history_count) + _RIDGE
    return (boundary_rate + numerators / denominators).clip(_MIN_PRIOR, 1 - _MIN_PRIOR)
