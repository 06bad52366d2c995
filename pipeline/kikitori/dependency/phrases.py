"""Partial trees: from the general phrase grammar, or from those that a recogniser's grammar gave."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from kikitori.dependency.links import Forest
from kikitori.dependency.tree import Node, tops_of
from kikitori.grammar.formats.jsgf import read_jsgf
from kikitori.grammar.parsing.chart import MAX_WORDS, Chart, Leaf
from kikitori.grammar.parsing.parser import Parser
from kikitori.grammar.tree import Tree

_Classes: TypeAlias = tuple[tuple[int, float], ...]
"""Those of a word, each with its cost."""
GRAMMAR = Path(__file__).with_suffix(".jsgf")
_FUNCTION_WORDS = ("助詞", "助動詞", "補助記号")


def general_forest(words: Sequence[Node]) -> Forest:
    """Each stretch between pauses is covered by its fewest phrases. A word that is in none stands alone."""
    heads, classes = [0] * len(words), tuple(_classes(word.text, word.xpos) for word in words)
    cuts = [
        index
        for index, word in enumerate(words)
        if word.follows_pause or index % MAX_WORDS == 0 or not _can_meet(classes[index - 1], classes[index])
    ]
    for first, end in pairwise([*cuts, len(words)]):
        for start, tree in _phrases(classes[first:end]):
            for index, head in links_in(tree, first + start, words):
                heads[index] = head + 1
    return forest_of(words, heads)


def forest_of(words: Sequence[Node], heads: Sequence[int]) -> Forest:
    tops = tops_of(heads)
    assert tops is not None
    return Forest(words, heads, tops)


def links_in(
    tree: Tree, first: int, words: Sequence[Node], word_of: Callable[[int], int] = lambda leaf: leaf
) -> Iterator[tuple[int, int]]:
    """Pairs of the indices of a word and its head, where the tree's leaves are counted from `first`.

    Each child depends on the one that its rule marks as the head. Where none is marked, that is the last child that is
    not a function word, nor a verb that only helps the one before.
    """
    nodes = list(tree)
    leaf, tops = first + sum(not node.children for node in nodes), list[int]()
    for node in reversed(nodes):
        if not node.children:
            tops.append(word_of(leaf := leaf - 1))
            continue
        own = [tops.pop() for _ in node.children]
        marked = [index for index, child in zip(own, node.children, strict=True) if child.is_head] or own
        head = next((index for index in reversed(marked) if len(marked) == 1 or _can_head(words, index)), marked[0])
        yield from ((index, head) for index in own if index != head)
        tops.append(head)


def _can_head(words: Sequence[Node], index: int) -> bool:
    word, before = words[index], words[index - 1]
    is_helping = (
        index > 0 and word.xpos.startswith("動詞-非自立") and ("接続助詞" in before.xpos or "サ変可能" in before.xpos)
    )
    return not is_helping and not word.xpos.startswith(_FUNCTION_WORDS)


@cache
def _parser() -> Parser:
    return Parser(read_jsgf(GRAMMAR, is_spoken=False))


@lru_cache(maxsize=1 << 16)
def _classes(text: str, xpos: str) -> _Classes:
    """A class that names the word itself fits better than one that names only its tag."""
    parts = xpos.split("-")
    tags = ["-".join(parts[:count]) for count in range(1, len(parts) + 1)]
    keys = [*((tag, 5.0) for tag in tags), *((f"{tag}.{text}", 0.0) for tag in tags)]
    return tuple((leaf.symbol, cost) for key, cost in keys for leaf in _parser().leaves(key, 0, 1))


@lru_cache(maxsize=1 << 14)
def _can_meet(before: _Classes, after: _Classes) -> bool:
    """Cutting wherever no phrase can go on leaves short runs, most of which have been parsed before."""
    return any((a, b) in _parser().binary.neighbours for a, _ in before for b, _ in after)


@lru_cache(maxsize=1 << 12)
def _phrases(run: tuple[_Classes, ...]) -> list[tuple[int, Tree]]:
    leaves = (Leaf(at, at + 1, symbol, "", cost) for at, own in enumerate(run) for symbol, cost in own)
    chart = Chart(_parser().binary, leaves, len(run))
    return [(piece.start, chart.tree(piece)) for piece in chart.pieces if piece.end - piece.start > 1]
