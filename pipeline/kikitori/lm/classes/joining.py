"""Strings of words that count as one token."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from kikitori.lm.ngram.model import MARKERS
from kikitori.types import Flags, Ints

Unit: TypeAlias = tuple[int, ...]
_MAX_LETTERS = 24  # Julius reads lines of 800 bytes
TOO_LONG_TO_JOIN = _MAX_LETTERS + 1


@dataclass(frozen=True, slots=True)
class JoinedText:
    units: list[Unit]
    """Every word alone, in order, and then the joined ones."""
    text: Ints
    starts: Ints
    """Where each unit of the text begins among its words."""

    @classmethod
    def of_words(cls, text: Ints, word_count: int, names: Sequence[Unit] = ()) -> "JoinedText":
        """The `names` are joined wherever they occur, the longest first."""
        numbers = {name: number for number, name in enumerate(names, word_count)}
        sizes = sorted({len(name) for name in names}, reverse=True)
        joined, keep = text.copy(), np.ones(len(text), bool)
        for start in np.flatnonzero(np.isin(text, [name[0] for name in names])).tolist():
            found = (own for size in sizes if (own := tuple(text[start : start + size].tolist())) in numbers)
            if keep[start] and (name := next(found, None)):
                joined[start], keep[start + 1 : start + len(name)] = numbers[name], False
        return cls([*((word,) for word in range(word_count)), *names], joined[keep], np.flatnonzero(keep))

    def with_pairs_joined(self, least_count: int, letters: Sequence[int], most: int) -> "JoinedText":
        """Until no pair is so common, or `most` are made. The commonest go first, so that a rarer pair does not take a
        word from them.
        """
        numbers = {unit: number for number, unit in enumerate(self.units)}
        units, text, starts = list(self.units), self.text.copy(), self.starts
        lengths = [sum(letters[word] for word in unit) for unit in units]
        lengths[: len(MARKERS)] = [TOO_LONG_TO_JOIN] * len(MARKERS)
        while room := len(self.units) + most - len(units):
            size, sizes = len(units), np.array(lengths, np.int32)[text]
            keys = text[:-1].astype(np.int64) * size + text[1:]
            chosen = _pairs_to_join(keys[sizes[:-1] + sizes[1:] <= _MAX_LETTERS], size, least_count)[:room]
            if not chosen:
                break
            made = []
            for left, right in (divmod(key, size) for key in sorted(chosen)):
                made.append(numbers.setdefault(units[left] + units[right], len(units)))
                if made[-1] == len(units):
                    units.append(units[left] + units[right])
                    lengths.append(lengths[left] + lengths[right])
            places = np.flatnonzero(_without_overlaps(np.isin(keys, chosen)))
            text[places] = np.array(made)[np.searchsorted(sorted(chosen), keys[places])]
            text, starts = np.delete(text, places + 1), np.delete(starts, places + 1)
        # Some were only steps on the way to longer ones.
        used = (np.bincount(text, None, len(units)) > 0) | (np.arange(len(units)) < len(self.units))
        return JoinedText([units[number] for number in np.flatnonzero(used)], (np.cumsum(used) - 1)[text], starts)


def _pairs_to_join(keys: Ints, size: int, least_count: int) -> list[int]:
    """Of about the highest count, and such that no two could want the same word."""
    pairs, counts = np.unique(keys, return_counts=True)
    common = np.flatnonzero(counts >= max(least_count, counts.max(initial=0) / 2))
    chosen, lefts, rights = [], set[int](), set[int]()
    for key in pairs[common[np.argsort(-counts[common], kind="stable")]].tolist():
        left, right = divmod(key, size)
        if left not in rights and right not in lefts:
            chosen.append(key)
            lefts.add(left)
            rights.add(right)
    return chosen


def _without_overlaps(matches: Flags) -> Flags:
    """In a run of one word, every other pair."""
    places = np.arange(len(matches))
    return matches & ((places - np.maximum.accumulate(np.where(matches, -1, places))) % 2 == 1)
