"""Models of which words an abbreviation drops: all with one probability (section 4.1 of Mori and others), or a CRF."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Protocol

from kikitori.names.morphemes import Morpheme
from kikitori.storage.bundled import BUNDLED_FOLDER

BUNDLED = BUNDLED_FOLDER / "names/dropping.json"
MAX_COUNTED_LETTERS = 8
"""The length in letters from which all abbreviations share one feature."""
LENGTH_FEATURES = [f"letters {count}" for count in range(MAX_COUNTED_LETTERS + 1)]
_MAX_WORD_LETTERS = 6
# The model learned mostly from firms, and is too sure of itself on other names. Chosen on `bus-stops-tune.tsv`.
_TEMPERATURE = 2
# A word's grade is a logarithm of how many other names hold it, in a list that is scaled down to this size.
_REFERENCE_LIST_SIZE = 1000
_GRADE_BASE = 2.5
_MAX_GRADE = 4


@dataclass(frozen=True, slots=True)
class Scores:
    """The potentials of a name's words, in natural logarithms. A choice of words scores the sum of those that apply."""

    keep: Sequence[float]
    """The score of each word if it stays."""
    stop: Sequence[float]
    """The score of each word if it is dropped after one that stays."""
    resume: Sequence[float]
    """The score of each word if it stays after one that is dropped."""
    length: Sequence[float]
    """The score of each number of letters that stay. The last stands for any more."""


class DropModel(Protocol):
    """A model of which words of a name its abbreviations keep."""

    def scores(self, words: Sequence[Morpheme]) -> Scores:
        """Return the potentials of the words of one name."""


@dataclass(frozen=True, slots=True)
class FlatDropping:
    """The paper's model, which drops each word independently with the probability `deletion`."""

    deletion: float

    def scores(self, words: Sequence[Morpheme]) -> Scores:
        """Return the same log odds of staying for every word."""
        log_odds = math.log((1 - self.deletion) / self.deletion)
        zeros = [0.0] * len(words)
        return Scores(keep=[log_odds] * len(words), stop=zeros, resume=zeros, length=zeros)


class Commonness:
    """The document frequency of words in a list. One that many names share, such as 駅 or 工業, tells few apart."""

    def __init__(self, names: Sequence[Sequence[Morpheme]]) -> None:
        counts = Counter(text for words in names for text in {word.text for word in words})
        scale = _REFERENCE_LIST_SIZE / max(len(names), _REFERENCE_LIST_SIZE)
        self._grades = {
            text: min(int(math.log(1 + scale * (count - 1), _GRADE_BASE)), _MAX_GRADE)
            for text, count in counts.items()
            if count > 1
        }

    def grade(self, word: Morpheme) -> int:
        """Return how common a word is, from 0 to 4."""
        return self._grades.get(word.text, 0)


class LearnedDropping:
    """A linear-chain conditional random field over the words. `models/name_models.py` trains it."""

    def __init__(self, commonness: Commonness, weights: Mapping[str, float] | None = None) -> None:
        self._commonness = commonness
        self._weights = _bundled_weights() if weights is None else weights
        self._length_scores = [self._score([feature]) for feature in LENGTH_FEATURES]
        self._cached_keep_score = lru_cache(maxsize=1 << 16)(self._keep_score)
        self._cached_transition_scores = cache(self._transition_scores)

    def scores(self, words: Sequence[Morpheme]) -> Scores:
        """Return the potentials of the words of one name."""
        keep = [
            self._cached_keep_score(word, position_feature(index, len(words)), self._commonness.grade(word))
            for index, word in enumerate(words)
        ]
        transitions = [
            self._cached_transition_scores(before.kind, after.kind, bool(after.gap))
            for before, after in pairwise(words)
        ]
        stop, resume = zip((0.0, 0.0), *transitions, strict=True)  # no transition leads to the first word
        return Scores(keep, stop, resume, self._length_scores)

    def _keep_score(self, word: Morpheme, position: str, grade: int) -> float:
        return self._score(word_features(word, position, grade))

    def _transition_scores(self, kind_before: str, kind_after: str, has_gap: bool) -> list[float]:
        return [self._score(transition_features(turn, kind_before, kind_after, has_gap)) for turn in ("stop", "resume")]

    def _score(self, features: Iterable[str]) -> float:
        return sum([self._weights.get(feature, 0.0) for feature in features]) / _TEMPERATURE


def position_feature(index: int, count: int) -> str:
    """Return the feature for the position of a word in a name of `count` words."""
    if index == 0:
        position = "first"
    elif index == count - 1:
        position = "last"
    else:
        position = "second" if index == 1 else "inner"
    return f"{position} of two" if count == 2 else position


def word_features(word: Morpheme, position: str, grade: int) -> list[str]:
    """Return the features of keeping a word, given its `place` and its grade of `Commonness`."""
    script = "kanji" if word.text[0] >= "㐀" else "kana" if word.text[0] >= "ぁ" else "latin"
    length = min(len(word.text), _MAX_WORD_LETTERS)
    features = [f"word {word.text}", f"kind {word.kind}", f"{script} {length}", f"grade {grade}"]
    coarse_position = position.partition(" ")[0]
    return [position, f"ending {word.text[-1]}", *features, *(f"{coarse_position} {feature}" for feature in features)]


def transition_features(turn: str, kind_before: str, kind_after: str, has_gap: bool) -> list[str]:
    """Return the features of a transition between two words, where `turn` is "stop" or "resume"."""
    return [f"{turn} gap {has_gap}", f"{turn} after {kind_before}", f"{turn} at {kind_after}"]


@cache
def _bundled_weights() -> dict[str, float]:
    return json.loads(BUNDLED.read_bytes())
