"""Section 4.2: estimators of words and readings that learn from the readings in a list."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from kikitori.names.abbreviation.boundaries import BoundaryModel, Gaps, general_boundaries
from kikitori.names.alignment import align, recut
from kikitori.names.morphemes import Morpheme, analyse, merged, text_of
from kikitori.types import Floats

_MAX_ROUNDS, _MAX_MERGED = 5, 4


class ReadingEstimator:
    """A word is read as it most often was between the same letters, or else after or before them, or else anywhere.

    For a word that it has not met, the dictionary's choice stands.
    """

    def __init__(self) -> None:
        self._seen: dict[str, list[tuple[str, str, str]]] = defaultdict(list)
        self._readings: dict[str, set[str]] = defaultdict(set)
        self._choices: dict[str, dict[tuple[str | None, str | None], Counter[str]]] = {}

    def learn(self, words: list[Morpheme]) -> None:
        text, start = text_of(words), 0
        for word in words:
            end = start + len(word.text)
            self._seen[word.text].append((word.kana, *_context(text, start, end)))
            self._readings[word.text].add(word.kana)
            self._choices.pop(word.text, None)
            start = end

    def known(self, text: str) -> set[str]:
        return self._readings.get(text, set())

    def read(self, words: list[Morpheme]) -> list[Morpheme]:
        text, starts = text_of(words), [0, *accumulate(len(word.text) for word in words)]
        read, first = list[Morpheme](), 0
        while first < len(words):
            ends = range(min(first + _MAX_MERGED, len(words)), first, -1)
            end = next((e for e in ends if self._is_one_word(words[first:e], text, starts[first])), first + 1)
            read.append(merged(words[first:end], self._choose(text, starts[first], starts[end])))
            first = end
        return read

    def _is_one_word(self, parts: list[Morpheme], text: str, start: int) -> bool:
        """Words that are known apart stay apart, unless they were one between these very letters."""
        if (seen := self._seen.get(word := text_of(parts))) is None:
            return False
        context = _context(text, start, start + len(word))
        return not all(part.text in self._seen for part in parts) or any(own[1:] == context for own in seen)

    def _choose(self, text: str, start: int, end: int) -> str | None:
        if (word := text[start:end]) not in self._seen:
            return None
        if word not in self._choices:
            self._choices[word] = defaultdict(Counter)
            for kana, before, after in self._seen[word]:
                for context in _ever_wider(before, after):
                    self._choices[word][context][kana] += 1
        contexts = (own for own in _ever_wider(*_context(text, start, end)) if own in self._choices[word])
        return self._choices[word][next(contexts)].most_common(1)[0][0]


def _context(text: str, start: int, end: int) -> tuple[str, str]:
    return text[max(start - 2, 0) : start], text[end : end + 2]


def _ever_wider(before: str, after: str) -> Iterator[tuple[str | None, str | None]]:
    """A word that begins a name is not voiced, as 橋 is in 浦安橋."""
    yield from ((before, after), (before[-1:], after[:1]))
    if before:
        yield before[-1:], None
    if after:
        yield "+" * bool(before), after[:1]
    yield from (("+" * bool(before), None), (None, None))


@dataclass(frozen=True, slots=True)
class Analysis:
    """Some names as words, with what is needed to cut them in other ways."""

    words: list[list[Morpheme]]
    gaps: Gaps
    probabilities: Floats


@dataclass(frozen=True, slots=True)
class Estimators:
    boundaries: BoundaryModel
    readings: ReadingEstimator

    @classmethod
    def general(cls) -> "Estimators":
        return cls(general_boundaries(), ReadingEstimator())

    def analyse(self, texts: Sequence[str]) -> Analysis:
        """From their spelling alone."""
        guesses = list(map(analyse, texts))
        probabilities = self.boundaries.probabilities(gaps := Gaps.of(guesses))
        words = [self.readings.read(recut(*pair)) for pair in zip(guesses, gaps.cuts(probabilities > 0.5), strict=True)]
        return Analysis(words, gaps, probabilities)


def adapt(texts: Sequence[str], readings: Sequence[str]) -> tuple[Estimators, Analysis]:
    """The estimators, and the names under them. A name whose reading is empty teaches nothing, and gets an estimate.

    In each round, the names that have at most one word of unknown reading join the corpus, and both estimators learn
    from it. When a round adds none, the rest join as they are.
    """
    guesses, estimator, model = list(map(analyse, texts)), ReadingEstimator(), general_boundaries()
    gaps, corpus = Gaps.of(guesses), dict[int, list[Morpheme]]()
    pending, takes_all = [number for number, reading in enumerate(readings) if reading], False
    cuts = gaps.cuts(model.probabilities(gaps) > 0.5)
    for rounds in range(1, _MAX_ROUNDS + 1):
        if not pending:
            break
        aligned = {n: align(recut(guesses[n], cuts[n]), readings[n], estimator.known) for n in pending}
        added = {n: words for n, (words, unknown) in aligned.items() if unknown <= 1 or takes_all}
        for words in added.values():
            estimator.learn(words)
        corpus |= added
        pending, takes_all = [n for n in pending if n not in added], not added or rounds + 1 == _MAX_ROUNDS
        if any(cuts_of(words) != cuts[n] for n, words in added.items()):
            answers = gaps.flags([cuts_of(corpus.get(n, [])) for n in range(len(texts))])
            model = model.adapted(
                gaps, answers, np.repeat([n in corpus for n in range(len(texts))], np.diff(gaps.firsts))
            )
            cuts = gaps.cuts(model.probabilities(gaps) > 0.5)
    words_of = [corpus.get(n) or estimator.read(recut(guesses[n], cuts[n])) for n in range(len(texts))]
    return Estimators(model, estimator), Analysis(words_of, gaps, model.probabilities(gaps))


def cuts_of(words: Sequence[Morpheme]) -> tuple[int, ...]:
    return tuple(accumulate(len(word.text) for word in words[:-1]))
