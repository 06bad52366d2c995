"""The probability that a word ends between two letters: pointwise logistic regression, as in KyTea."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from zlib import crc32

import numpy as np

from kikitori.names.morphemes import LATIN, Morpheme
from kikitori.storage.bundled import BUNDLED_FOLDER
from kikitori.types import Flags, Floats, Ints

BUNDLED = BUNDLED_FOLDER / "names/boundaries.npz"
TABLE_BITS = 18
STEP = 1 / 32
"""Of the stored weights, which are bytes."""
DICTIONARY_FEATURES = 6
"""So many of the last features come from MeCab's analysis."""
_WINDOW = 3
_SCRIPT_STARTS = np.array([1, 0x3A, 0x3005, 0x3006, 0x3041, 0x30A1, 0x3100])
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_ADAPTING_STEPS, _ADAPTING_RATE = 4, 0.3


@dataclass(frozen=True, slots=True)
class Gaps:
    """The places between the letters of some names, one name after another."""

    features: Ints
    """A column for each place."""
    is_settled: Flags
    """Marks, digits and Latin words leave no choice."""
    is_cut: Flags
    """In the analysis that was given."""
    firsts: list[int]
    """Of each name, and one past the last."""

    @classmethod
    def of(cls, names: Sequence[Sequence[Morpheme]]) -> "Gaps":
        margin = Morpheme("\0" * _WINDOW, "", "")
        pieces = [margin, *(piece for name in names for piece in (*name, margin))]
        letters = np.frombuffer("".join([piece.text for piece in pieces]).encode("utf-32-le"), np.uint32)
        sizes = np.array([len(piece.text) for piece in pieces])
        owners = np.repeat(np.arange(len(pieces)), sizes)
        places = np.flatnonzero((letters[:-1] > 0) & (letters[1:] > 0)) + 1
        left, right = owners[places - 1], owners[places]
        is_cut, before = left != right, places - (np.cumsum(sizes) - sizes)[left]

        scripts = np.searchsorted(_SCRIPT_STARTS, letters, "right")
        templates = [
            [row[places + offset] for offset in range(first, first + size)]
            for row, longest in ((letters, 3), (scripts, 4))
            for size in range(1, longest + 1)
            for first in range(-min(size + 1, _WINDOW), min(2, _WINDOW - size + 1))
        ]
        kinds, lengths = np.array([_number(piece.kind) for piece in pieces]), sizes.clip(max=6)
        templates += [
            [is_cut, scripts[places - 1], scripts[places]],
            [is_cut, kinds[left], kinds[right]],
            [is_cut, kinds[left], lengths[left], before.clip(max=6)],
            [is_cut, kinds[right], lengths[right]],
            [is_cut, letters[places - 1], before == 1],
            [is_cut, letters[places], owners[places + 1] != right],
        ]
        is_spelled = np.array([piece.kind == LATIN or piece.text[0].isdigit() for piece in pieces])
        has_gap = np.array([bool(piece.gap) for piece in pieces])
        is_settled = is_spelled[left] | is_spelled[right] | (is_cut & has_gap[right])
        counts = [sum([len(piece.text) for piece in name]) - 1 for name in names]
        features = np.array([_hash(number, columns) for number, columns in enumerate(templates)])
        return cls(features, is_settled, is_cut, np.cumsum([0, *counts]).tolist())

    def cuts(self, flags: Flags) -> list[tuple[int, ...]]:
        """For each name, the numbers of letters after which there is a flag."""
        places = np.flatnonzero(flags)
        bounds = np.searchsorted(places, self.firsts)
        letters = (places + 1 - np.repeat(self.firsts[:-1], np.diff(bounds))).tolist()
        return [tuple(letters[first:end]) for first, end in zip(bounds.tolist(), bounds[1:].tolist(), strict=False)]

    def flags(self, cuts: Sequence[Sequence[int]]) -> Flags:
        flags = np.zeros(len(self.is_cut), bool)
        flags[[first + cut - 1 for first, own in zip(self.firsts, cuts, strict=False) for cut in own]] = True
        return flags


@dataclass(frozen=True, slots=True)
class BoundaryModel:
    weights: Floats

    def probabilities(self, gaps: Gaps) -> Floats:
        scores = sum(self.weights[row] for row in gaps.features)
        return np.where(gaps.is_settled, gaps.is_cut, 0.5 + 0.5 * np.tanh(scores / 2))

    def adapted(self, gaps: Gaps, answers: Flags, is_answered: Flags) -> "BoundaryModel":
        """Trained a little further on some of the places. Only those that it gets wrong move it: agreeing with itself
        would make it sure of everything, and leave nothing to sample.
        """
        model = BoundaryModel(self.weights.copy())
        for _ in range(_ADAPTING_STEPS):
            errors = (answers - model.probabilities(gaps)) * is_answered
            wrong = np.flatnonzero(np.abs(errors) > 0.5)
            features = gaps.features[:, wrong].ravel()
            # A feature that many places share is too general to take the blame.
            uses = np.bincount(gaps.features.ravel(), None, len(self.weights))[features]
            np.add.at(model.weights, features, _ADAPTING_RATE * np.tile(errors[wrong], len(gaps.features)) / uses)
        return model


@cache
def general_boundaries() -> BoundaryModel:
    with np.load(BUNDLED, allow_pickle=False) as arrays:
        return BoundaryModel(arrays["weights"].astype(np.float32) * np.float32(STEP))


@lru_cache(maxsize=1024)
def _number(kind: str) -> int:
    return crc32(kind.encode())


def _hash(template: int, columns: Sequence[Ints | Flags]) -> Ints:
    value = np.full(len(columns[0]), template + 1, np.uint64)
    for column in columns:
        value = ((value << np.uint64(21)) ^ (value >> np.uint64(43)) ^ column.astype(np.uint64)) * _MIXER
    return (value >> np.uint64(64 - TABLE_BITS)).astype(np.int32)
