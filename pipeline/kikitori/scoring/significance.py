"""Intervals and paired tests for a rate: a table has a row for each utterance, with its errors and its length."""

from collections.abc import Iterator, Sequence

import numpy as np

from kikitori.types import Floats

_RESAMPLES, _SHUFFLES = 2000, 10_000
_VALUES_AT_ONCE = 1 << 21


def rate(table: Floats) -> float:
    return float(_rates(table.sum(axis=0)))


def interval(table: Floats, *, level: float = 0.95, seed: int = 0) -> tuple[float, float]:
    """By a percentile bootstrap over the rows."""
    return _middle(_resampled_rates(table, seed), level)


def difference_interval(table: Floats, other: Floats, *, level: float = 0.95, seed: int = 0) -> tuple[float, float]:
    """For the first rate less the second. Both get the same samples of rows."""
    return _middle(_resampled_rates(table, seed) - _resampled_rates(other, seed), level)


def p_value(table: Floats, other: Floats, *, seed: int = 0) -> float:
    """How often the rates differ as much, either way, if each pair of rows is swapped at the toss of a coin."""
    steps, generator = (other - table)[(table != other).any(axis=1)], np.random.default_rng(seed)
    least, count = abs(rate(table) - rate(other)) - 1e-12, 0
    for size in _batches(_SHUFFLES, len(steps)):
        moved = generator.integers(2, size=(size, len(steps))) @ steps
        count += int((abs(_rates(table.sum(axis=0) + moved) - _rates(other.sum(axis=0) - moved)) >= least).sum())
    return (count + 1) / (_SHUFFLES + 1)


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted for their number, since one in twenty comparisons of equals looks significant."""
    order, adjusted = np.argsort(p_values), np.zeros(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1).tolist()


def _rates(sums: Floats) -> Floats:
    return sums[..., 0] / np.maximum(sums[..., 1], 1)


def _resampled_rates(table: Floats, seed: int) -> Floats:
    generator, rows = np.random.default_rng(seed), len(table)
    samples = (generator.integers(rows, size=(size, rows)) for size in _batches(_RESAMPLES, rows))
    return np.concatenate([_rates(table.T.take(sample, axis=1).sum(axis=2).T) for sample in samples])


def _batches(total: int, width: int) -> Iterator[int]:
    size = max(_VALUES_AT_ONCE // max(width, 1), 1)
    return (min(size, total - first) for first in range(0, total, size))


def _middle(values: Floats, level: float) -> tuple[float, float]:
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
    return float(low), float(high)
