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
"""The grammar's word classes that a word belongs to, each with its cost."""
GRAMMAR = Path(__file__).with_suffix(".jsgf")
_FUNCTION_WORDS = ("助詞", "助動詞", "補助記号")
# A class that names the word itself fits better than one that names only its tag.
_TAG_ONLY_COST = 5.0


def general_forest(words: Sequence[Node]) -> Forest:
    """Cover each stretch between pauses with the fewest phrases of the general grammar. Other words stand alone."""
    heads = [0] * len(words)
    classes = tuple(_word_classes(word.text, word.xpos) for word in words)
    # Cutting wherever no phrase can go on leaves short runs, most of which have been parsed before.
    cuts = [
        index
        for index, word in enumerate(words)
        if word.follows_pause or index % MAX_WORDS == 0 or not _can_adjoin(classes[index - 1], classes[index])
    ]
    for run_start, run_end in pairwise([*cuts, len(words)]):
        for offset, tree in _parse_run(classes[run_start:run_end]):
            for index, head in links_in(tree, run_start + offset, words):
                heads[index] = head + 1
    return forest_of(words, heads)


def forest_of(words: Sequence[Node], heads: Sequence[int]) -> Forest:
    """Make a forest from heads that have no cycle."""
    tops = tops_of(heads)
    assert tops is not None
    return Forest(words, heads, tops)


def links_in(
    tree: Tree, first_leaf: int, words: Sequence[Node], word_of: Callable[[int], int] = lambda leaf: leaf
) -> Iterator[tuple[int, int]]:
    """Yield the indices of each word and its head in a phrase-structure tree, whose leaves count from `first_leaf`.

    Each child depends on the one that its rule marks as the head. Where none is marked, that is the last child that is
    not a function word, nor a verb that only helps the one before.
    """
    nodes = list(tree)
    leaf = first_leaf + sum(not node.children for node in nodes)
    stack: list[int] = []  # the head word of each subtree whose parent is still to come
    for node in reversed(nodes):
        if not node.children:
            leaf -= 1
            stack.append(word_of(leaf))
            continue
        child_heads = [stack.pop() for _ in node.children]
        marked = [index for index, child in zip(child_heads, node.children, strict=True) if child.is_head]
        head = _choose_head(marked or child_heads, words)
        yield from ((index, head) for index in child_heads if index != head)
        stack.append(head)


def _choose_head(candidates: list[int], words: Sequence[Node]) -> int:
    for index in reversed(candidates[1:]):
        if _can_head(words, index):
            return index
    return candidates[0]


def _can_head(words: Sequence[Node], index: int) -> bool:
    xpos = words[index].xpos
    if index > 0 and xpos.startswith("動詞-非自立"):
        previous_xpos = words[index - 1].xpos
        is_auxiliary = "接続助詞" in previous_xpos or "サ変可能" in previous_xpos  # as in 見ている and 勉強する
        return not is_auxiliary
    return not xpos.startswith(_FUNCTION_WORDS)


@cache
def _parser() -> Parser:
    return Parser(read_jsgf(GRAMMAR, is_spoken=False))


@lru_cache(maxsize=1 << 16)
def _word_classes(text: str, xpos: str) -> _Classes:
    levels = xpos.split("-")
    tags = ["-".join(levels[:count]) for count in range(1, len(levels) + 1)]
    terminals = [*((tag, _TAG_ONLY_COST) for tag in tags), *((f"{tag}.{text}", 0.0) for tag in tags)]
    return tuple((leaf.symbol, cost) for terminal, cost in terminals for leaf in _parser().leaves(terminal, 0, 1))


@lru_cache(maxsize=1 << 14)
def _can_adjoin(before: _Classes, after: _Classes) -> bool:
    """Return whether any phrase can hold these two words side by side."""
    return any((left, right) in _parser().binary.adjacent_classes for left, _ in before for right, _ in after)


@lru_cache(maxsize=1 << 12)
def _parse_run(run: tuple[_Classes, ...]) -> list[tuple[int, Tree]]:
    """Return the start and the tree of each phrase that has more than one word."""
    leaves = (Leaf(index, index + 1, symbol, "", cost) for index, classes in enumerate(run) for symbol, cost in classes)
    chart = Chart(_parser().binary, leaves, len(run))
    return [(piece.start, chart.tree(piece)) for piece in chart.partial_parses if piece.end - piece.start > 1]
