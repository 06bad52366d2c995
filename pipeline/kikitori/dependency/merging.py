"""Joining partial trees: the top of each links to a word of another, or to the root. Word order constrains nothing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kikitori.dependency.links import Forest
from kikitori.types import Floats, Ints

# The score of a forbidden link. It is finite, so that it can be subtracted from itself.
_FORBIDDEN = -1e9
_MAX_SCORE = 1e4


class Merged(NamedTuple):
    """The one tree that merging made."""

    heads: list[int]
    """The number of each word's head, from 1. The top has 0."""
    score: float
    """The log10 probability of the new links."""


class _Contraction(NamedTuple):
    """A cycle that was contracted to one node, which follows the `rest` in the smaller graph."""

    cycle: Ints
    rest: Ints
    cycle_heads: Ints
    best_dependents: Ints
    """The node of the cycle that would best depend on each of the `rest`."""
    best_heads: Ints
    """The node of the cycle that each of the `rest` would best depend on."""


def merge(forest: Forest, scores: Floats, search: Callable[[Floats], Ints]) -> Merged:
    """Join a sentence's partial trees into one, given the `scores` of `Links`.

    `search` is one of `SEARCHES`. It gets the score of the best link from each tree to the root and to each tree, of
    shape (trees, trees + 1), and returns the column that each tree chooses.
    """
    tops, tree_of_word = np.unique(forest.tops, return_inverse=True)
    trees = np.arange(len(tops))
    log_probabilities = np.nan_to_num(scores[tops].astype(float)).clip(-_MAX_SCORE, _MAX_SCORE)
    log_probabilities[:, 1:][tree_of_word == trees[:, None]] = _FORBIDDEN  # no top links into the tree that it heads
    log_probabilities -= np.logaddexp.reduce(log_probabilities, axis=1, keepdims=True)

    # A target is 0 for the root, and otherwise the number of a tree, from 1.
    target_of_head = np.append(0, tree_of_word + 1)
    order = np.argsort(target_of_head, kind="stable")
    target_starts = np.searchsorted(target_of_head[order], np.arange(len(tops) + 1))
    targets = search(np.maximum.reduceat(log_probabilities[:, order], target_starts, axis=1))

    new_heads = np.where(target_of_head == targets[:, None], log_probabilities, -np.inf).argmax(axis=1)
    heads = np.array(forest.heads)
    heads[tops] = new_heads
    return Merged(heads.tolist(), float(log_probabilities[trees, new_heads].sum() / np.log(10)))


def greedy(scores: Floats) -> Ints:
    """Search as the paper does: from left to right, each tree takes the best link that leaves one tree possible."""
    targets = np.zeros(len(scores), np.int64)
    components = np.arange(len(scores) + 1)
    is_root_free = True
    for tree, row in enumerate(scores, 1):
        is_allowed = components != components[tree]
        is_allowed[0] = is_root_free
        target = np.where(is_allowed, row, -np.inf).argmax()
        targets[tree - 1] = target
        if target == 0:
            is_root_free = False
        components[components == components[tree]] = components[target]
    return targets


def exact(scores: Floats) -> Ints:
    """Find the best of all trees with one top, by the algorithm of Chu, Liu and Edmonds."""
    best = scores.argmax(axis=1)
    if np.count_nonzero(best == 0) == 1 and not _find_cycle(np.append(0, best)):
        return best
    graph = np.vstack([np.full(len(scores) + 1, _FORBIDDEN), scores])  # by dependent and head, with the root as node 0
    # If every link to the root costs more than all else can gain, the best tree has only one.
    graph[:, 0] -= 1 + len(scores) * np.ptp(scores[scores > _FORBIDDEN / 2])
    contractions = []
    while True:
        np.fill_diagonal(graph, -np.inf)
        heads = np.append(0, graph[1:].argmax(axis=1))
        cycle = _find_cycle(heads)
        if not cycle:
            break
        graph, contraction = _contract(graph, heads, np.array(cycle))
        contractions.append(contraction)
    for contraction in reversed(contractions):
        heads = _expand(heads, contraction)
    return heads[1:]


SEARCHES = {"exact": exact, "greedy": greedy}


def _contract(graph: Floats, heads: Ints, cycle: Ints) -> tuple[Floats, _Contraction]:
    """Return the graph with a cycle as its last node, and what is needed to undo that."""
    rest = np.setdiff1d(np.arange(len(graph)), cycle)
    leaving = graph[cycle][:, rest] - graph[cycle, heads[cycle], None]  # less the link that each would replace
    entering = graph[rest][:, cycle]
    smaller = np.block([[graph[rest][:, rest], entering.max(axis=1)[:, None]], [leaving.max(axis=0), np.zeros(1)]])
    best_dependents = cycle[leaving.argmax(axis=0)]
    best_heads = cycle[entering.argmax(axis=1)]
    return smaller, _Contraction(cycle, rest, heads[cycle], best_dependents, best_heads)


def _expand(contracted_heads: Ints, contraction: _Contraction) -> Ints:
    """Convert the heads in a contracted graph to those in the graph before."""
    cycle, rest, cycle_heads, best_dependents, best_heads = contraction
    heads_of_rest, head_of_cycle = contracted_heads[:-1], contracted_heads[-1]
    heads = np.zeros(len(cycle) + len(rest), np.int64)
    heads[rest] = np.where(heads_of_rest == len(rest), best_heads, np.append(rest, 0)[heads_of_rest])
    heads[cycle] = cycle_heads
    heads[best_dependents[head_of_cycle]] = rest[head_of_cycle]
    return heads


def _find_cycle(heads: Ints) -> list[int]:
    """Return the nodes of a cycle, or an empty list. Node 0 is the root."""
    head_of = heads.tolist()
    reached_from = [-1] + [0] * (len(heads) - 1)
    for start in range(1, len(heads)):
        path = []
        node = start
        while not reached_from[node]:
            reached_from[node] = start
            path.append(node)
            node = head_of[node]
        if reached_from[node] == start:
            return path[path.index(node) :]
    return []
