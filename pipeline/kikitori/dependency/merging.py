"""Joining partial trees: the top of each links to a word of another, or to the root. Word order constrains nothing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kikitori.dependency.links import Forest
from kikitori.types import Floats, Ints

_NEVER = -1e9


class Merged(NamedTuple):
    heads: list[int]
    score: float
    """The log10 probability of the new links."""


def merge(forest: Forest, scores: Floats, search: Callable[[Floats], Ints]) -> Merged:
    """`search` is given the best link from each tree to the root and to each tree, and chooses among those."""
    tops, tree_of = np.unique(forest.tops, return_inverse=True)
    rows = np.nan_to_num(scores[tops].astype(float)).clip(-1e4, 1e4)
    rows[:, 1:][tree_of == np.arange(len(tops))[:, None]] = _NEVER
    rows -= np.logaddexp.reduce(rows, axis=1, keepdims=True)
    owners = np.append(0, tree_of + 1)
    order = np.argsort(owners, kind="stable")
    targets = search(np.maximum.reduceat(rows[:, order], np.searchsorted(owners[order], np.arange(len(tops) + 1)), 1))
    chosen = np.where(owners == targets[:, None], rows, -np.inf).argmax(axis=1)
    heads = np.array(forest.heads)
    heads[tops] = chosen
    return Merged(heads.tolist(), float(rows[np.arange(len(tops)), chosen].sum() / np.log(10)))


def greedy(scores: Floats) -> Ints:
    """The paper's search: from left to right, each tree takes the best link that still leaves one tree possible."""
    chosen, groups = np.zeros(len(scores), np.int64), np.arange(len(scores) + 1)
    is_root_free = True
    for tree, row in enumerate(scores, 1):
        is_open = groups != groups[tree]
        is_open[0] = is_root_free
        chosen[tree - 1] = target = np.where(is_open, row, -np.inf).argmax()
        is_root_free &= bool(target)
        groups[groups == groups[tree]] = groups[target]
    return chosen


def exact(scores: Floats) -> Ints:
    """The best of all trees with one top, by the algorithm of Chu, Liu and Edmonds."""
    best = scores.argmax(axis=1)
    if np.count_nonzero(best == 0) == 1 and not _cycle(np.append(0, best)):
        return best
    graph = np.vstack([np.full(len(scores) + 1, _NEVER), scores])
    # If every link to the root costs more than all else can gain, the best tree has only one.
    graph[:, 0] -= 1 + len(scores) * np.ptp(scores[scores > _NEVER / 2])
    undoing = []
    while True:
        np.fill_diagonal(graph, -np.inf)
        heads = np.append(0, graph[1:].argmax(axis=1))
        if not (found := _cycle(heads)):
            break
        cycle, rest = np.array(found), np.setdiff1d(np.arange(len(graph)), found)
        leaving, entering = graph[cycle][:, rest] - graph[cycle, heads[cycle], None], graph[rest][:, cycle]
        undoing.append((cycle, rest, heads[cycle], cycle[leaving.argmax(axis=0)], cycle[entering.argmax(axis=1)]))
        graph = np.block([[graph[rest][:, rest], entering.max(axis=1)[:, None]], [leaving.max(axis=0), np.zeros(1)]])
    for cycle, rest, inner, leaver, entered in reversed(undoing):
        outer, heads = heads, np.zeros(len(cycle) + len(rest), np.int64)
        heads[rest] = np.where(outer[:-1] == len(rest), entered, np.append(rest, 0)[outer[:-1]])
        heads[cycle] = inner
        heads[leaver[outer[-1]]] = rest[outer[-1]]
    return heads[1:]


SEARCHES = {"exact": exact, "greedy": greedy}


def _cycle(heads: Ints) -> list[int]:
    links, seen_from = heads.tolist(), [-1] + [0] * (len(heads) - 1)
    for first in range(1, len(links)):
        path, node = [], first
        while not seen_from[node]:
            seen_from[node] = first
            path.append(node)
            node = links[node]
        if seen_from[node] == first:
            return path[path.index(node) :]
    return []
