"""What merging needs of a model."""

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
    """From 1, and 0 for the top of each partial tree."""
    tops: Sequence[int]
    """For each word, the index of the top of its tree."""


@dataclass(frozen=True, slots=True)
class Links:
    scores: Floats
    """By word and head, where head 0 is the root. In natural logarithms, up to a constant for each word."""
    name: Callable[[Sequence[int]], Sequence[tuple[str, str]]]
    """Given the heads, the label and the UPOS of each word."""


class LinkModel(Protocol):
    kind: str

    def links(self, forests: Sequence[Forest]) -> list[Links]: ...

    def save(self, folder: Path) -> None: ...
