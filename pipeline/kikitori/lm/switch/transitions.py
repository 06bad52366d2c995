"""How often one group of parts of speech follows another, inside an accent phrase and across a boundary."""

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
DETECTORS = ("network", "hmm", "combined", "pauses")
SIDES = ("inside", "boundary")
BUNDLED = BUNDLED_FOLDER / "prosody/transitions.tsv"
MAIN_GROUPS = ("名詞", "動詞", "助詞", "副詞")
_COLUMNS = ("from", "to", *SIDES, "detector")
_PRIOR_COUNT = 2.0
# No word may be impossible on either side, however regular the counts.
_MIN_SHARE = 1e-3


@dataclass(frozen=True, slots=True)
class Transitions:
    """What a model of the kind "prosody" learns about boundaries."""

    counts: Floats
    """By side, by the group before, and by the group after."""
    detector: str
    """The one that found the boundaries, or "labels"."""

    @classmethod
    def count(cls, texts: Iterable[MarkedText], detector: str) -> "Transitions":
        """A sentence's first word begins a phrase, and its end closes the last one."""
        counts, edge = np.zeros((len(SIDES), len(GROUPS), len(GROUPS))), GROUPS.index(SENTENCE_END)
        for text in texts:
            for sentence, boundaries in text.by_sentence():
                groups = [edge, *(group_of(word.key) for word in sentence), edge]
                sides = [1, *(int(own >= 0.5) for own in boundaries[1:]), 0]
                np.add.at(counts, (sides, groups[:-1], groups[1:]), 1)
        return cls(counts, detector)

    @classmethod
    def read(cls, path: PathLike) -> "Transitions":
        """From labelled text, or from a table that `save` wrote."""
        head = next(read_blocks(path), "")
        if has_column(head, "accent"):
            return cls.count((marked for _, _, marked in read_labelled(path)), LABELS).checked(path)
        if not has_column(head, "inside"):
            cure = "Give a table with the columns text and accent, a model's transitions.tsv, or a manifest of speech."
            if has_column(head, "audio"):
                cure = "Pass it through kikitori.count_transitions, which finds them."
            raise KikitoriError("this file marks no boundaries.", cure, path)
        counts, detectors = np.zeros((len(SIDES), len(GROUPS), len(GROUPS))), set[str]()
        for row in read_table(path, required=_COLUMNS):
            try:
                counts[:, _group(row["from"]), _group(row["to"])] += [_count(row[side]) for side in SIDES]
                detectors.add(_detector(row["detector"], detectors))
            except KikitoriError as error:
                raise error.at(path, row.line) from None
        return cls(counts, min(detectors, default=LABELS)).checked(path)

    def checked(self, source: PathLike) -> "Transitions":
        if not self._inner_totals.all():
            cause = "there is nothing to learn here: that takes joints of words both with and without a boundary."
            raise KikitoriError(cause, "Give some hundreds of whole sentences.", source)
        return self

    def save(self, path: PathLike) -> None:
        rows = (
            [GROUPS[before], GROUPS[after], *(f"{own:.15g}" for own in self.counts[:, before, after]), self.detector]
            for before, after in np.argwhere(self.counts.sum(axis=0))
        )
        write_text(path, "".join(map(format_row, [_COLUMNS, *rows])))

    @property
    def usual_share(self) -> float:
        """That of boundaries among all joints of two words."""
        return float(self._inner_totals[1] / self._inner_totals.sum())

    @property
    def _inner_totals(self) -> Floats:
        inner = np.array(GROUPS) != SENTENCE_END
        return self.counts[:, inner][:, :, inner].sum(axis=(1, 2))

    def boundary_shares(self) -> Floats:
        """For each pair of groups. A rare pair is drawn toward what its two groups do with all others."""
        across, totals = self.counts[1], self.counts.sum(axis=0)
        overall = across.sum() / totals.sum()
        after, before = (_smoothed(across.sum(axis), totals.sum(axis), overall) for axis in (1, 0))
        odds = np.outer(after / (1 - after), before / (1 - before)) * (1 - overall) / overall
        return _smoothed(across, totals, odds / (1 + odds)).clip(_MIN_SHARE, 1 - _MIN_SHARE)

    def main_probabilities(self) -> dict[str, dict[str, dict[str, float]]]:
        """The paper's tables 1 and 2: on each side, how likely each of four main groups is after each."""
        members = np.array([[group.startswith(main) for group in GROUPS] for main in MAIN_GROUPS], float)
        tables = members @ self.counts @ members.T / (members @ self.counts).sum(axis=2, keepdims=True).clip(1e-9)
        return {
            side: {main: dict(zip(MAIN_GROUPS, row, strict=True)) for main, row in zip(MAIN_GROUPS, table, strict=True)}
            for side, table in zip(SIDES, tables.tolist(), strict=True)
        }


def _smoothed(across: Floats, totals: Floats, prior: Floats | float) -> Floats:
    return (across + _PRIOR_COUNT * prior) / (totals + _PRIOR_COUNT)


def _group(written: str) -> int:
    if (name := unicodedata.normalize("NFKC", written)) not in GROUPS:
        raise KikitoriError(f'there is no group called "{written}".', f"Choose from: {' '.join(GROUPS)}")
    return GROUPS.index(name)


def _count(written: str) -> float:
    try:
        count = float(written.replace(",", ""))
    except ValueError:
        count = math.nan
    if not 0 <= count < 1e15:
        raise KikitoriError(f'"{written}" is not a count.', "Write a number, of 0 or more.")
    return count


def _detector(written: str, earlier: set[str]) -> str:
    if (name := unicodedata.normalize("NFKC", written).lower()) not in (earlier or (LABELS, *DETECTORS)):
        cure = f"Write the same on every row, one of: {', '.join([LABELS, *DETECTORS])}."
        raise KikitoriError(f'the detector cannot be "{written}".', cure)
    return name
