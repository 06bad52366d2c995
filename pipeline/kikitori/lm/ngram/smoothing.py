"""N-gram smoothing: modified Kneser-Ney, Good-Turing (Katz) and Witten-Bell."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from kikitori.lm.ngram.counts import NgramCounts
from kikitori.lm.ngram.model import START_ID, NgramIndex, NgramModel
from kikitori.types import Floats, Ints

# A table of discounts is indexed by the count, and its last value holds for all larger counts.
_FALLBACK_DISCOUNTS = np.array([0, 0.5, 1.0, 1.5])  # as in KenLM
_FALLBACK_GOOD_TURING_DISCOUNTS = np.array([0, 0.5, 0.5])
_MAX_GOOD_TURING_COUNT = 7
_log = logging.getLogger(__name__)


def estimate(counts: NgramCounts, vocabulary: Sequence[str], *, smoothing: str) -> NgramModel:
    """Estimate a back-off model from counts, with one of the `SMOOTHERS`."""
    unigrams = counts.counts[0].copy()
    unigrams[START_ID] = 0  # never predicted
    probabilities = SMOOTHERS[smoothing](counts.index, [unigrams, *counts.counts[1:]])
    return NgramModel.from_probabilities(vocabulary, counts.index, probabilities)


def discount_counts(counts: Ints, smoothing: str) -> tuple[Floats, Floats]:
    """Return the discounted counts, and the mass that each gives to the order below."""
    if smoothing == "witten-bell":
        return counts.astype(float), (counts > 0).astype(float)
    table = _kneser_ney_discounts(counts) if smoothing == "kneser-ney" else _good_turing_discounts(counts)
    return _apply_discounts(counts, _FALLBACK_DISCOUNTS if table is None else table)


def _apply_discounts(counts: Ints, table: Floats) -> tuple[Floats, Floats]:
    discounts = table[np.minimum(counts, len(table) - 1)]
    return counts - discounts, discounts


def _counts_of_counts(counts: Ints, max_count: int) -> Ints:
    """Return how many n-grams have each count from 0 to `max_count`."""
    return np.bincount(np.minimum(counts, max_count + 1), minlength=max_count + 2)[:-1]


def _kneser_ney(index: NgramIndex, counts: Sequence[Ints]) -> list[Floats]:
    probabilities: list[Floats] = []
    fallback_orders = []
    starts_sentence = index.keys[0] == START_ID
    for level, level_counts in enumerate(counts):
        if level:
            starts_sentence = starts_sentence[index.contexts(level)]
        if level + 1 < index.order:
            # A lower order counts the distinct words that come before an n-gram. None can come before <s>.
            continuation_counts = np.bincount(index.suffixes[level + 1], minlength=len(level_counts))
            level_counts = np.where(starts_sentence, level_counts, continuation_counts)
        table = _kneser_ney_discounts(level_counts)
        if table is None:
            table = _FALLBACK_DISCOUNTS
            fallback_orders.append(level + 1)
        probabilities.append(_interpolate(index, probabilities, *_apply_discounts(level_counts, table)))
    _warn_of_fallback("Kneser-Ney", fallback_orders, "fixed discounts of 0.5, 1 and 1.5")
    return probabilities


def _kneser_ney_discounts(counts: Ints) -> Floats | None:
    """Return Chen and Goodman's discounts for counts of 0, 1, 2 and more, or None if the counts give none."""
    n = _counts_of_counts(counts, 4)
    if not n[1:].all():
        return None
    r = np.arange(1, 4)
    discounts = r - (r + 1) * n[1] / (n[1] + 2 * n[2]) * n[r + 1] / n[r]
    return np.append(0, discounts) if (discounts > 0).all() else None


def _witten_bell(index: NgramIndex, counts: Sequence[Ints]) -> list[Floats]:
    probabilities: list[Floats] = []
    for level_counts in counts:
        probabilities.append(_interpolate(index, probabilities, *discount_counts(level_counts, "witten-bell")))
    return probabilities


def _good_turing(index: NgramIndex, counts: Sequence[Ints]) -> list[Floats]:
    probabilities: list[Floats] = []
    fallback_orders = []
    for level, level_counts in enumerate(counts):
        table = _good_turing_discounts(level_counts)
        if table is None:
            table = _FALLBACK_GOOD_TURING_DISCOUNTS
            fallback_orders.append(level + 1)
        discounted, discounts = _apply_discounts(level_counts, table)
        backoff_mass = index.sum_by_context(level, discounts)
        backoff_mass[backoff_mass == 0] = 1  # even a context of large counts alone must leave something for the unseen
        totals = index.sum_by_context(level, discounted) + backoff_mass
        if level == 0:
            probabilities.append((discounted + backoff_mass * _uniform(index)) / totals)
        else:
            # A context that lists every token has nothing to back off to.
            is_full = index.sum_by_context(level, level_counts > 0) == index.vocabulary_size - 1
            probabilities.append(discounted / (totals - backoff_mass * is_full)[index.contexts(level)])
    _warn_of_fallback("Good-Turing", fallback_orders, "a fixed discount of 0.5")
    return probabilities


def _good_turing_discounts(counts: Ints) -> Floats | None:
    """Return Katz's discounts, up to the largest count for which the estimates make sense, and 0 beyond it."""
    n = _counts_of_counts(counts, _MAX_GOOD_TURING_COUNT + 1)
    for max_count in range(_MAX_GOOD_TURING_COUNT, 1, -1):
        if not n[1 : max_count + 2].all():
            continue
        correction = (max_count + 1) * n[max_count + 1] / n[1]
        if correction >= 1:
            continue
        r = np.arange(1, max_count + 1)
        ratios = ((r + 1) * n[r + 1] / (r * n[r]) - correction) / (1 - correction)
        if ((ratios > 0) & (ratios < 1)).all():
            return np.concatenate([[0], r * (1 - ratios), [0]])
    return None


def _uniform(index: NgramIndex) -> Floats:
    """Return the uniform distribution over all tokens but `<s>`."""
    return (index.keys[0] != START_ID) / (index.vocabulary_size - 1)


def _interpolate(index: NgramIndex, lower_levels: Sequence[Floats], discounted: Floats, discounts: Floats) -> Floats:
    """Return the next level's probabilities. The order below shares out the sum of each context's discounts."""
    level = len(lower_levels)
    lower = lower_levels[-1][index.suffixes[level]] if level else _uniform(index)
    contexts = index.contexts(level)
    backoff_mass = index.sum_by_context(level, discounts)
    totals = index.sum_by_context(level, discounted) + backoff_mass
    return (discounted + backoff_mass[contexts] * lower) / totals[contexts]


def _warn_of_fallback(method: str, orders: list[int], fallback: str) -> None:
    if orders:
        message = "The counts of order %s give no %s discounts, as in a small text: using %s."
        _log.warning(message, ", ".join(map(str, orders)), method, fallback)


SMOOTHERS: dict[str, Callable[[NgramIndex, Sequence[Ints]], list[Floats]]] = {
    "kneser-ney": _kneser_ney,
    "good-turing": _good_turing,
    "witten-bell": _witten_bell,
}
