"""Back-off n-grams as sorted arrays. Level 0 holds the unigrams, level 1 the bigrams, and so on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kikitori import _native
from kikitori.storage.cache import Arrays
from kikitori.types import Flags, Floats, Ints

UNKNOWN = "<unk>"
SENTENCE_START = "<s>"
SENTENCE_END = "</s>"
MARKERS = (UNKNOWN, SENTENCE_START, SENTENCE_END)
"""The first three tokens of every vocabulary that we train."""
UNKNOWN_ID, START_ID, END_ID = range(3)
LOG_OF_ZERO = -99.0
"""The log10 probability that stands for zero in an ARPA file."""
_MIN_LEFTOVER_MASS = 1e-13
_ALL_ROWS = slice(None)


def find_unknown(token_ids: Mapping[str, int]) -> int | None:
    """Return the id of `<unk>`. Some toolkits spell it in capitals, and some have none."""
    return token_ids.get(UNKNOWN, token_ids.get(UNKNOWN.upper()))


def find_sorted(haystack: Ints, needles: Ints) -> Ints:
    """Return `np.searchsorted(haystack, needles)`, several times as fast, by walking through memory in order."""
    order = np.argsort(needles)
    positions = np.empty(len(needles), np.int64)
    positions[order] = np.searchsorted(haystack, needles[order])
    return positions


def sorted_unique_keys(key_arrays: Sequence[Ints]) -> Ints:
    """Return the n-gram keys of all the arrays, sorted and without repeats."""
    merged = np.sort(np.concatenate(key_arrays))
    return merged[np.diff(merged, prepend=-1) > 0]


@dataclass(frozen=True)
class NgramIndex:
    """The set of n-grams that a model lists, as an array of keys for each level. Level 0 holds every token.

    An n-gram's key is the position of its context in the level below, times the vocabulary's size, plus its last
    token. Keys are sorted, which is the order that Julius demands of an ARPA file.
    """

    keys: Sequence[Ints]

    @classmethod
    def from_tables(cls, tables: Sequence[Ints], vocabulary_size: int) -> "NgramIndex":
        """Index the rows of tables of token ids, each of shape (n-grams, n), and every shorter n-gram within them."""
        keys: list[Ints] = [np.arange(vocabulary_size)]
        # For each table, the position in the current level of the n-gram that starts at each cell.
        positions: list[Ints] = [table.astype(np.int64) for table in tables]
        for level in range(1, max(table.shape[1] for table in tables)):
            keys_by_table = [
                contexts[:, :-1] * vocabulary_size + table[:, level:]
                for contexts, table in zip(positions, tables, strict=True)
            ]
            keys.append(sorted_unique_keys([table_keys.ravel() for table_keys in keys_by_table]))
            positions = [
                find_sorted(keys[-1], table_keys.ravel()).reshape(table_keys.shape) for table_keys in keys_by_table
            ]
        return cls(keys)

    def find(self, table: Ints) -> Ints:
        """Return the position in its level of each row of an (n-grams, n) table. All must be in the index."""
        positions: Ints = table[:, 0].astype(np.int64)
        for level in range(1, table.shape[1]):
            positions = find_sorted(self.keys[level], positions * self.vocabulary_size + table[:, level])
        return positions

    @property
    def order(self) -> int:
        return len(self.keys)

    @property
    def vocabulary_size(self) -> int:
        return len(self.keys[0])

    def contexts(self, level: int) -> Ints:
        """Return the position of each n-gram's context in the level below. It is 0 for a unigram."""
        return self.keys[level] // self.vocabulary_size

    def last_tokens(self, level: int) -> Ints:
        """Return the id of the token that each n-gram predicts."""
        return self.keys[level] % self.vocabulary_size

    def sum_by_context(self, level: int, values: Floats | Ints | Flags) -> Floats:
        """Sum a value of each n-gram of a level into a total for each context."""
        context_count = len(self.keys[level - 1]) if level else 1
        return np.bincount(self.contexts(level), values, context_count).astype(np.float64)

    @cached_property
    def suffixes(self) -> list[Ints]:
        """The position in the level below of each n-gram without its first token. Our models always list those."""
        suffixes: list[Ints] = [np.zeros(self.vocabulary_size, np.int64)]
        for level in range(1, self.order):
            keys = suffixes[-1][self.contexts(level)] * self.vocabulary_size + self.last_tokens(level)
            suffixes.append(keys if level == 1 else find_sorted(self.keys[level - 1], keys))
        return suffixes

    def tokens(self, level: int, rows: slice = _ALL_ROWS) -> Ints:
        """Return the token ids of a level's n-grams, with the shape (rows, level + 1)."""
        keys = self.keys[level][rows]
        columns = []
        for lower_level in reversed(range(level)):
            columns.append(keys % self.vocabulary_size)
            keys = self.keys[lower_level][keys // self.vocabulary_size]
        return np.column_stack([keys, *reversed(columns)])

    def tables(self) -> list[Ints]:
        """Return the `tokens` of every level, as int32."""
        return [self.tokens(level).astype(np.int32) for level in range(self.order)]

    def closure(self, keep: Sequence[Flags]) -> list[Flags]:
        """Widen a mask for each level to every unigram, and to the prefix and the suffix of whatever it keeps."""
        masks = [np.ones(self.vocabulary_size, bool), *(mask.copy() for mask in keep[1:])]
        for level in range(self.order - 1, 1, -1):
            masks[level - 1][self.contexts(level)[masks[level]]] = True
            masks[level - 1][self.suffixes[level][masks[level]]] = True
        return masks

    def select(self, keep: Sequence[Flags]) -> "NgramIndex":
        """Return the n-grams that a mask for each level keeps. It must keep their contexts and tokens too."""
        new_positions = [np.cumsum(mask) - 1 for mask in keep]
        new_size = int(keep[0].sum())
        keys: list[Ints] = [np.arange(new_size)]
        for level in range(1, self.order):
            contexts, tokens = np.divmod(self.keys[level][keep[level]], self.vocabulary_size)
            keys.append(new_positions[level - 1][contexts] * new_size + new_positions[0][tokens])
        return NgramIndex(keys)


@dataclass(frozen=True)
class NgramModel:
    """A back-off n-gram model, with an array of log10 values for each level of its index."""

    vocabulary: Sequence[str]
    index: NgramIndex
    log_probabilities: Sequence[Floats]
    log_backoffs: Sequence[Floats]
    """The back-off weights of every level but the top one."""

    @classmethod
    def from_probabilities(
        cls, vocabulary: Sequence[str], index: NgramIndex, probabilities: Sequence[Floats]
    ) -> "NgramModel":
        """Build a model from linear probabilities, with the back-off weights that make every context sum to 1."""
        backoffs = []
        for level in range(1, index.order):
            leftover, lower_leftover = leftover_mass(index, probabilities, level)
            backoffs.append(np.where(lower_leftover > _MIN_LEFTOVER_MASS, leftover / lower_leftover, 1))
        return cls(vocabulary, index, list(map(_log10, probabilities)), list(map(_log10, backoffs)))

    def probabilities(self) -> list[Floats]:
        """Return the linear probabilities of each level."""
        return [10**values for values in self.log_probabilities]

    def prune_to(self, keep: Sequence[Flags]) -> "NgramModel":
        """Keep the n-grams of a mask for each level, and their parts. The rest back off, so it still sums to 1."""
        keep = self.index.closure(keep)
        probabilities = [values[mask] for values, mask in zip(self.probabilities(), keep, strict=True)]
        return NgramModel.from_probabilities(self.vocabulary, self.index.select(keep), probabilities)

    def to_arrays(self) -> Arrays:
        """Return the flat arrays that `native/lm/ngram.h` reads."""
        index = self.index
        level_ends = np.cumsum([len(keys) for keys in index.keys])
        first_child = [
            level_ends[level] + np.searchsorted(index.contexts(level + 1), np.arange(len(index.keys[level])))
            for level in range(index.order - 1)
        ]
        arrays = {
            "tokens": np.concatenate([index.last_tokens(level).astype(np.uint32) for level in range(index.order)]),
            "log_probabilities": np.concatenate(self.log_probabilities, dtype=np.float32),
            "backoffs": np.concatenate([[], *self.log_backoffs], dtype=np.float32),
            "first_child": np.concatenate([*first_child, level_ends[-1:]]).astype(np.uint32),
        }
        return {**arrays, "suffixes": _native.link_suffixes(arrays, len(self.vocabulary))}

    def size_and_start(self) -> tuple[int, int]:
        """Return the vocabulary's size and the id of `<s>`, which `_native.Ngram` takes beside the arrays."""
        return len(self.vocabulary), self.vocabulary.index(SENTENCE_START)

    def to_native(self) -> _native.Ngram:
        """Compile the model for scoring."""
        return _native.Ngram(self.to_arrays(), *self.size_and_start())


def leftover_mass(index: NgramIndex, probabilities: Sequence[Floats], level: int) -> tuple[Floats, Floats]:
    """Return each context's probability of the tokens that it does not list, at this level and at the one below."""
    leftover = 1 - index.sum_by_context(level, probabilities[level])
    lower_leftover = 1 - index.sum_by_context(level, probabilities[level - 1][index.suffixes[level]])
    return np.maximum(leftover, _MIN_LEFTOVER_MASS), np.maximum(lower_leftover, _MIN_LEFTOVER_MASS)


def _log10(probabilities: Floats) -> Floats:
    return np.log10(np.maximum(probabilities, 10**LOG_OF_ZERO))
