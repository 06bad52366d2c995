"""The interface between a model of links and the merging of partial trees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from kikitori.dependency.tree import Node
from kikitori.types import Floats


class Forest(NamedTuple):
    """A sentence as partial trees."""

    words: Sequence[Node]
    heads: Sequence[int]
    """The number of each word's head, from 1. The top of each partial tree has 0."""
    tops: Sequence[int]
    """The index, from 0, of the top of each word's tree."""


@dataclass(frozen=True, slots=True)
class Links:
    """A model's scores for the possible links of one sentence."""

    scores: Floats
    """Natural log probabilities, up to a constant for each word, of shape (words, words + 1). Head 0 is the root."""
    label_words: Callable[[Sequence[int]], Sequence[tuple[str, str]]]
    """A function from the chosen heads to the label and the UPOS of each word."""


class LinkModel(Protocol):
    """A model that scores and labels the links between words."""

    kind: str

    def links(self, forests: Sequence[Forest]) -> list[Links]:
        """Score the possible links of each sentence."""

    def save(self, folder: Path) -> None:
        """Write the model's files into a folder that exists."""
