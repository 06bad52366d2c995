"""Confidence intervals and paired tests for an error rate.

A table has the shape (utterances, 2): each row holds an utterance's errors and its length.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kikitori.types import Floats

_BOOTSTRAP_RESAMPLES = 2000
_PERMUTATIONS = 10_000
_MAX_VALUES_PER_BATCH = 1 << 21
# Differences that are equal but for rounding count as equal.
_TIE_TOLERANCE = 1e-12


def rate(table: Floats) -> float:
    """Return the total errors over the total length."""
    return float(_rates(table.sum(axis=0)))


def interval(table: Floats, *, level: float = 0.95, seed: int = 0) -> tuple[float, float]:
    """Return a confidence interval for the rate, by a percentile bootstrap over the rows."""
    return _central_interval(_bootstrap_rates(table, seed), level)


def difference_interval(table: Floats, baseline: Floats, *, level: float = 0.95, seed: int = 0) -> tuple[float, float]:
    """Return a confidence interval for a rate less the baseline's, by a paired bootstrap: both get the same rows."""
    return _central_interval(_bootstrap_rates(table, seed) - _bootstrap_rates(baseline, seed), level)


def p_value(table: Floats, baseline: Floats, *, seed: int = 0) -> float:
    """Return the two-sided p-value of a paired permutation test.

    That is how often the rates differ as much, if each pair of rows is swapped at the toss of a coin.
    """
    rng = np.random.default_rng(seed)
    differences = (baseline - table)[(table != baseline).any(axis=1)]
    threshold = abs(rate(table) - rate(baseline)) - _TIE_TOLERANCE
    extreme_count = 0
    for batch_size in _batch_sizes(_PERMUTATIONS, len(differences)):
        is_swapped = rng.integers(2, size=(batch_size, len(differences)))
        shifts = is_swapped @ differences
        gaps = abs(_rates(table.sum(axis=0) + shifts) - _rates(baseline.sum(axis=0) - shifts))
        extreme_count += int((gaps >= threshold).sum())
    return (extreme_count + 1) / (_PERMUTATIONS + 1)


def holm(p_values: Sequence[float]) -> list[float]:
    """Apply Holm's correction, since one in twenty comparisons of equals would otherwise look significant."""
    order = np.argsort(p_values)
    adjusted = np.zeros(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1).tolist()


def _rates(totals: Floats) -> Floats:
    """Divide errors by lengths, which lie along the last axis."""
    return totals[..., 0] / np.maximum(totals[..., 1], 1)


def _bootstrap_rates(table: Floats, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    row_count = len(table)
    rates = []
    for batch_size in _batch_sizes(_BOOTSTRAP_RESAMPLES, row_count):
        rows = rng.integers(row_count, size=(batch_size, row_count))
        totals = table.T.take(rows, axis=1).sum(axis=2).T
        rates.append(_rates(totals))
    return np.concatenate(rates)


def _batch_sizes(draws: int, values_per_draw: int) -> Iterator[int]:
    """Split draws into batches that fit in memory."""
    batch_size = max(_MAX_VALUES_PER_BATCH // max(values_per_draw, 1), 1)
    return (min(batch_size, draws - done) for done in range(0, draws, batch_size))


def _central_interval(values: Floats, level: float) -> tuple[float, float]:
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
    return float(low), float(high)
