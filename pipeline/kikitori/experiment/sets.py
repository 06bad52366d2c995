"""The sets that systems are measured on, with their folds and shards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import xxhash

from kikitori.errors import KikitoriError
from kikitori.lm.corpus.reader import text_blocks
from kikitori.scoring.names import find_mentions
from kikitori.text.manifest import Utterance, read_manifest
from kikitori.text.normalize import letters_and_digits
from kikitori.text.tables import is_table_with

_DEFAULT_SHARD, _LARGEST_SHARD = 12, 16


@dataclass(frozen=True, slots=True)
class File:
    path: Path
    digest: str


@dataclass(frozen=True, slots=True)
class Fold:
    number: int
    count: int
    seed: int

    def holds(self, texts: Sequence[str]) -> list[bool]:
        """Sentences are dealt out evenly. Repeats of one stay together, or the other folds would give it away."""
        spellings = list(map(letters_and_digits, texts))
        own = set(shuffled(sorted(set(spellings) - {""}), self.seed)[self.number :: self.count])
        return [spelling in own if spelling else self.number == 0 for spelling in spellings]


def shuffled(texts: Sequence[str], seed: int) -> list[str]:
    return sorted(texts, key=lambda text: xxhash.xxh3_64_intdigest(text.encode(), seed))


def has_audio(path: Path) -> bool:
    return is_table_with(path, "audio")


def has_accents(path: Path) -> bool:
    return is_table_with(path, "accent")


def text_lines(path: Path) -> Iterator[str]:
    """The lines of a text, or the `text` column of a table, that hold any words."""
    return (line for block in text_blocks(path) for line in block.split("\n") if any(map(str.isalnum, line)))


def read_set(path: Path) -> list[Utterance]:
    """A manifest, or a text whose lines are numbered from 1."""
    if has_audio(path):
        utterances = read_manifest(path, required=("id", "audio", "text"))
        for own in utterances:
            try:
                find_mentions(own.text, own.names)
            except KikitoriError as error:
                raise error.at(path, own.line) from None
    else:
        utterances = [Utterance(str(number), path, line) for number, line in enumerate(text_lines(path), 1)]
    if not any(letters_and_digits(utterance.text) for utterance in utterances):
        raise KikitoriError("this set is empty: it has no sentence to measure on.", "Add some, with their text.", path)
    return utterances


def shards(recordings: Sequence[File]) -> Iterator[tuple[File, ...]]:
    """Content decides where one ends, so that a row added to a manifest leaves most shards as they were."""
    first = 0
    for end, recording in enumerate(recordings, 1):
        if int(recording.digest, 16) % _DEFAULT_SHARD == 0 or end in (first + _LARGEST_SHARD, len(recordings)):
            yield tuple(recordings[first:end])
            first = end
