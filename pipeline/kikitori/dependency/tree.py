"""Words, and the links between them."""

from collections.abc import Sequence
from dataclasses import dataclass

from kikitori.transcript.hypothesis import join_words
from kikitori.types import Seconds


@dataclass(frozen=True, slots=True)
class Node:
    """A word of a dependency tree. Tags and labels are those of Universal Dependencies and UniDic."""

    text: str
    lemma: str = ""
    upos: str = ""
    xpos: str = ""
    head: int = 0
    """The number of the word that it depends on, from 1. The top of the tree has 0."""
    label: str = ""
    phrase: int = 0
    """The number of the partial tree that it came from, from 1."""
    follows_pause: bool = False
    start: Seconds | None = None
    end: Seconds | None = None
    features: str = ""
    """As CoNLL-U gave them."""


@dataclass(frozen=True, slots=True)
class DependencyTree:
    """A sentence in which every word but one depends on another."""

    words: tuple[Node, ...]
    score: float = 0.0
    """The log10 probability of the links that joined its partial trees."""
    comments: tuple[str, ...] = ()
    """As CoNLL-U gave them."""

    @property
    def text(self) -> str:
        return join_words(word.text for word in self.words)


def tops_of(heads: Sequence[int]) -> list[int] | None:
    """For each word, the index of the one at the top of its tree, where a head is 0. None if there is a cycle."""
    tops = [-1] * len(heads)
    for first in range(len(heads)):
        path = [first]
        while tops[path[-1]] < 0 and heads[path[-1]]:
            path.append(heads[path[-1]] - 1)
            if len(path) > len(heads):
                return None
        top = max(tops[path[-1]], path[-1] if tops[path[-1]] < 0 else -1)
        for index in path:
            tops[index] = top
    return tops
