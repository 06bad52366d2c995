"""Which words of a name are dropped: each by the same chance (section 4.1), or by a learned model."""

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
LONGEST_COUNTED = 8
# The model learned mostly from firms, and is too sure of itself on other names. Chosen on `bus-stops-tune.tsv`.
_TEMPERATURE = 2


@dataclass(frozen=True, slots=True)
class Scores:
    """The natural logarithm of a choice's weight is a sum of these."""

    keep: Sequence[float]
    """For each word that stays."""
    stop: Sequence[float]
    """For each word that is dropped after one that stays."""
    resume: Sequence[float]
    """For each word that stays after one that is dropped."""
    length: Sequence[float]
    """By the number of letters that stay. The last stands for any more."""


class DropModel(Protocol):
    def scores(self, words: Sequence[Morpheme]) -> Scores: ...


@dataclass(frozen=True, slots=True)
class FlatDropping:
    deletion: float

    def scores(self, words: Sequence[Morpheme]) -> Scores:
        nothing = [0.0] * len(words)
        return Scores([math.log((1 - self.deletion) / self.deletion)] * len(words), nothing, nothing, nothing)


class Commonness:
    """A word that many names of a list share, such as 駅 or 工業, does little to tell one from another."""

    def __init__(self, names: Sequence[Sequence[Morpheme]]) -> None:
        counts = Counter(text for words in names for text in {word.text for word in words})
        scale = 1000 / max(len(names), 1000)
        self._grades = {text: min(int(math.log(1 + scale * (n - 1), 2.5)), 4) for text, n in counts.items() if n > 1}

    def grade(self, word: Morpheme) -> int:
        return self._grades.get(word.text, 0)


class LearnedDropping:
    """A linear-chain conditional random field over the words. `models/name_models.py` trains it."""

    def __init__(self, commonness: Commonness, weights: Mapping[str, float] | None = None) -> None:
        self._commonness, self._weights = commonness, _bundled_weights() if weights is None else weights
        self._length = [self._sum([name]) for name in LENGTH_FEATURES]
        self._of_word = lru_cache(maxsize=1 << 16)(lambda *key: self._sum(word_features(*key)))
        self._of_joint = lru_cache(maxsize=None)(
            lambda *key: [self._sum(joint_features(turn, *key)) for turn in ("stop", "resume")]
        )

    def scores(self, words: Sequence[Morpheme]) -> Scores:
        keep = [self._of_word(own, place(i, len(words)), self._commonness.grade(own)) for i, own in enumerate(words)]
        joints = [self._of_joint(before.kind, after.kind, bool(after.gap)) for before, after in pairwise(words)]
        stop, resume = zip((0.0, 0.0), *joints, strict=True)
        return Scores(keep, stop, resume, self._length)

    def _sum(self, features: Iterable[str]) -> float:
        return sum([self._weights.get(name, 0.0) for name in features]) / _TEMPERATURE


LENGTH_FEATURES = [f"letters {count}" for count in range(LONGEST_COUNTED + 1)]


def place(index: int, count: int) -> str:
    return ("first" if index == 0 else "last" if index == count - 1 else "second" if index == 1 else "inner") + (
        " of two" * (count == 2)
    )


def word_features(word: Morpheme, where: str, grade: int) -> list[str]:
    script = "kanji" if word.text[0] >= "㐀" else "kana" if word.text[0] >= "ぁ" else "latin"
    size, end = f"{script} {min(len(word.text), 6)}", where.partition(" ")[0]
    facts = [f"word {word.text}", f"kind {word.kind}", size, f"grade {grade}"]
    return [where, f"ending {word.text[-1]}", *facts, *(f"{end} {fact}" for fact in facts)]


def joint_features(turn: str, before: str, after: str, has_gap: bool) -> list[str]:
    return [f"{turn} gap {has_gap}", f"{turn} after {before}", f"{turn} at {after}"]


@cache
def _bundled_weights() -> dict[str, float]:
    return json.loads(BUNDLED.read_bytes())
