"""A grammar as sparse matrices, with every chain of rules summed. `native/grammar/prefix_parser.h` reads them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kikitori.errors import KikitoriError
from kikitori.grammar.parsing.binary import BinaryGrammar
from kikitori.grammar.rules import GrammarWord
from kikitori.storage.cache import Arrays
from kikitori.types import Flags, Floats, Ints

Sparse: TypeAlias = Any
"""A sparse array of SciPy's, which ships no types."""
MAX_CHAINS = 20_000_000
_MAX_ITERATIONS = 400
_MAX_EXPECTATION_ITERATIONS = 4000
_RELATIVE_TOLERANCE = 1e-10
_DAMPING = 0.9
_NEGLIGIBLE = 1e-13


def sparse_matrix(
    rows: Sequence[int] | Ints, columns: Sequence[int] | Ints, values: ArrayLike, shape: tuple[int, int]
) -> Sparse:
    """Build a CSR matrix from coordinates. Values in the same cell add up, and one number may stand for all values."""
    coordinates = np.asarray(rows, np.int64), np.asarray(columns, np.int64)
    return sparse.csr_array((np.broadcast_to(values, len(rows)).astype(float), coordinates), shape)


def csr_arrays(name: str, matrix: Sparse) -> Arrays:
    """Return the three arrays of a CSR matrix, under the names that `native/grammar/sparse_matrix.h` reads."""
    csr = sparse.csr_array(matrix, copy=True)
    csr.sum_duplicates()
    return {
        f"{name} first": csr.indptr.astype("u4"),
        f"{name} columns": csr.indices.astype("u4"),
        f"{name} values": csr.data,
    }


def members_matrix(classes: Iterable[Mapping[GrammarWord, float]], token_ids: Mapping[GrammarWord, int]) -> Sparse:
    """Return P(word | class), of shape (classes, words)."""
    classes = list(classes)
    totals = [sum(members.values()) for members in classes]
    cells = [
        (class_id, token_ids[word], weight / totals[class_id])
        for class_id, members in enumerate(classes)
        for word, weight in members.items()
    ]
    rows, columns, values = zip(*cells, strict=True)
    return sparse_matrix(rows, columns, values, (len(classes), len(token_ids)))


