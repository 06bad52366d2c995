"""Classes that make a class bigram of the text likeliest, found by moving one word at a time."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kikitori import _native
from kikitori.lm.ngram.model import MARKERS
from kikitori.progress import progress
from kikitori.types import Ints

_MAX_PASSES = 20
_MIN_GAIN_FOR_EACH_WORD = 3e-4
_WORDS_AT_ONCE = 2000  # between these, Ctrl-C is heard
_FIXED = len(MARKERS)


def exchange_together(pairs: sparse.csr_array, count: int, seed: int) -> Ints:
    """One class for each word. `pairs` counts each word (a row) before each other. Markers keep a class each."""
    order = _by_frequency(pairs.sum(axis=1), seed)
    return _improve(pairs, _first_guess(order, count), [(order, _FIXED, _FIXED + count)])


def exchange_apart(pairs: sparse.csr_array, from_count: int, to_count: int, seed: int) -> tuple[Ints, Ints]:
    """A from-class and a to-class. Each word is two nodes, one that only leads and one that only follows."""
    size, first_to, order = pairs.shape[0], _FIXED + from_count, _by_frequency(pairs.sum(axis=1), seed)
    classes = np.concatenate([_first_guess(order, from_count), first_to + _first_guess(order, to_count)])
    turns = [(order, _FIXED, first_to), (size + order, first_to + _FIXED, first_to + _FIXED + to_count)]
    classes = _improve(_two_sided(pairs), classes, turns)
    return classes[:size], classes[size:] - first_to


def exchange_leaders(pairs: sparse.csr_array, count: int, followers: Ints, seed: int) -> Ints:
    """Classes for the first word of each pair, given those of the second."""
    order = _by_frequency(pairs.sum(axis=0) + pairs.sum(axis=1), seed)
    classes = np.concatenate([_first_guess(order, count), _FIXED + count + followers])
    return _improve(_two_sided(pairs), classes, [(order, _FIXED, _FIXED + count)])[: len(followers)]


def _by_frequency(counts: Ints, seed: int) -> Ints:
    words = _FIXED + np.random.default_rng(seed).permutation(len(counts) - _FIXED)
    return words[np.argsort(-counts[words], kind="stable")]


def _first_guess(order: Ints, count: int) -> Ints:
    """Dealt out in turn, which ends better than a class for each common word and one for the rest."""
    classes = np.arange(_FIXED + len(order))
    classes[order] = _FIXED + np.arange(len(order)) % count
    return classes


def _two_sided(pairs: sparse.csr_array) -> sparse.csr_array:
    return sparse.block_array([[None, pairs], [sparse.csr_array(pairs.shape, dtype=pairs.dtype), None]], format="csr")


def _improve(pairs: sparse.csr_array, classes: Ints, turns: Sequence[tuple[Ints, int, int]]) -> Ints:
    """In each turn, some nodes choose among a range of classes."""
    sides = (
        {"first": own.indptr.astype("u4"), "nodes": own.indices.astype("u4"), "counts": own.data.astype("u4")}
        for own in (pairs, pairs.T.tocsr())
    )
    exchange = _native.Exchange(next(sides), next(sides), classes.astype("u4"), int(classes.max()) + 1)
    size = len(turns[0][0])
    with progress("Clustering", _MAX_PASSES * size) as advance:
        for _ in range(_MAX_PASSES):
            gain = 0.0
            for start in range(0, size, _WORDS_AT_ONCE):
                for nodes, first, end in turns:
                    gain += exchange.improve(nodes[start : start + _WORDS_AT_ONCE].astype("u4"), first, end)
                advance(min(_WORDS_AT_ONCE, size - start))
            if gain < _MIN_GAIN_FOR_EACH_WORD * pairs.sum():
                break
    return exchange.classes().astype(np.int64)
