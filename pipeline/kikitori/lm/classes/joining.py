"""The joining of strings of words into single tokens, as a composite model does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from kikitori.lm.ngram.model import MARKERS
from kikitori.types import Flags, Ints

WordString: TypeAlias = tuple[int, ...]
"""The word ids of a unit, which is one word or several joined."""
_MAX_LETTERS = 24  # Julius reads lines of 800 bytes
TOO_LONG_TO_JOIN = _MAX_LETTERS + 1


@dataclass(frozen=True, slots=True)
class JoinedText:
    """A text whose tokens are units."""

    units: list[WordString]
    """Every word alone, in order, and then the joined ones."""
    text: Ints
    """The text as indices into `units`."""
    starts: Ints
    """The position of each unit of the text in the original text of words."""

    @classmethod
    def from_words(cls, text: Ints, word_count: int, names: Sequence[WordString] = ()) -> "JoinedText":
        """Convert a text of word ids, joining the `names` wherever they occur, the longest first."""
        unit_ids = {name: number for number, name in enumerate(names, word_count)}
        lengths = sorted({len(name) for name in names}, reverse=True)
        joined = text.copy()
        starts_unit = np.ones(len(text), bool)
        for start in np.flatnonzero(np.isin(text, [name[0] for name in names])).tolist():
            if not starts_unit[start]:
                continue
            for length in lengths:
                candidate = tuple(text[start : start + length].tolist())
                if candidate in unit_ids:
                    joined[start] = unit_ids[candidate]
                    starts_unit[start + 1 : start + len(candidate)] = False
                    break
        units = [*((word,) for word in range(word_count)), *names]
        return cls(units, joined[starts_unit], np.flatnonzero(starts_unit))

    def join_pairs(self, min_count: int, word_lengths: Sequence[int], max_new_units: int) -> "JoinedText":
        """Join adjacent units, until no pair occurs `min_count` times or `max_new_units` are made.

        The commonest go first, so that a rarer pair does not take a word from them. `word_lengths` are in letters.
        """
        units = list(self.units)
        unit_ids = {unit: number for number, unit in enumerate(units)}
        text = self.text.copy()
        starts = self.starts
        lengths = [sum(word_lengths[word] for word in unit) for unit in units]
        lengths[: len(MARKERS)] = [TOO_LONG_TO_JOIN] * len(MARKERS)
        while room := len(self.units) + max_new_units - len(units):
            unit_count = len(units)
            pair_keys = text[:-1].astype(np.int64) * unit_count + text[1:]
            text_lengths = np.array(lengths, np.int32)[text]
            is_short_enough = text_lengths[:-1] + text_lengths[1:] <= _MAX_LETTERS
            chosen_keys = sorted(_choose_pairs(pair_keys[is_short_enough], unit_count, min_count)[:room])
            if not chosen_keys:
                break
            joined_ids = []
            for key in chosen_keys:
                left, right = divmod(key, unit_count)
                unit = units[left] + units[right]
                if unit not in unit_ids:
                    unit_ids[unit] = len(units)
                    units.append(unit)
                    lengths.append(lengths[left] + lengths[right])
                joined_ids.append(unit_ids[unit])
            positions = np.flatnonzero(_drop_overlaps(np.isin(pair_keys, chosen_keys)))
            text[positions] = np.array(joined_ids)[np.searchsorted(chosen_keys, pair_keys[positions])]
            text = np.delete(text, positions + 1)
            starts = np.delete(starts, positions + 1)
        # Some new units were only steps on the way to longer ones.
        is_kept = np.bincount(text, minlength=len(units)) > 0
        is_kept[: len(self.units)] = True
        new_ids = np.cumsum(is_kept) - 1
        return JoinedText([units[number] for number in np.flatnonzero(is_kept)], new_ids[text], starts)


def _choose_pairs(pair_keys: Ints, unit_count: int, min_count: int) -> list[int]:
    """Choose pairs of at least half the highest count, the commonest first, such that no two can overlap."""
    keys, counts = np.unique(pair_keys, return_counts=True)
    common = np.flatnonzero(counts >= max(min_count, counts.max(initial=0) / 2))
    chosen = []
    lefts: set[int] = set()
    rights: set[int] = set()
    for key in keys[common[np.argsort(-counts[common], kind="stable")]].tolist():
        left, right = divmod(key, unit_count)
        if left not in rights and right not in lefts:
            chosen.append(key)
            lefts.add(left)
            rights.add(right)
    return chosen


def _drop_overlaps(matches: Flags) -> Flags:
    """Keep every other match in a run of matches, which is what a repeated word gives."""
    positions = np.arange(len(matches))
    last_mismatch = np.maximum.accumulate(np.where(matches, -1, positions))
    return matches & ((positions - last_mismatch) % 2 == 1)
