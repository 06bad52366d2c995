"""The fewest edits that turn a reference into a hypothesis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rapidfuzz.distance import Levenshtein


@dataclass(frozen=True, slots=True)
class ErrorCounts:
    reference_length: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @classmethod
    def between(cls, reference: Sequence[str], hypothesis: Sequence[str]) -> "ErrorCounts":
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
        return self.substitutions + self.deletions + self.insertions

    @property
    def error_rate(self) -> float:
        """Against an empty reference, each insertion counts in full."""
        return self.errors / max(self.reference_length, 1)

    @property
    def accuracy(self) -> float:
        """(N - S - D - I) / N, which is negative when there are more errors than units."""
        return 1 - self.error_rate


def paired(reference: Sequence[str], hypothesis: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each unit with its partner, which is empty for a deletion or an insertion."""
    for step in Levenshtein.opcodes(reference, hypothesis):
        said, heard = reference[step.src_start : step.src_end], hypothesis[step.dest_start : step.dest_end]
        yield from zip_longest(said, heard, fillvalue="")
