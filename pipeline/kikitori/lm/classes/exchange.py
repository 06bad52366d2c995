"""Exchange clustering: the classes that make a class bigram of the text likeliest, by moving one word at a time.

Throughout, `pairs` counts how often each word (a row) comes before each other, and each marker keeps a class to itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kikitori import _native
from kikitori.lm.ngram.model import MARKERS
from kikitori.progress import progress
from kikitori.types import Ints

_MAX_PASSES = 20
_MIN_GAIN_PER_WORD = 3e-4
_BATCH_SIZE = 2000  # Ctrl-C takes effect between batches
_MARKER_COUNT = len(MARKERS)


class _MovableNodes(NamedTuple):
    """Nodes in the order in which they move, and the range of classes that they choose from."""

    nodes: Ints
    first_class: int
    class_count: int


def exchange_tied(pairs: sparse.csr_array, class_count: int, seed: int) -> Ints:
    """Return one class for each word, which serves in every role."""
    order = _sort_by_frequency(pairs.sum(axis=1), seed)
    return _optimize(pairs, _initial_classes(order, class_count), [_MovableNodes(order, _MARKER_COUNT, class_count)])


def exchange_untied(pairs: sparse.csr_array, from_count: int, to_count: int, seed: int) -> tuple[Ints, Ints]:
    """Return each word's from-class and to-class. A word is two nodes: one only precedes, and one only follows."""
    word_count = pairs.shape[0]
    to_offset = _MARKER_COUNT + from_count
    order = _sort_by_frequency(pairs.sum(axis=1), seed)
    classes = np.concatenate([_initial_classes(order, from_count), to_offset + _initial_classes(order, to_count)])
    from_nodes = _MovableNodes(order, _MARKER_COUNT, from_count)
    to_nodes = _MovableNodes(word_count + order, to_offset + _MARKER_COUNT, to_count)
    classes = _optimize(_to_bipartite(pairs), classes, [from_nodes, to_nodes])
    return classes[:word_count], classes[word_count:] - to_offset


def exchange_histories(pairs: sparse.csr_array, class_count: int, to_classes: Ints, seed: int) -> Ints:
    """Return classes for the earlier word of each pair, given the `to_classes` of the later one."""
    order = _sort_by_frequency(pairs.sum(axis=0) + pairs.sum(axis=1), seed)
    classes = np.concatenate([_initial_classes(order, class_count), _MARKER_COUNT + class_count + to_classes])
    classes = _optimize(_to_bipartite(pairs), classes, [_MovableNodes(order, _MARKER_COUNT, class_count)])
    return classes[: len(to_classes)]


def _sort_by_frequency(counts: Ints, seed: int) -> Ints:
    """Return the words without the markers, the commonest first, with ties broken at random."""
    words = _MARKER_COUNT + np.random.default_rng(seed).permutation(len(counts) - _MARKER_COUNT)
    return words[np.argsort(-counts[words], kind="stable")]


def _initial_classes(order: Ints, class_count: int) -> Ints:
    """Assign the words round-robin, which ends better than a class for each common word and one for the rest."""
    classes = np.arange(_MARKER_COUNT + len(order))
    classes[order] = _MARKER_COUNT + np.arange(len(order)) % class_count
    return classes


def _to_bipartite(pairs: sparse.csr_array) -> sparse.csr_array:
    """Return the counts over twice the nodes: each word as the earlier of a pair, and then each as the later."""
    zeros = sparse.csr_array(pairs.shape, dtype=pairs.dtype)
    return sparse.block_array([[None, pairs], [zeros, None]], format="csr")


def _to_native(matrix: sparse.csr_array) -> dict[str, Ints]:
    return {
        "first": matrix.indptr.astype("u4"),
        "nodes": matrix.indices.astype("u4"),
        "counts": matrix.data.astype("u4"),
    }


def _optimize(pairs: sparse.csr_array, classes: Ints, groups: Sequence[_MovableNodes]) -> Ints:
    """Move nodes between classes until a pass gains little. The groups, which are of one size, take turns."""
    following = _to_native(pairs)
    preceding = _to_native(pairs.T.tocsr())
    exchange = _native.Exchange(following, preceding, classes.astype("u4"), int(classes.max()) + 1)
    group_size = len(groups[0].nodes)
    with progress("Clustering", _MAX_PASSES * group_size) as advance:
        for _ in range(_MAX_PASSES):
            gain = 0.0
            for start in range(0, group_size, _BATCH_SIZE):
                for nodes, first_class, class_count in groups:
                    batch = nodes[start : start + _BATCH_SIZE].astype("u4")
                    gain += exchange.improve(batch, first_class, first_class + class_count)
                advance(min(_BATCH_SIZE, group_size - start))
            if gain < _MIN_GAIN_PER_WORD * pairs.sum():
                break
    return exchange.classes().astype(np.int64)
