"""Counting n-grams, in memory that grows with the number of different ones and not with the text."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.lm.ngram.model import START_ID, NgramIndex, find_sorted
from kikitori.types import Ints


@dataclass(frozen=True, slots=True)
class NgramCounts:
    index: NgramIndex
    counts: Sequence[Ints]


def count_ngrams(read: Callable[[], Iterable[Ints]], *, vocabulary_size: int, order: int) -> NgramCounts:
    """`read` gives the text in chunks of whole sentences, and is called once for each order."""
    keys: list[Ints] = [np.arange(vocabulary_size)]
    counts: list[Ints] = [sum((np.bincount(chunk, None, vocabulary_size) for chunk in read()), np.zeros_like(keys[0]))]
    for _ in range(1, order):
        merged: tuple[Ints, Ints] = (np.zeros(0, np.int64), np.zeros(0, np.int64))
        for chunk in read():
            merged = _merge(merged, np.unique(_next_order_keys(chunk, keys), return_counts=True))
        keys.append(merged[0])
        counts.append(merged[1])
    return NgramCounts(NgramIndex(keys), counts)


def _next_order_keys(tokens: Ints, known: Sequence[Ints]) -> Ints:
    ends, keys = np.arange(len(tokens)), tokens.astype(np.int64)
    goes_on = np.append(tokens[1:] != START_ID, False)
    for level, level_keys in enumerate(known):
        keys, ends = keys[goes_on[ends]], ends[goes_on[ends]] + 1
        keys = (find_sorted(level_keys, keys) if level else keys) * len(known[0]) + tokens[ends]
    return keys


def _merge(a: tuple[Ints, Ints], b: tuple[Ints, Ints]) -> tuple[Ints, Ints]:
    keys, counts = np.concatenate([a[0], b[0]]), np.concatenate([a[1], b[1]])
    rows = np.argsort(keys, kind="stable")  # linear on two sorted runs
    keys = keys[rows]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[firsts], np.add.reduceat(counts[rows], firsts)
