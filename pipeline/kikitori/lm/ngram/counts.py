"""N-gram counting, in memory that grows with the number of distinct n-grams and not with the text."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.lm.ngram.model import START_ID, NgramIndex, find_sorted
from kikitori.types import Ints


@dataclass(frozen=True, slots=True)
class NgramCounts:
    """The n-grams of a text, with an array of counts for each level."""

    index: NgramIndex
    counts: Sequence[Ints]


def count_ngrams(read: Callable[[], Iterable[Ints]], *, vocabulary_size: int, order: int) -> NgramCounts:
    """Count the n-grams of a text. `read` yields its token ids in chunks of whole sentences, once for each order."""
    keys: list[Ints] = [np.arange(vocabulary_size)]
    counts: list[Ints] = [np.zeros_like(keys[0])]
    for chunk in read():
        counts[0] += np.bincount(chunk, minlength=vocabulary_size)
    for _ in range(1, order):
        level_keys: Ints = np.zeros(0, np.int64)
        level_counts: Ints = np.zeros(0, np.int64)
        for chunk in read():
            chunk_keys, chunk_counts = np.unique(_next_order_keys(chunk, keys), return_counts=True)
            level_keys, level_counts = _merge_counts(level_keys, level_counts, chunk_keys, chunk_counts)
        keys.append(level_keys)
        counts.append(level_counts)
    return NgramCounts(NgramIndex(keys), counts)


def _next_order_keys(tokens: Ints, lower_keys: Sequence[Ints]) -> Ints:
    """Return the key of each n-gram in the text that is one level above `lower_keys`, and within a sentence."""
    vocabulary_size = len(lower_keys[0])
    sentence_goes_on = np.append(tokens[1:] != START_ID, False)
    last_positions = np.arange(len(tokens))
    keys: Ints = tokens.astype(np.int64)
    for level, level_keys in enumerate(lower_keys):
        can_extend = sentence_goes_on[last_positions]
        last_positions = last_positions[can_extend] + 1
        keys = keys[can_extend]
        keys = (find_sorted(level_keys, keys) if level else keys) * vocabulary_size + tokens[last_positions]
    return keys


def _merge_counts(keys: Ints, counts: Ints, new_keys: Ints, new_counts: Ints) -> tuple[Ints, Ints]:
    """Merge two arrays of sorted keys, adding up the counts of equal ones."""
    keys = np.concatenate([keys, new_keys])
    counts = np.concatenate([counts, new_counts])
    order = np.argsort(keys, kind="stable")  # linear on two sorted runs
    keys = keys[order]
    run_starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[run_starts], np.add.reduceat(counts[order], run_starts)
