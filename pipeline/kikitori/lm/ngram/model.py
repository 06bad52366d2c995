"""Back-off n-grams as sorted arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kikitori import _native
from kikitori.storage.cache import Arrays
from kikitori.types import Flags, Floats, Ints

UNKNOWN, SENTENCE_START, SENTENCE_END = "<unk>", "<s>", "</s>"
MARKERS = (UNKNOWN, SENTENCE_START, SENTENCE_END)
"""The first three tokens of every vocabulary that we train."""
UNKNOWN_ID, START_ID, END_ID = range(3)
LOG_OF_ZERO = -99.0


def find_unknown(token_ids: Mapping[str, int]) -> int | None:
    """The token that stands for unknown words. Some tools spell it in capitals, and some have none."""
    return token_ids.get(UNKNOWN, token_ids.get(UNKNOWN.upper()))


def find_sorted(haystack: Ints, needles: Ints) -> Ints:
    """`searchsorted`, which is several times as fast when it walks through memory in order."""
    order = np.argsort(needles)
    found = np.empty(len(needles), np.int64)
    found[order] = np.searchsorted(haystack, needles[order])
    return found


@dataclass(frozen=True)
class NgramIndex:
    """Which n-grams there are. Level 0 holds every unigram, level 1 the bigrams, and so on.

    An n-gram's key is the position of its context in the level below, times the vocabulary's size, plus its last
    token. Keys are sorted, which is the order that Julius demands of an ARPA file.
    """

    keys: Sequence[Ints]

    @classmethod
    def holding(cls, tables: Sequence[Ints], vocabulary_size: int) -> "NgramIndex":
        """The n-grams that are the rows of these tables, with all their parts."""
        keys: list[Ints] = [np.arange(vocabulary_size)]
        places: list[Any] = [table.astype(np.int64) for table in tables]
        for level in range(1, max(table.shape[1] for table in tables)):
            wanted = [
                own[:, :-1] * vocabulary_size + table[:, level:] for own, table in zip(places, tables, strict=True)
            ]
            merged = np.sort(np.concatenate([own.ravel() for own in wanted]))
            keys.append(merged[np.diff(merged, prepend=-1) > 0])
            places = [find_sorted(keys[-1], own.ravel()).reshape(own.shape) for own in wanted]
        return cls(keys)

    def find(self, table: Ints) -> Ints:
        """Where the n-gram of each row is in its level. All must be there."""
        places: Ints = table[:, 0].astype(np.int64)
        for level in range(1, table.shape[1]):
            places = find_sorted(self.keys[level], places * self.vocabulary_size + table[:, level])
        return places

    @property
    def order(self) -> int:
        return len(self.keys)

    @property
    def vocabulary_size(self) -> int:
        return len(self.keys[0])

    def contexts(self, level: int) -> Ints:
        return self.keys[level] // self.vocabulary_size

    def last_tokens(self, level: int) -> Ints:
        return self.keys[level] % self.vocabulary_size

    def sum_by_context(self, level: int, values: Floats | Ints | Flags) -> Floats:
        return np.bincount(self.contexts(level), values, len(self.keys[level - 1]) if level else 1).astype(np.float64)

    @cached_property
    def suffixes(self) -> list[Ints]:
        """Where each n-gram is in the level below, without its first token. Trained models always hold those."""
        suffixes: list[Ints] = [np.zeros(self.vocabulary_size, np.int64)]
        for level in range(1, self.order):
            keys = suffixes[-1][self.contexts(level)] * self.vocabulary_size + self.last_tokens(level)
            suffixes.append(keys if level == 1 else find_sorted(self.keys[level - 1], keys))
        return suffixes

    def tokens(self, level: int, rows: slice) -> Ints:
        """The n-grams in these rows, spelt out."""
        keys, columns = self.keys[level][rows], []
        for below in reversed(range(level)):
            columns.append(keys % self.vocabulary_size)
            keys = self.keys[below][keys // self.vocabulary_size]
        return np.column_stack([keys, *reversed(columns)])

    def closed(self, keep: Sequence[Flags]) -> list[Flags]:
        """`keep`, widened to every unigram and to the prefix and suffix of whatever it keeps."""
        wider = [np.ones(self.vocabulary_size, bool), *(flags.copy() for flags in keep[1:])]
        for level in range(self.order - 1, 1, -1):
            wider[level - 1][self.contexts(level)[wider[level]]] = True
            wider[level - 1][self.suffixes[level][wider[level]]] = True
        return wider

    def select(self, keep: Sequence[Flags]) -> "NgramIndex":
        """Only these n-grams, which must include their own contexts and tokens."""
        positions = [np.cumsum(flags) - 1 for flags in keep]
        size = int(keep[0].sum())
        keys: list[Ints] = [np.arange(size)]
        for level in range(1, self.order):
            contexts, tokens = np.divmod(self.keys[level][keep[level]], self.vocabulary_size)
            keys.append(positions[level - 1][contexts] * size + positions[0][tokens])
        return NgramIndex(keys)


@dataclass(frozen=True)
class NgramModel:
    vocabulary: Sequence[str]
    index: NgramIndex
    log_probabilities: Sequence[Floats]
    log_backoffs: Sequence[Floats]
    """For every level but the top one."""

    @classmethod
    def from_probabilities(
        cls, vocabulary: Sequence[str], index: NgramIndex, probabilities: Sequence[Floats]
    ) -> "NgramModel":
        """Add the back-off weights that make every context sum to 1."""
        backoffs = []
        for level in range(1, index.order):
            left, left_below = leftover_mass(index, probabilities, level)
            backoffs.append(np.where(left_below > _NOTHING_LEFT, left / left_below, 1))
        return cls(vocabulary, index, [_log10(p) for p in probabilities], [_log10(b) for b in backoffs])

    def probabilities(self) -> list[Floats]:
        return [10**values for values in self.log_probabilities]

    def keeping(self, keep: Sequence[Flags]) -> "NgramModel":
        """A smaller model that still sums to 1: what is dropped is backed off."""
        keep = self.index.closed(keep)
        probabilities = [values[flags] for values, flags in zip(self.probabilities(), keep, strict=True)]
        return NgramModel.from_probabilities(self.vocabulary, self.index.select(keep), probabilities)

    def to_arrays(self) -> Arrays:
        """As `native/lm/ngram.h` reads them."""
        index = self.index
        firsts = np.cumsum([len(keys) for keys in index.keys])
        first_child = [
            firsts[level] + np.searchsorted(index.contexts(level + 1), np.arange(len(index.keys[level])))
            for level in range(index.order - 1)
        ]
        arrays = {
            "tokens": np.concatenate([index.last_tokens(level).astype(np.uint32) for level in range(index.order)]),
            "log_probabilities": np.concatenate(self.log_probabilities, dtype=np.float32),
            "backoffs": np.concatenate([[], *self.log_backoffs], dtype=np.float32),
            "first_child": np.concatenate([*first_child, firsts[-1:]]).astype(np.uint32),
        }
        return {**arrays, "suffixes": _native.link_suffixes(arrays, len(self.vocabulary))}

    def to_native(self) -> _native.Ngram:
        return _native.Ngram(self.to_arrays(), len(self.vocabulary), self.vocabulary.index(SENTENCE_START))


_NOTHING_LEFT = 1e-13


def leftover_mass(index: NgramIndex, probabilities: Sequence[Floats], level: int) -> tuple[Floats, Floats]:
    """For each context of a level: the probability of the tokens that it does not list, there and one level below."""
    left = 1 - index.sum_by_context(level, probabilities[level])
    left_below = 1 - index.sum_by_context(level, probabilities[level - 1][index.suffixes[level]])
    return np.maximum(left, _NOTHING_LEFT), np.maximum(left_below, _NOTHING_LEFT)


def _log10(probabilities: Floats) -> Floats:
    return np.log10(np.maximum(probabilities, 10**LOG_OF_ZERO))
