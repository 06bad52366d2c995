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
    """Its universal part of speech, such as NOUN."""
    xpos: str = ""
    """Its part of speech in UniDic, such as 名詞-普通名詞-一般."""
    head: int = 0
    """The number of the word that it depends on, from 1. The top of the tree has 0."""
    label: str = ""
    """Its relation to its head, such as nsubj."""
    phrase: int = 0
    """The number of the partial tree that it came from, from 1."""
    follows_pause: bool = False
    start: Seconds | None = None
    """Its start in the recording, in seconds. A word of a written text has None here, and in `end`."""
    end: Seconds | None = None
    features: str = ""
    """Its FEATS column, if it was read from CoNLL-U."""


@dataclass(frozen=True, slots=True)
class DependencyTree:
    """A sentence in which every word but one depends on another."""

    words: tuple[Node, ...]
    score: float = 0.0
    """The log10 probability of the links that joined its partial trees."""
    comments: tuple[str, ...] = ()
    """Its comment lines, if it was read from CoNLL-U."""

    @property
    def text(self) -> str:
        """The words, joined into one string."""
        return join_words(word.text for word in self.words)


def tops_of(heads: Sequence[int]) -> list[int] | None:
    """Return the index of the top of each word's tree, or None if there is a cycle. Heads count from 1; a top has 0."""
    tops = [-1] * len(heads)
    for start in range(len(heads)):
        path = [start]
        while tops[path[-1]] < 0 and heads[path[-1]]:
            path.append(heads[path[-1]] - 1)
            if len(path) > len(heads):
                return None
        top = path[-1] if tops[path[-1]] < 0 else tops[path[-1]]
        for index in path:
            tops[index] = top
    return tops
