"""The Levenshtein alignment of a reference with a hypothesis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rapidfuzz.distance import Levenshtein


@dataclass(frozen=True, slots=True)
class ErrorCounts:
    """The length of a reference (N), and the fewest edits (S, D and I) that turn it into a hypothesis."""

    reference_length: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @classmethod
    def between(cls, reference: Sequence[str], hypothesis: Sequence[str]) -> "ErrorCounts":
        """Align two sequences of units, and count the edits."""
        edits = [edit.tag for edit in Levenshtein.editops(reference, hypothesis)]
        return cls(len(reference), edits.count("replace"), edits.count("delete"), edits.count("insert"))

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(
            self.reference_length + other.reference_length,
            self.substitutions + other.substitutions,
            self.deletions + other.deletions,
            self.insertions + other.insertions,
        )

    @property
    def errors(self) -> int:
        """The number of edits, S + D + I."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def error_rate(self) -> float:
        """The errors per unit of the reference. Against an empty reference, each insertion counts in full."""
        return self.errors / max(self.reference_length, 1)

    @property
    def accuracy(self) -> float:
        """The share (N - S - D - I) / N, which is negative when there are more errors than units."""
        return 1 - self.error_rate


def align_units(reference: Sequence[str], hypothesis: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield the aligned (reference, hypothesis) units. One of the two is empty in an insertion or a deletion."""
    for block in Levenshtein.opcodes(reference, hypothesis):
        reference_units = reference[block.src_start : block.src_end]
        hypothesis_units = hypothesis[block.dest_start : block.dest_end]
        yield from zip_longest(reference_units, hypothesis_units, fillvalue="")
