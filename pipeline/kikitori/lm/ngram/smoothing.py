"""From counts to probabilities: modified Kneser-Ney, Good-Turing (Katz) and Witten-Bell."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from kikitori.lm.ngram.counts import NgramCounts
from kikitori.lm.ngram.model import START_ID, NgramIndex, NgramModel
from kikitori.types import Floats, Ints

# For counts of 0, 1, 2 and more. KenLM falls back on the same.
_FALLBACK_DISCOUNTS = np.array([0, 0.5, 1.0, 1.5])
_LARGEST_GOOD_TURING_COUNT = 7
_log = logging.getLogger(__name__)


def estimate(counts: NgramCounts, vocabulary: Sequence[str], *, smoothing: str) -> NgramModel:
    unigrams = counts.counts[0].copy()
    unigrams[START_ID] = 0  # never predicted
    probabilities = SMOOTHERS[smoothing](counts.index, [unigrams, *counts.counts[1:]])
    return NgramModel.from_probabilities(vocabulary, counts.index, probabilities)


def discounted(counts: Ints, smoothing: str) -> tuple[Floats, Floats]:
    """What each count keeps, and what it gives up to the order below."""
    if smoothing == "witten-bell":
        return counts.astype(float), (counts > 0) * 1.0
    discounts = (_kneser_ney_discounts if smoothing == "kneser-ney" else _good_turing_discounts)(counts)
    discounts = _FALLBACK_DISCOUNTS if discounts is None else discounts
    taken = discounts[np.minimum(counts, len(discounts) - 1)]
    return counts - taken, taken


def _kneser_ney(index: NgramIndex, counts: Sequence[Ints]) -> list[Floats]:
    probabilities: list[Floats] = []
    too_few = []
    at_start = index.keys[0] == START_ID
    for level, level_counts in enumerate(counts):
        if level:
            at_start = at_start[index.contexts(level)]
        if level + 1 < index.order:
            # A lower order counts the words that come before an n-gram. None can come before <s>.
            predecessors = np.bincount(index.suffixes[level + 1], None, len(level_counts))
            level_counts = np.where(at_start, level_counts, predecessors)
        if (discounts := _kneser_ney_discounts(level_counts)) is None:
            discounts = _FALLBACK_DISCOUNTS
            too_few.append(level + 1)
        taken = discounts[np.minimum(level_counts, 3)]
        probabilities.append(_interpolate(index, probabilities, level_counts - taken, taken))
    _warn_of_fallback("Kneser-Ney", too_few, "fixed discounts of 0.5, 1 and 1.5")
    return probabilities


def _kneser_ney_discounts(counts: Ints) -> Floats | None:
    n = np.bincount(np.minimum(counts, 5), None, 6)[1:5]
    if not n.all():
        return None
    sizes = np.arange(1, 4)
    discounts = sizes - (sizes + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:-1]
    return np.append(0, discounts) if (discounts > 0).all() else None


def _witten_bell(index: NgramIndex, counts: Sequence[Ints]) -> list[Floats]:
    probabilities: list[Floats] = []
    for level_counts in counts:
        probabilities.append(_interpolate(index, probabilities, *discounted(level_counts, "witten-bell")))
    return probabilities


def _good_turing(index: NgramIndex, counts: Sequence[Ints]) -> list[Floats]:
    probabilities: list[Floats] = []
    too_few = []
    for level, level_counts in enumerate(counts):
        if (discounts := _good_turing_discounts(level_counts)) is None:
            discounts = np.array([0, 0.5, 0.5])
            too_few.append(level + 1)
        taken = discounts[np.minimum(level_counts, len(discounts) - 1)]
        kept, contexts = level_counts - taken, index.contexts(level)
        reserved = index.sum_by_context(level, taken)
        reserved[reserved == 0] = 1  # even a context of large counts alone must leave something for the unseen
        totals = index.sum_by_context(level, kept) + reserved
        if level == 0:
            probabilities.append((kept + reserved * _uniform(index)) / totals)
        else:
            # A context that lists every token has nothing to back off to.
            is_full = index.sum_by_context(level, level_counts > 0) == index.vocabulary_size - 1
            probabilities.append(kept / (totals - reserved * is_full)[contexts])
    _warn_of_fallback("Good-Turing", too_few, "a fixed discount of 0.5")
    return probabilities


def _good_turing_discounts(counts: Ints) -> Floats | None:
    """What Katz takes from each count, up to the largest for which the estimates make sense, and 0 beyond."""
    n = np.bincount(np.minimum(counts, _LARGEST_GOOD_TURING_COUNT + 2), None, _LARGEST_GOOD_TURING_COUNT + 3)
    for largest in range(_LARGEST_GOOD_TURING_COUNT, 1, -1):
        if n[1 : largest + 2].all() and (common := (largest + 1) * n[largest + 1] / n[1]) < 1:
            r = np.arange(1, largest + 1)
            ratios = ((r + 1) * n[r + 1] / (r * n[r]) - common) / (1 - common)
            if ((ratios > 0) & (ratios < 1)).all():
                return np.concatenate([[0], r * (1 - ratios), [0]])
    return None


def _uniform(index: NgramIndex) -> Floats:
    return (index.keys[0] != START_ID) / (index.vocabulary_size - 1)


def _interpolate(index: NgramIndex, lower_levels: Sequence[Floats], kept: Floats, given_up: Floats) -> Floats:
    """The next level: each n-gram keeps some weight, and the order below shares out what its context gives up."""
    level = len(lower_levels)
    lower = lower_levels[-1][index.suffixes[level]] if level else _uniform(index)
    contexts, reserved = index.contexts(level), index.sum_by_context(level, given_up)
    return (kept + reserved[contexts] * lower) / (index.sum_by_context(level, kept) + reserved)[contexts]


def _warn_of_fallback(method: str, orders: list[int], instead: str) -> None:
    if orders:
        listed = ", ".join(map(str, orders))
        _log.warning(
            "The counts of order %s give no %s discounts, as in a small text: using %s.", listed, method, instead
        )


SMOOTHERS: dict[str, Callable[[NgramIndex, Sequence[Ints]], list[Floats]]] = {
    "kneser-ney": _kneser_ney,
    "good-turing": _good_turing,
    "witten-bell": _witten_bell,
}
