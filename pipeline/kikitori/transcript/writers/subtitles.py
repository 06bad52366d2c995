"""Words as subtitle cues, which end where phrases do and are short enough to read."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from kikitori.text.token import COMMA, DEPENDENT, NUMERAL, OOV_POS
from kikitori.transcript.hypothesis import Word, join_words
from kikitori.transcript.postprocess.punctuation import FULL_STOP, QUESTION_MARK
from kikitori.types import Seconds

_MAX_CHARACTERS = 24
_LONGEST_CUE: Seconds = 7
_SHORTEST_CUE: Seconds = 1
_PAUSE_BETWEEN_CUES: Seconds = 0.5
_NOUNS = ("名詞", NUMERAL, OOV_POS)
# What follows these belongs to them, as in 買って|いる and 勉強|する.
_HELPERS = frozenset(
    "い いる ある あり おり おく しまう しまっ しまい み みる くれ くれる ください 下さい もらう".split()
)
_DOES = frozenset("し する さ せ でき できる".split())


def cues(words: Sequence[Word]) -> Iterator[tuple[Seconds, Seconds, str]]:
    """A short cue stays a little after its words, if the next leaves it room."""
    groups = [group for stretch in _stretches(words) for group in _cut(stretch)]
    for group, limit in zip(groups, [*(group[0].start for group in groups[1:]), 0.0], strict=False):
        start, end = group[0].start, group[-1].end
        yield start, max(end, min(start + _SHORTEST_CUE, limit)), join_words(word.text for word in group)


def _stretches(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    """Up to the end of a sentence, or a pause."""
    first, spoken_until = 0, math.inf
    for index, (word, following) in enumerate(pairwise(words), 1):
        spoken_until = word.end if word.reading else spoken_until
        is_after_pause = following.start - spoken_until > _PAUSE_BETWEEN_CUES and following.pos not in DEPENDENT
        if is_after_pause or word.text in (FULL_STOP, QUESTION_MARK):
            yield words[first:index]
            first = index
    if words:
        yield words[first:]


def _cut(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    """What is too long is cut at the best joint near where cues of equal length would end."""
    while len(words) > 1:
        lengths = [len(word.text) for word in words]
        pieces = math.ceil(max(sum(lengths) / _MAX_CHARACTERS, (words[-1].end - words[0].start) / _LONGEST_CUE))
        if pieces < 2:
            break
        costs, length = list[float](), 0
        for word, following in pairwise(words):
            length += len(word.text)
            if costs and (length > _MAX_CHARACTERS or word.end - words[0].start > _LONGEST_CUE):
                break
            costs.append(_cost_of_joint(word, following) + abs(length - sum(lengths) / pieces))
        end = costs.index(min(costs)) + 1
        yield words[:end]
        words = words[end:]
    yield words


def _cost_of_joint(word: Word, following: Word) -> float:
    """In characters of unevenness."""
    if not following.reading:
        return 1000
    if following.pos in DEPENDENT or word.pos == "接頭辞":
        return 100
    if word.pos in _NOUNS and (following.pos in _NOUNS or following.text in _DOES):
        return 50
    if word.text in ("て", "で") and following.text in _HELPERS:
        return 50
    return 0 if word.text == COMMA.text else 6 if word.pos == "助詞" and word.text != "の" else 10
