"""The interface of a rescorer, and the one loop that applies rescorers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

from kikitori.decoder.speech import Speech
from kikitori.transcript.hypothesis import Hypothesis


class Rescorer(Protocol):
    """A later pass over the hypotheses of one utterance. Safe to share between threads."""

    @property
    def candidates(self) -> int:
        """How many hypotheses it wants from the pass before it."""

    def rescore(self, hypotheses: Sequence[Hypothesis], speech: Speech, nbest: int) -> Sequence[Hypothesis]:
        """Return hypotheses with new scores, in any order. It may add some, of which the best `nbest` will be used."""


def rescore(
    hypotheses: Sequence[Hypothesis], speech: Speech, rescorers: Sequence[Rescorer], nbest: int
) -> list[Hypothesis]:
    """Apply each rescorer in turn to the first pass's hypotheses, and return the best `nbest`."""
    for position, rescorer in enumerate(rescorers, 1):
        needed = candidates_needed(rescorers[position:], nbest)
        hypotheses = best_first(rescorer.rescore(hypotheses, speech, needed))[:needed]
    return list(hypotheses[:nbest])


def candidates_needed(rescorers: Sequence[Rescorer], nbest: int) -> int:
    """Return how many hypotheses a pass must give, when these rescorers follow it."""
    return max([nbest, *(rescorer.candidates for rescorer in rescorers)])


def best_first(hypotheses: Iterable[Hypothesis]) -> list[Hypothesis]:
    return sorted(hypotheses, key=lambda hypothesis: -hypothesis.score)


def add_score(
    hypothesis: Hypothesis, name: str, score: float, *, weight: float, is_acoustic: bool = False
) -> Hypothesis:
    """Record a rescorer's log10 score under its name, and add it, weighted, to the LM score or the acoustic score."""
    hypothesis = replace(hypothesis, named_scores={**hypothesis.named_scores, name: score})
    if is_acoustic:
        return replace(hypothesis, acoustic_score=hypothesis.acoustic_score + weight * score)
    return replace(hypothesis, lm_score=hypothesis.lm_score + weight * score)
