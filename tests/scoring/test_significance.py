from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kikitori.scoring.significance import difference_interval, holm, interval, p_value, rate

rows = st.tuples(st.integers(0, 9), st.integers(1, 20), st.integers(0, 9), st.integers(1, 20))


@given(st.lists(rows, min_size=1, max_size=7))
def test_the_p_value_is_near_that_of_every_possible_swap(pairs):
    first, second = np.hsplit(np.array(pairs, float), 2)
    gaps = [
        abs(rate(np.where(swap, second, first)) - rate(np.where(swap, first, second)))
        for swap in product([[False], [True]], repeat=len(pairs))
    ]
    assert p_value(first, second) == pytest.approx(np.mean(np.array(gaps) >= gaps[0] - 1e-12), abs=0.02)


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    rng = np.random.default_rng(0)
    lengths = np.arange(10, 90)
    samples = [np.column_stack([rng.binomial(lengths, 0.2), lengths]) for _ in range(200)]
    intervals = [interval(table, level=0.9) for table in samples]
    assert 0.84 < np.mean([low < 0.2 < high for low, high in intervals]) < 0.95


def test_pairing_finds_a_small_steady_gain_that_separate_intervals_hide():
    errors = np.random.default_rng(0).integers(1, 30, 60)
    lengths = np.full(60, 40)
    worse = np.column_stack([errors, lengths])
    better = np.column_stack([errors - np.arange(60) % 2, lengths])
    assert interval(better)[1] > interval(worse)[0]
    assert difference_interval(better, worse)[1] < 0
    assert p_value(better, worse) < 0.001
    assert p_value(worse, worse) == 1


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.9]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.9])
    assert holm([]) == []
