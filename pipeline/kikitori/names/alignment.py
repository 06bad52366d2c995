"""Alignment of the reading of a name with its words."""

from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import TypeAlias

from kikitori.names.morphemes import UNKNOWN, Morpheme, composed_readings, kana_of, merged, possible_readings

ExtraReadings: TypeAlias = Callable[[str], Collection[str]]
"""A function from a word to the readings that it is known to have, beyond the dictionary's."""
_Alignment: TypeAlias = tuple[int, list[Morpheme]]
"""The number of words whose readings were guessed, and all the words with their readings."""
_NON_INITIAL_KANA = "ァィゥェォャュョヮッンー"
# Limits on a guess: how long its reading may be, and how many words it may join.
_MAX_KANA_PER_LETTER = 6
_MAX_LETTERS_PER_KANA = 3
_MAX_GUESSED_WORDS = 4


def align(
    words: list[Morpheme], reading: str, extra_readings: ExtraReadings = lambda text: ()
) -> tuple[list[Morpheme], int]:
    """Split `reading` among the words. Return them, and how many had no known reading: the fewest that there can be.

    Unknown words that stand side by side become one, since nothing tells where the first ends. As in the paper, ties
    go to the longest match from the left.
    """
    if kana_of(words) == reading:
        return words, 0
    memo: dict[tuple[int, int, bool], _Alignment | None] = {}

    def align_from(index: int, position: int, may_guess: bool) -> _Alignment | None:
        """Return the best alignment of `words[index:]` with `reading[position:]`, or None if there is none."""
        if index == len(words) or position == len(reading):
            return (0, []) if (index, position) == (len(words), len(reading)) else None
        state = (index, position, may_guess)
        if state not in memo:
            best: _Alignment | None = None
            for cost, count, end in steps_from(index, position, may_guess):
                if best and cost >= best[0]:
                    break
                if tail := align_from(index + count, end, may_guess=not cost):
                    tail_cost, tail_words = tail
                    if not best or cost + tail_cost < best[0]:
                        word = merged(words[index : index + count], reading[position:end])
                        best = cost + tail_cost, [word, *tail_words]
            memo[state] = best
        return memo[state]

    def steps_from(index: int, position: int, may_guess: bool) -> Iterator[tuple[int, int, int]]:
        """Yield each next step's cost, how many words it takes, and where its reading ends. The cheapest come first."""
        word = words[index]
        known = {word.kana, *possible_readings(word.text), *extra_readings(word.text)}
        known_ends = (position + len(kana) for kana in known if kana and reading.startswith(kana, position))
        for end in sorted(known_ends, reverse=True):
            if can_cut(end):
                yield 0, 1, end
        if not may_guess:
            return
        letters = 0
        for count, guessed in enumerate(words[index : index + _MAX_GUESSED_WORDS], 1):
            letters += len(guessed.text)
            last_end = min(position + _MAX_KANA_PER_LETTER * letters, len(reading))
            for end in range(last_end, position + letters // _MAX_LETTERS_PER_KANA, -1):
                if can_cut(end):
                    yield count, count, end

    def can_cut(position: int) -> bool:
        return position == len(reading) or reading[position] not in _NON_INITIAL_KANA

    unknown_count, aligned = align_from(0, 0, may_guess=True) or (len(words), [merged(words, reading)])
    return aligned, unknown_count


def recut(words: list[Morpheme], cuts: Collection[int]) -> list[Morpheme]:
    """Segment a name again, so that its words end after these numbers of letters.

    A cut that the reading cannot follow is not made.
    """
    ends = list(accumulate(len(word.text) for word in words))
    new_words: list[Morpheme] = []
    pending: list[Morpheme] = []
    for word, end in zip(words, ends, strict=True):
        start = end - len(word.text)
        inner_cuts = tuple(position - start for position in range(start + 1, end) if position in cuts)
        *leading_parts, last_part = _split_word(word, inner_cuts) if inner_cuts else [word]
        for part in leading_parts:
            new_words.append(merged([*pending, part]))
            pending = []
        pending.append(last_part)
        if end in cuts or end == ends[-1]:
            new_words.append(merged(pending))
            pending = []
    return new_words


@lru_cache(maxsize=1 << 16)
def _split_word(word: Morpheme, cuts: tuple[int, ...]) -> list[Morpheme]:
    texts = [word.text[start:end] for start, end in pairwise((0, *cuts, None))]
    parts = [Morpheme(text, "", UNKNOWN, "" if index else word.gap) for index, text in enumerate(texts)]
    return align(parts, word.kana, composed_readings)[0] if word.kana else parts
