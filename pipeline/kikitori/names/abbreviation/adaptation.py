"""Estimators of word boundaries and readings that adapt to the readings in a list (section 4.2 of Mori and others)."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from kikitori.names.abbreviation.boundaries import BoundaryModel, Gaps, general_boundaries
from kikitori.names.alignment import align, recut
from kikitori.names.morphemes import Morpheme, analyse, merged, text_of
from kikitori.types import Floats

_Context: TypeAlias = tuple[str | None, str | None]
"""The letters before a word and after it. None stands for anything."""
_ANY_LETTER = "+"
_CONTEXT_LETTERS = 2
_MAX_ROUNDS = 5
_MAX_MERGED_WORDS = 4


class ReadingEstimator:
    """A model of the readings of words, which backs off from their contexts.

    A word is read as it most often was between the same letters, or else after or before them, or else anywhere. For a
    word that it has not met, the dictionary's choice stands.
    """

    def __init__(self) -> None:
        # Each is keyed by a word's text. An occurrence is a reading, with the letters before and after it.
        self._occurrences: dict[str, list[tuple[str, str, str]]] = defaultdict(list)
        self._readings: dict[str, set[str]] = defaultdict(set)
        self._cached_counts: dict[str, dict[_Context, Counter[str]]] = {}

    def learn(self, words: list[Morpheme]) -> None:
        """Count the readings of the words of one name."""
        text = text_of(words)
        start = 0
        for word in words:
            end = start + len(word.text)
            self._occurrences[word.text].append((word.kana, *_context(text, start, end)))
            self._readings[word.text].add(word.kana)
            self._cached_counts.pop(word.text, None)
            start = end

    def known_readings(self, text: str) -> set[str]:
        """Return the readings that a word has been seen with."""
        return self._readings.get(text, set())

    def read(self, words: list[Morpheme]) -> list[Morpheme]:
        """Give the words of a name their likeliest readings. Words that were learned as one are joined."""
        text = text_of(words)
        starts = [0, *accumulate(len(word.text) for word in words)]
        read_words: list[Morpheme] = []
        index = 0
        while index < len(words):
            stop = min(index + _MAX_MERGED_WORDS, len(words))
            while stop > index + 1 and not self._is_one_word(words[index:stop], text, starts[index]):
                stop -= 1
            kana = self._likeliest_reading(text, starts[index], starts[stop])
            read_words.append(merged(words[index:stop], kana))
            index = stop
        return read_words

    def _is_one_word(self, parts: list[Morpheme], text: str, start: int) -> bool:
        """Return whether to join words. Those known apart stay apart, unless they were one in this very context."""
        word = text_of(parts)
        if word not in self._occurrences:
            return False
        if not all(part.text in self._occurrences for part in parts):
            return True
        context = _context(text, start, start + len(word))
        return any((before, after) == context for _, before, after in self._occurrences[word])

    def _likeliest_reading(self, text: str, start: int, end: int) -> str | None:
        word = text[start:end]
        if word not in self._occurrences:
            return None
        if word not in self._cached_counts:
            self._cached_counts[word] = self._count_readings(word)
        counts = self._cached_counts[word]
        context = next(context for context in _backoff_contexts(*_context(text, start, end)) if context in counts)
        return counts[context].most_common(1)[0][0]

    def _count_readings(self, word: str) -> dict[_Context, Counter[str]]:
        counts: dict[_Context, Counter[str]] = defaultdict(Counter)
        for kana, before, after in self._occurrences[word]:
            for context in _backoff_contexts(before, after):
                counts[context][kana] += 1
        return counts


def _context(text: str, start: int, end: int) -> tuple[str, str]:
    return text[max(start - _CONTEXT_LETTERS, 0) : start], text[end : end + _CONTEXT_LETTERS]


def _backoff_contexts(before: str, after: str) -> Iterator[_Context]:
    """Yield a word's contexts, from the most specific to the least.

    All but the last tell whether the word begins a name, since it is not voiced there, as 橋 is in 浦安橋.
    """
    anything_before = _ANY_LETTER if before else ""
    yield before, after
    yield before[-1:], after[:1]
    if before:
        yield before[-1:], None
    if after:
        yield anything_before, after[:1]
    yield anything_before, None
    yield None, None


@dataclass(frozen=True, slots=True)
class Analysis:
    """The words of each name of a list, with what is needed to segment them in other ways."""

    words: list[list[Morpheme]]
    gaps: Gaps
    probabilities: Floats
    """The probability that a word ends at each gap."""


@dataclass(frozen=True, slots=True)
class Estimators:
    """A model of word boundaries and a model of readings, which together analyse names."""

    boundaries: BoundaryModel
    readings: ReadingEstimator

    @classmethod
    def general(cls) -> "Estimators":
        """Return the estimators before any adaptation."""
        return cls(general_boundaries(), ReadingEstimator())

    def analyse(self, texts: Sequence[str]) -> Analysis:
        """Segment and read names from their spelling alone."""
        mecab_words = list(map(analyse, texts))
        gaps = Gaps.of(mecab_words)
        probabilities = self.boundaries.probabilities(gaps)
        segmented = map(recut, mecab_words, gaps.cuts(probabilities > 0.5))
        return Analysis(list(map(self.readings.read, segmented)), gaps, probabilities)


def adapt(texts: Sequence[str], readings: Sequence[str]) -> tuple[Estimators, Analysis]:
    """Adapt the estimators to a list of names. Return them, and their analysis of the names.

    In each round, the names that have at most one word of unknown reading join the corpus, and both estimators learn
    from it. When a round adds none, the rest join as they are. A name whose reading is empty teaches nothing, and gets
    an estimate.
    """
    mecab_words = list(map(analyse, texts))
    gaps = Gaps.of(mecab_words)
    reader = ReadingEstimator()
    segmenter = general_boundaries()
    cuts = gaps.cuts(segmenter.probabilities(gaps) > 0.5)
    corpus: dict[int, list[Morpheme]] = {}  # by the index of a name
    pending = [index for index, reading in enumerate(readings) if reading]
    accepts_all = False
    for round_number in range(1, _MAX_ROUNDS + 1):
        if not pending:
            break
        added = {}
        for index in pending:
            words, unknown_count = align(recut(mecab_words[index], cuts[index]), readings[index], reader.known_readings)
            if unknown_count <= 1 or accepts_all:
                added[index] = words
        for words in added.values():
            reader.learn(words)
        corpus |= added
        pending = [index for index in pending if index not in added]
        accepts_all = not added or round_number + 1 == _MAX_ROUNDS
        if any(cuts_of(words) != cuts[index] for index, words in added.items()):
            labels = gaps.flags([cuts_of(corpus.get(index, [])) for index in range(len(texts))])
            is_labelled = np.repeat([index in corpus for index in range(len(texts))], np.diff(gaps.offsets))
            segmenter = segmenter.adapt(gaps, labels, is_labelled)
            cuts = gaps.cuts(segmenter.probabilities(gaps) > 0.5)
    analysed = [corpus.get(index) or reader.read(recut(mecab_words[index], cuts[index])) for index in range(len(texts))]
    return Estimators(segmenter, reader), Analysis(analysed, gaps, segmenter.probabilities(gaps))


def cuts_of(words: Sequence[Morpheme]) -> tuple[int, ...]:
    """Return the number of letters before each boundary between two words."""
    return tuple(accumulate(len(word.text) for word in words[:-1]))
