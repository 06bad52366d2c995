"""The probability that a word ends between two letters: pointwise logistic regression, as in KyTea."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from zlib import crc32

import numpy as np

from kikitori.names.morphemes import LATIN, Morpheme
from kikitori.storage.bundled import BUNDLED_FOLDER
from kikitori.types import Flags, Floats, Ints

BUNDLED = BUNDLED_FOLDER / "names/boundaries.npz"
TABLE_BITS = 18
QUANTISATION_STEP = 1 / 32
"""The quantisation step of the stored weights, which are bytes."""
DICTIONARY_FEATURES = 6
"""The number of features, at the end, that come from MeCab's analysis."""
_WINDOW = 3
_MAX_LETTER_NGRAM = 3
_MAX_SCRIPT_NGRAM = 4
_MAX_COUNTED_LETTERS = 6
# The first code points of digits, Latin letters, 々, other marks, hiragana, katakana and kanji. Padding is below all.
_SCRIPT_STARTS = np.array([1, 0x3A, 0x3005, 0x3006, 0x3041, 0x30A1, 0x3100])
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_ADAPTATION_STEPS = 4
_LEARNING_RATE = 0.3


@dataclass(frozen=True, slots=True)
class Gaps:
    """The gaps between neighbouring letters in a list of names, one name after another."""

    features: Ints
    """Indices into the weights, of shape (templates, gaps)."""
    is_forced: Flags
    """Whether a mark, a digit or a Latin word leaves the gap no choice."""
    is_cut: Flags
    """Whether a word ends at the gap, in the analysis that was given."""
    offsets: list[int]
    """The index of each name's first gap, and then the number of gaps."""

    @classmethod
    def of(cls, names: Sequence[Sequence[Morpheme]]) -> "Gaps":
        """Extract the features of every gap, from MeCab's words for each name."""
        padding = Morpheme("\0" * _WINDOW, "", "")
        words = [padding, *(word for name in names for word in (*name, padding))]
        letters = np.frombuffer("".join([word.text for word in words]).encode("utf-32-le"), np.uint32)
        scripts = np.searchsorted(_SCRIPT_STARTS, letters, "right")
        lengths = np.array([len(word.text) for word in words])
        word_of_letter = np.repeat(np.arange(len(words)), lengths)

        # A gap's position is that of the letter after it. `left` and `right` are the words on its two sides.
        positions = np.flatnonzero((letters[:-1] > 0) & (letters[1:] > 0)) + 1
        left, right = word_of_letter[positions - 1], word_of_letter[positions]
        is_cut = left != right
        word_starts = np.cumsum(lengths) - lengths
        letters_before = positions - word_starts[left]

        kinds = np.array([_hash_kind(word.kind) for word in words])
        length_classes = lengths.clip(max=_MAX_COUNTED_LETTERS)
        templates: list[Sequence[Ints | Flags]] = [
            *_ngram_templates(letters, positions, _MAX_LETTER_NGRAM),
            *_ngram_templates(scripts, positions, _MAX_SCRIPT_NGRAM),
            [is_cut, scripts[positions - 1], scripts[positions]],
            [is_cut, kinds[left], kinds[right]],
            [is_cut, kinds[left], length_classes[left], letters_before.clip(max=_MAX_COUNTED_LETTERS)],
            [is_cut, kinds[right], length_classes[right]],
            [is_cut, letters[positions - 1], letters_before == 1],
            [is_cut, letters[positions], word_of_letter[positions + 1] != right],
        ]
        features = np.array([_hash_template(number, columns) for number, columns in enumerate(templates)])

        is_spelled = np.array([word.kind == LATIN or word.text[0].isdigit() for word in words])
        follows_mark = np.array([bool(word.gap) for word in words])
        is_settled = is_spelled[left] | is_spelled[right] | (is_cut & follows_mark[right])
        gap_counts = [sum([len(word.text) for word in name]) - 1 for name in names]
        return cls(features, is_settled, is_cut, np.cumsum([0, *gap_counts]).tolist())

    def cuts(self, flags: Flags) -> list[tuple[int, ...]]:
        """Convert a flag for each gap to the cuts of each name: the numbers of letters before its flagged gaps."""
        flagged = np.flatnonzero(flags)
        bounds = np.searchsorted(flagged, self.offsets)
        cuts = (flagged + 1 - np.repeat(self.offsets[:-1], np.diff(bounds))).tolist()
        return [tuple(cuts[start:end]) for start, end in pairwise(bounds.tolist())]

    def flags(self, cuts: Sequence[Sequence[int]]) -> Flags:
        """Convert the cuts of each name to a flag for each gap."""
        flagged = [offset + cut - 1 for offset, name_cuts in zip(self.offsets, cuts, strict=False) for cut in name_cuts]
        flags = np.zeros(len(self.is_cut), bool)
        flags[flagged] = True
        return flags


@dataclass(frozen=True, slots=True)
class BoundaryModel:
    """A logistic regression on the hashed features of gaps."""

    weights: Floats

    def probabilities(self, gaps: Gaps) -> Floats:
        """Return the probability that a word ends at each gap."""
        logits = sum(self.weights[row] for row in gaps.features)
        return np.where(gaps.is_forced, gaps.is_cut, 0.5 + 0.5 * np.tanh(logits / 2))

    def adapt(self, gaps: Gaps, labels: Flags, is_labelled: Flags) -> "BoundaryModel":
        """Return a copy that is trained a little further on the labelled gaps.

        Only those that it gets wrong move it: agreeing with itself would make it sure of everything, and leave nothing
        to sample.
        """
        model = BoundaryModel(self.weights.copy())
        for _ in range(_ADAPTATION_STEPS):
            errors = (labels - model.probabilities(gaps)) * is_labelled
            wrong = np.flatnonzero(np.abs(errors) > 0.5)
            features = gaps.features[:, wrong].ravel()
            # A feature that many gaps share is too general to have caused the error, so its step is smaller.
            frequencies = np.bincount(gaps.features.ravel(), minlength=len(self.weights))[features]
            updates = _LEARNING_RATE * np.tile(errors[wrong], len(gaps.features)) / frequencies
            np.add.at(model.weights, features, updates)
        return model


@cache
def general_boundaries() -> BoundaryModel:
    """Load the bundled model, which has adapted to no list."""
    with np.load(BUNDLED, allow_pickle=False) as arrays:
        return BoundaryModel(arrays["weights"].astype(np.float32) * np.float32(QUANTISATION_STEP))


def _ngram_templates(symbols: Ints, positions: Ints, max_order: int) -> Iterator[list[Ints]]:
    """Yield the columns of each n-gram of symbols that lies near the gaps, and within the window."""
    for order in range(1, max_order + 1):
        for start in range(-min(order + 1, _WINDOW), min(2, _WINDOW - order + 1)):
            yield [symbols[positions + offset] for offset in range(start, start + order)]


@lru_cache(maxsize=1024)
def _hash_kind(kind: str) -> int:
    return crc32(kind.encode())


def _hash_template(template: int, columns: Sequence[Ints | Flags]) -> Ints:
    value = np.full(len(columns[0]), template + 1, np.uint64)
    for column in columns:
        rotated = (value << np.uint64(21)) ^ (value >> np.uint64(43))
        value = (rotated ^ column.astype(np.uint64)) * _HASH_MULTIPLIER
    return (value >> np.uint64(64 - TABLE_BITS)).astype(np.int32)
