"""The two sides, each times its own probability after the history.

The paper's models say which word follows, given the boundary. Under them a path pays nothing for a history after which
that boundary is unlikely, as one after a prefix is. These score the word and the boundary together.
"""

import numpy as np

from kikitori.lm.switch.transitions import SIDES
from kikitori.storage.cache import Arrays
from kikitori.types import Floats, Ints

WEIGHT = 0.6
"""Of the boundaries, beside the base model's 1."""
_PULL_TO_THE_USUAL = 1e-6
_ROUNDING = 1e-3


def joint_arrays(base: Arrays, sides: Arrays, *, start: int, usual_share: float) -> dict[str, Floats]:
    """Relative to `usual_share`, that of boundaries among all joints, so that equal sides stay as they are."""
    first_child, suffixes = base["first_child"].astype(np.int64), base["suffixes"]
    empty = len(suffixes)
    contexts = np.concatenate([np.full(first_child[0], empty), np.repeat(np.arange(empty), np.diff(first_child))])
    shares = _boundary_shares(base, sides, contexts, usual_share)
    shares[[start, empty]] = usual_share
    # A history that lists nothing is the same as a shorter one, which comes earlier in the arrays.
    source = np.append(np.where(np.diff(first_child) == 0, suffixes, np.arange(empty)), empty)
    while (source[source] != source).any():
        source = source[source]
    arrays = {}
    for side, odds in zip(SIDES, ((1 - shares) / (1 - usual_share), shares / usual_share), strict=True):
        priors = np.log10(odds)[source]
        for name, added in (("log_probabilities", priors[contexts]), ("backoffs", priors[:-1] - priors[suffixes])):
            change = sides[f"{side} {name}"] - base[name] + added
            # Most back-off weights come out as the base's. Where they equal it exactly, paths merge early.
            arrays[f"{side} {name}"] = (base[name] + WEIGHT * change * (np.abs(change) > _ROUNDING)).astype(np.float32)
    return {**arrays, "ignoring": WEIGHT * sides["ignoring"]}


def _boundary_shares(base: Arrays, sides: Arrays, contexts: Ints, usual_share: float) -> Floats:
    """For each history, the mix of the two sides that gives the base model again, by least squares."""
    inside, boundary = (
        10.0 ** (sides[f"{side} log_probabilities"] - base["log_probabilities"]).clip(-9, 9).astype(float)
        for side in SIDES
    )
    size, gap = len(base["suffixes"]) + 1, boundary - inside
    excess = np.bincount(contexts, gap * (1 - inside - usual_share * gap), size)
    return (usual_share + excess / (np.bincount(contexts, gap**2, size) + _PULL_TO_THE_USUAL)).clip(1e-3, 1 - 1e-3)
