"""Counts of how often one group of parts of speech follows another, inside an accent phrase and across a boundary."""

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.storage.bundled import BUNDLED_FOLDER
from kikitori.storage.files import PathLike, write_text
from kikitori.text.accent import MarkedText, read_labelled
from kikitori.text.encoding import read_blocks
from kikitori.text.tables import format_row, has_column, read_table
from kikitori.text.word_groups import GROUPS, SENTENCE_END, group_of
from kikitori.types import Floats

LABELS = "labels"
"""The name that stands in for a detector's where the boundaries come from labelled text."""
DETECTORS = ("network", "hmm", "combined", "pauses")
SIDES = ("inside", "boundary")
BOUNDARY_THRESHOLD = 0.5
"""The posterior probability from which a hard decision counts a boundary."""
BUNDLED = BUNDLED_FOLDER / "prosody/transitions.tsv"
MAIN_GROUPS = ("名詞", "動詞", "助詞", "副詞")
_INSIDE, _BOUNDARY = range(len(SIDES))
_SHAPE = (len(SIDES), len(GROUPS), len(GROUPS))
_COLUMNS = ("from", "to", *SIDES, "detector")
_PRIOR_COUNT = 2.0
_MIN_SHARE = 1e-3  # no word may be impossible on either side, however regular the counts
_MIN_TOTAL = 1e-9
_MAX_COUNT = 1e15


@dataclass(frozen=True, slots=True)
class Transitions:
    """The counts of part-of-speech bigrams from which a model of the kind "prosody" learns about boundaries."""

    counts: Floats
    """The counts, with the shape (side, group of the previous word, group of the next word)."""
    detector: str
    """The detector that found the boundaries, or "labels"."""

    @classmethod
    def count(cls, texts: Iterable[MarkedText], detector: str) -> "Transitions":
        """Count texts with their boundaries. A sentence's first word begins a phrase, and its end is inside one."""
        counts = np.zeros(_SHAPE)
        edge_group = GROUPS.index(SENTENCE_END)
        for text in texts:
            for sentence, posteriors in text.by_sentence():
                groups = [edge_group, *(group_of(word.key) for word in sentence), edge_group]
                inner_sides = [
                    _BOUNDARY if posterior >= BOUNDARY_THRESHOLD else _INSIDE for posterior in posteriors[1:]
                ]
                np.add.at(counts, ([_BOUNDARY, *inner_sides, _INSIDE], groups[:-1], groups[1:]), 1)
        return cls(counts, detector)

    @classmethod
    def read(cls, path: PathLike) -> "Transitions":
        """Count a labelled text, or read a table that `save` wrote."""
        head = next(read_blocks(path), "")
        if has_column(head, "accent"):
            return cls.count((marked for _, _, marked in read_labelled(path)), LABELS).validate(path)
        if not has_column(head, "inside"):
            cure = "Give a table with the columns text and accent, a model's transitions.tsv, or a manifest of speech."
            if has_column(head, "audio"):
                cure = "Pass it through kikitori.count_transitions, which finds them."
            raise KikitoriError("this file marks no boundaries.", cure, path)
        counts = np.zeros(_SHAPE)
        detector = None
        for row in read_table(path, required=_COLUMNS):
            try:
                previous = _parse_group(row["from"])
                following = _parse_group(row["to"])
                counts[:, previous, following] += [_parse_count(row[side]) for side in SIDES]
                detector = _parse_detector(row["detector"], detector)
            except KikitoriError as error:
                raise error.at(path, row.line) from None
        return cls(counts, detector or LABELS).validate(path)

    def validate(self, source: PathLike) -> "Transitions":
        """Return these counts, or raise an error about `source` if either side has no pair of words."""
        if not self._word_pair_totals.all():
            cause = "there is nothing to learn here: that takes joints of words both with and without a boundary."
            raise KikitoriError(cause, "Give some hundreds of whole sentences.", source)
        return self

    def save(self, path: PathLike) -> None:
        """Write a table with a row for each pair of groups that occurs."""
        lines = [format_row(_COLUMNS)]
        for previous, following in np.argwhere(self.counts.sum(axis=0)):
            counts = [f"{count:.15g}" for count in self.counts[:, previous, following]]
            lines.append(format_row([GROUPS[previous], GROUPS[following], *counts, self.detector]))
        write_text(path, "".join(lines))

    @property
    def boundary_rate(self) -> float:
        """The fraction of all pairs of adjacent words that have a boundary between them."""
        return float(self._word_pair_totals[_BOUNDARY] / self._word_pair_totals.sum())

    @property
    def _word_pair_totals(self) -> Floats:
        """The total of each side, without the edges of sentences."""
        is_word = np.array(GROUPS) != SENTENCE_END
        return self.counts[:, is_word][:, :, is_word].sum(axis=(1, 2))

    def boundary_shares(self) -> Floats:
        """Return the probability of a boundary between each pair of groups, with the shape (previous, next).

        A rare pair is smoothed toward what its two groups do with all others.
        """
        boundaries = self.counts[_BOUNDARY]
        totals = self.counts.sum(axis=0)
        overall = boundaries.sum() / totals.sum()
        after_group = _smooth_rate(boundaries.sum(axis=1), totals.sum(axis=1), overall)
        before_group = _smooth_rate(boundaries.sum(axis=0), totals.sum(axis=0), overall)
        odds = np.outer(after_group / (1 - after_group), before_group / (1 - before_group)) * (1 - overall) / overall
        return _smooth_rate(boundaries, totals, odds / (1 + odds)).clip(_MIN_SHARE, 1 - _MIN_SHARE)

    def main_probabilities(self) -> dict[str, dict[str, dict[str, float]]]:
        """Return the paper's tables 1 and 2: on each side, how likely each of four main groups is after each."""
        membership = np.array([[group.startswith(main) for group in GROUPS] for main in MAIN_GROUPS], float)
        after_main = membership @ self.counts
        tables = after_main @ membership.T / after_main.sum(axis=2, keepdims=True).clip(_MIN_TOTAL)
        return {
            side: {main: dict(zip(MAIN_GROUPS, row, strict=True)) for main, row in zip(MAIN_GROUPS, table, strict=True)}
            for side, table in zip(SIDES, tables.tolist(), strict=True)
        }


def _smooth_rate(boundaries: Floats, totals: Floats, prior: Floats | float) -> Floats:
    return (boundaries + _PRIOR_COUNT * prior) / (totals + _PRIOR_COUNT)


def _parse_group(cell: str) -> int:
    name = unicodedata.normalize("NFKC", cell)
    if name not in GROUPS:
        raise KikitoriError(f'there is no group called "{cell}".', f"Choose from: {' '.join(GROUPS)}")
    return GROUPS.index(name)


def _parse_count(cell: str) -> float:
    try:
        count = float(cell.replace(",", ""))
    except ValueError:
        count = math.nan
    if not 0 <= count < _MAX_COUNT:
        raise KikitoriError(f'"{cell}" is not a count.', "Write a number, of 0 or more.")
    return count


def _parse_detector(cell: str, earlier: str | None) -> str:
    """Parse a detector's name, which must be that of any `earlier` row."""
    name = unicodedata.normalize("NFKC", cell).lower()
    allowed = (earlier,) if earlier else (LABELS, *DETECTORS)
    if name not in allowed:
        cure = f"Write the same on every row, one of: {', '.join([LABELS, *DETECTORS])}."
        raise KikitoriError(f'the detector cannot be "{cell}".', cure)
    return name
