"""A grammar as sparse matrices, with every chain of steps summed. `native/grammar/prefix_parser.h` reads them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from kikitori.errors import KikitoriError
from kikitori.grammar.parsing.binary import BinaryGrammar
from kikitori.grammar.rules import GrammarWord
from kikitori.storage.cache import Arrays
from kikitori.types import Floats, Ints

Sparse: TypeAlias = Any
MAX_CHAINS = 20_000_000
_MAX_ROUNDS, _DAMPING, _NEGLIGIBLE = 400, 0.9, 1e-13


def matrix(rows: Sequence[int] | Ints, columns: Sequence[int] | Ints, values: Any, shape: tuple[int, int]) -> Sparse:
    """Values in the same place add up."""
    places = np.asarray(rows, np.int64), np.asarray(columns, np.int64)
    return sparse.csr_array((np.broadcast_to(values, len(rows)).astype(float), places), shape)


def rows_of(name: str, values: Sparse) -> dict[str, Any]:
    """As `native/grammar/rows.h` reads them."""
    (own := sparse.csr_array(values, copy=True)).sum_duplicates()
    return {
        f"{name} first": own.indptr.astype("u4"),
        f"{name} columns": own.indices.astype("u4"),
        f"{name} values": own.data,
    }


def members_matrix(classes: Iterable[Mapping[GrammarWord, float]], numbers: Mapping[GrammarWord, int]) -> Sparse:
    """P(word | class), by class."""
    classes = list(classes)
    totals = [sum(members.values()) for members in classes]
    cells = [(row, numbers[word], w / totals[row]) for row, own in enumerate(classes) for word, w in own.items()]
    rows, columns, values = zip(*cells, strict=True)
    return matrix(rows, columns, values, (len(classes), len(numbers)))


class Matrices:
    """The probabilities are those of the sentences that have a word and an end, scaled so that those sum to 1."""

    def __init__(self, binary: BinaryGrammar) -> None:
        self.binary, self.size = binary, len(binary.names)
        # A step of one symbol gets a second that is always there.
        table = np.array([(own.parent, *own.children, self.size)[:3] for own in binary.steps], np.int64).reshape(-1, 3)
        weights, totals = self._finishing(table, np.array([own.probability for own in binary.steps]))
        shares = weights * totals[table[:, 1]] * totals[table[:, 2]]
        table, shares = table[shares > 0], shares[shares > 0]
        self._parents, self._firsts, self._seconds = table.T
        self._probabilities = shares / np.bincount(self._parents, shares)[self._parents]
        self._is_unit = self._seconds == self.size

    @cached_property
    def left_corners(self) -> Sparse:
        """The expected number of times that each symbol begins with each."""
        return self._closure(self._down(self._firsts))

    def neighbours(self, *, is_weighted: bool = True) -> Sparse:
        """The expected number of times that each class follows each in a sentence. The last class is both its ends."""
        is_pair, start = ~self._is_unit, self.binary.start
        uses = self._expected_uses()[self._parents] * self._probabilities if is_weighted else np.ones(len(is_pair))
        rows, columns = [*self._firsts[is_pair], self.size, start], [*self._seconds[is_pair], start, self.size]
        return self.meeting(matrix(rows, columns, [*uses[is_pair], 1, 1], (self.size + 1,) * 2))

    def meeting(self, pairs: Sparse) -> Sparse:
        """From pairs of symbols to the pairs of the classes that meet between them."""
        right_corners = self._closure(self._down(np.where(self._is_unit, self._firsts, self._seconds)))
        lasts, firsts = (
            sparse.block_diag([own[:, : self.binary.class_count], [[1]]], "csr")
            for own in (right_corners, self.left_corners)
        )
        return sparse.csr_array(lasts.T @ pairs @ firsts)

    def parser_arrays(
        self, words: Mapping[GrammarWord, int], *, is_weighted: bool, pairs: Sparse = None, free: Iterable[int] = ()
    ) -> Arrays:
        members = members_matrix(self.binary.grammar.classes.values(), words)
        order = np.flatnonzero(~self._is_unit)
        order = order[np.argsort(self._firsts[order], kind="stable")]
        return {
            "start": np.array([self.binary.start], "u4"),
            "is weighted": np.array([is_weighted], "u4"),
            **rows_of("classes", members.T),
            **rows_of("members", members),
            **rows_of("left corners", self.left_corners),
            **rows_of("unit ancestors", self._closure(self._down(self._firsts, self._is_unit)).T),
            "rules first": np.searchsorted(self._firsts[order], np.arange(self.size + 1)).astype("u4"),
            "rules columns": self._parents[order].astype("u4"),
            "rules values": self._probabilities[order],
            "seconds": self._seconds[order].astype("u4"),
            **rows_of("pairs", matrix([], [], 0, (self.size + 1,) * 2) if pairs is None else pairs),
            "free": np.array(sorted(free), "u4"),
        }

    def _finishing(self, table: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """The total weight of all that each symbol can spell.

        Where a phrase has on average just one more of its kind inside it, as with S → S S | a, the expected length is
        infinite and the sum takes for ever. Longer sentences are then made a little less likely.
        """
        is_given = np.append(np.arange(self.size) < self.binary.class_count, True)
        while True:
            totals, rounds = is_given.astype(float), 0
            while rounds < _MAX_ROUNDS:
                shares = weights * totals[table[:, 1]] * totals[table[:, 2]]
                before, totals = totals, np.bincount(table[:, 0], shares, self.size + 1) + is_given
                if np.allclose(before, totals, 1e-10, 0):
                    return weights, totals
                rounds += np.count_nonzero(before) == np.count_nonzero(totals)
            weights = weights * _DAMPING

    def _expected_uses(self) -> Floats:
        down = (self._down(self._firsts) + self._down(self._seconds, ~self._is_unit)).T
        level = (np.arange(self.size) == self.binary.start).astype(float)
        uses = level.copy()
        for _ in range(self.size + 10 * _MAX_ROUNDS):
            uses += (level := down @ level)
            if level.sum() < _NEGLIGIBLE:
                break
        return uses

    def _down(self, children: Ints, chosen: Any = slice(None)) -> Sparse:
        return matrix(self._parents[chosen], children[chosen], self._probabilities[chosen], (self.size,) * 2)

    def _closure(self, step: Sparse) -> Sparse:
        """I + P + P² + ..., doubling the length of the chains each round."""
        total = sparse.eye_array(self.size, format="csr")
        while step.nnz:
            known, total = total.nnz, total + total @ step
            if total.nnz > MAX_CHAINS:
                cause = f"symbols can begin or end one another in over {MAX_CHAINS:,} ways, which is the limit."
                grammar = self.binary.grammar
                raise KikitoriError(cause, "Make the grammar smaller.", grammar.place_of(grammar.start).path)
            if total.nnz == known and step.max() < _NEGLIGIBLE:
                break
            step = step @ step
        return total
