"""The interface of a writer."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from kikitori.transcript.hypothesis import Word
from kikitori.transcript.segment import Segment


@dataclass(frozen=True, slots=True)
class Transcript:
    """The segments of one recording. They may still be on their way, so a writer reads them only once."""

    id: str
    segments: Iterable[Segment]

    def words(self) -> Iterator[Word]:
        """Yield the best words of each segment in turn."""
        return (word for segment in self.segments for word in segment.words)


Writer: TypeAlias = Callable[[Iterable[Transcript]], Iterator[str]]
"""Yields the text of an output file, each part as soon as the segments allow."""
