"""Character, word, reading and sentence accuracy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.scoring import significance
from kikitori.scoring.edits import ErrorCounts
from kikitori.text.normalize import letters_and_digits
from kikitori.text.phones import kana_to_phones, phones_to_kana
from kikitori.text.tokenizer import tokenize
from kikitori.types import Floats

Measure: TypeAlias = Literal["characters", "words", "readings"]


@dataclass(frozen=True, slots=True)
class Transcript:
    """A text in the units that are counted."""

    characters: str
    words: tuple[str, ...]
    readings: str

    @classmethod
    def from_text(cls, text: str) -> "Transcript":
        # Punctuation and spaces go first, so that texts with the same letters have the same words.
        characters = letters_and_digits(text)
        tokens = tokenize(characters)
        readings = "".join(phones_to_kana(kana_to_phones(token.reading)) or token.text for token in tokens)
        return cls(characters, tuple(token.text for token in tokens), readings)


@dataclass(frozen=True, slots=True)
class ScoredUtterance:
    id: str
    speaker: str
    reference: Transcript
    hypothesis: Transcript
    is_missing: bool

    def counts(self, measure: Measure) -> ErrorCounts:
        return ErrorCounts.between(getattr(self.reference, measure), getattr(self.hypothesis, measure))


@dataclass(frozen=True, slots=True)
class Score:
    """Rates are fractions, over all utterances together."""

    utterances: tuple[ScoredUtterance, ...]

    def counts(self, measure: Measure) -> ErrorCounts:
        """Of "characters", "words" or "readings"."""
        return sum((utterance.counts(measure) for utterance in self.utterances), ErrorCounts())

    @property
    def cer(self) -> float:
        return self.counts("characters").error_rate

    @property
    def wer(self) -> float:
        return self.counts("words").error_rate

    @property
    def reading_error_rate(self) -> float:
        """In katakana, so that a homophone in the wrong kanji is no error."""
        return self.counts("readings").error_rate

    @property
    def sentence_accuracy(self) -> float:
        return sum(u.reference.characters == u.hypothesis.characters for u in self.utterances) / len(self.utterances)

    @property
    def missing(self) -> list[str]:
        """The ids that have no hypothesis."""
        return [utterance.id for utterance in self.utterances if utterance.is_missing]

    def by_speaker(self) -> dict[str, "Score"]:
        groups: dict[str, list[ScoredUtterance]] = {}
        for utterance in self.utterances:
            groups.setdefault(utterance.speaker, []).append(utterance)
        return {speaker: Score(tuple(groups[speaker])) for speaker in sorted(groups)}

    def table(self, measure: Measure) -> Floats:
        """The errors and the length of each utterance."""
        counts = [utterance.counts(measure) for utterance in self.utterances]
        return np.array([(own.errors, own.reference_length) for own in counts], np.float64)

    def interval(self, measure: Measure = "characters", *, level: float = 0.95, seed: int = 0) -> tuple[float, float]:
        """A confidence interval for the error rate, by a percentile bootstrap over utterances."""
        return significance.interval(self.table(measure), level=level, seed=seed)


Texts: TypeAlias = str | Sequence[str] | Mapping[str, str]


def score(references: Texts, hypotheses: Texts, *, speakers: Mapping[str, str] | None = None) -> Score:
    """Compare two texts, two lists, or two mappings by id. A missing hypothesis counts as deleted.

    >>> score("今日は晴れ。", "今日は雨").cer
    0.4
    """
    said, heard = _by_id(references), _by_id(hypotheses)
    if not said:
        raise KikitoriError("there are no references.", "Give at least one.")
    if not isinstance(hypotheses, Mapping) and len(said) != len(heard):
        cause = f"there are {len(said)} references and {len(heard)} hypotheses."
        raise KikitoriError(cause, "Give as many of each, or give both as mappings by id.")
    return Score(
        tuple(
            ScoredUtterance(
                key,
                (speakers or {}).get(key, ""),
                Transcript.from_text(text),
                Transcript.from_text(heard.get(key, "")),
                key not in heard,
            )
            for key, text in said.items()
        )
    )


def _by_id(texts: Texts) -> Mapping[str, str]:
    if isinstance(texts, Mapping):
        return texts
    return {str(number): text for number, text in enumerate([texts] if isinstance(texts, str) else texts, 1)}