class GrammarMatrices:
    """The rule probabilities of a binarised grammar, and their closures.

    They are renormalised, so that the sentences that are finite and not empty sum to 1.
    """

    def __init__(self, binary: BinaryGrammar) -> None:
        self.binary = binary
        self.size = len(binary.names)
        # Each row is a parent and two children. A unit rule's second is the dummy symbol `size`, whose weight is 1.
        rows = [(rule.parent, *rule.children, self.size)[:3] for rule in binary.rules]
        table = np.array(rows, np.int64).reshape(-1, 3)
        weights, totals = self._partition_function(table, np.array([rule.probability for rule in binary.rules]))
        masses = weights * totals[table[:, 1]] * totals[table[:, 2]]
        is_productive = masses > 0
        masses = masses[is_productive]
        self._parents, self._firsts, self._seconds = table[is_productive].T
        self._probabilities = masses / np.bincount(self._parents, masses)[self._parents]
        self._is_unit = self._seconds == self.size

    @cached_property
    def left_corners(self) -> Sparse:
        """The left-corner closure: the expected number of times that each symbol begins with each."""
        return self._closure(self._child_matrix(self._firsts))

    def class_pair_counts(self, *, is_weighted: bool = True) -> Sparse:
        """Return the expected number of times that each class follows each in a sentence.

        The last class is the sentence boundary. Without `is_weighted`, it only matters which cells are above zero.
        """
        is_binary = ~self._is_unit
        if is_weighted:
            rule_counts = self._expected_symbol_counts()[self._parents] * self._probabilities
        else:
            rule_counts = np.ones(len(is_binary))
        boundary = self.size
        lefts = [*self._firsts[is_binary], boundary, self.binary.start]
        rights = [*self._seconds[is_binary], self.binary.start, boundary]
        counts = [*rule_counts[is_binary], 1, 1]
        return self.to_class_pairs(sparse_matrix(lefts, rights, counts, (self.size + 1,) * 2))

    def to_class_pairs(self, symbol_pairs: Sparse) -> Sparse:
        """Turn counts of adjacent symbols into counts of the classes that meet between them.

        In both matrices, the last row and column are the sentence boundary.
        """
        last_children = np.where(self._is_unit, self._firsts, self._seconds)
        right_corners = self._closure(self._child_matrix(last_children))
        last_classes, first_classes = (
            sparse.block_diag([corners[:, : self.binary.class_count], [[1]]], "csr")
            for corners in (right_corners, self.left_corners)
        )
        return sparse.csr_array(last_classes.T @ symbol_pairs @ first_classes)

    def parser_arrays(
        self,
        token_ids: Mapping[GrammarWord, int],
        *,
        is_weighted: bool,
        pairs: Sparse = None,
        free_symbols: Iterable[int] = (),
    ) -> Arrays:
        """Return the arrays of the native prefix parser.

        `pairs` marks the symbols that may follow one another whatever the rules say. A phrase that begins by a pair may
        grow into any of the `free_symbols`.
        """
        members = members_matrix(self.binary.grammar.classes.values(), token_ids)
        binary_rules = np.flatnonzero(~self._is_unit)
        order = binary_rules[np.argsort(self._firsts[binary_rules], kind="stable")]
        if pairs is None:
            pairs = sparse_matrix([], [], 0, (self.size + 1,) * 2)
        return {
            "start": np.array([self.binary.start], "u4"),
            "is weighted": np.array([is_weighted], "u4"),
            **csr_arrays("classes", members.T),
            **csr_arrays("members", members),
            **csr_arrays("left corners", self.left_corners),
            **csr_arrays("unit ancestors", self._closure(self._child_matrix(self._firsts, self._is_unit)).T),
            "rules first": np.searchsorted(self._firsts[order], np.arange(self.size + 1)).astype("u4"),
            "rules columns": self._parents[order].astype("u4"),
            "rules values": self._probabilities[order],
            "seconds": self._seconds[order].astype("u4"),
            **csr_arrays("pairs", pairs),
            "free": np.array(sorted(free_symbols), "u4"),
        }

    def _partition_function(self, table: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """Return the weights of the rules, damped if need be, and the total weight of all that each symbol derives.

        Where a phrase has on average just one more of its kind inside it, as with S → S S | a, the expected length is
        infinite and the iteration hardly converges. Longer sentences are then made a little less likely.
        """
        parents, firsts, seconds = table.T
        is_terminal = np.append(np.arange(self.size) < self.binary.class_count, True)
        while True:
            totals = is_terminal.astype(float)
            iterations = 0
            while iterations < _MAX_ITERATIONS:
                previous = totals
                masses = weights * previous[firsts] * previous[seconds]
                totals = np.bincount(parents, masses, self.size + 1) + is_terminal
                if np.allclose(previous, totals, rtol=_RELATIVE_TOLERANCE, atol=0):
                    return weights, totals
                # An iteration that reaches new symbols is free, so that a deep grammar is not taken for a slow one.
                if np.count_nonzero(previous) == np.count_nonzero(totals):
                    iterations += 1
            weights = weights * _DAMPING

    def _expected_symbol_counts(self) -> Floats:
        """Return the expected number of times that each symbol occurs in the tree of a sentence."""
        to_children = (self._child_matrix(self._firsts) + self._child_matrix(self._seconds, ~self._is_unit)).T
        at_depth = (np.arange(self.size) == self.binary.start).astype(float)
        counts = at_depth.copy()
        for _ in range(self.size + _MAX_EXPECTATION_ITERATIONS):
            at_depth = to_children @ at_depth
            counts += at_depth
            if at_depth.sum() < _NEGLIGIBLE:
                break
        return counts

    def _child_matrix(self, children: Ints, selected: Flags | slice = slice(None)) -> Sparse:
        """Return P(child | parent) over the `selected` rules, given one child of every rule."""
        shape = (self.size, self.size)
        return sparse_matrix(self._parents[selected], children[selected], self._probabilities[selected], shape)

    def _closure(self, matrix: Sparse) -> Sparse:
        """Sum I + P + P² + ..., doubling the length of the chains in each iteration."""
        total = sparse.eye_array(self.size, format="csr")
        power = matrix
        while power.nnz:
            previous_nnz = total.nnz
            total = total + total @ power
            if total.nnz > MAX_CHAINS:
                cause = f"symbols can begin or end one another in over {MAX_CHAINS:,} ways, which is the limit."
                grammar = self.binary.grammar
                raise KikitoriError(cause, "Make the grammar smaller.", grammar.place_of(grammar.start).path)
            if total.nnz == previous_nnz and power.max() < _NEGLIGIBLE:
                break
            power = power @ power
        return total
