"""The scores of a finished trial, and the choice of the best trial of a tuning."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.experiment.config.settings import WEIGHTS
from kikitori.experiment.plan import Trial, Tuning
from kikitori.scoring.accuracy import Score, ScoredText, ScoredUtterance
from kikitori.scoring.names import ScoredName, find_mentions, score_names
from kikitori.scoring.significance import rate
from kikitori.types import Floats

# The cells of a sweep mostly give the same hypotheses.
_cached_transcript = lru_cache(maxsize=1 << 16)(ScoredText.from_text)


class Outcome:
    """The results of a trial's stages. Unless there is a `failure`, all of those stages are done."""

    def __init__(self, trial: Trial, failures: Mapping[str, str]) -> None:
        self.trial = trial
        self.cell = trial.cell
        self.failure = next((failures[stage.key] for stage in trial.stages if stage.key in failures), None)
        self.utterances = [utterance for part in trial.parts for utterance in part.utterances]
        self.is_spoken = bool(trial.parts[0].decodes)
        self.measure: str = self.cell.scoring.measure if self.is_spoken else "perplexity"

    @cached_property
    def lm_results(self) -> list[dict[str, Any]]:
        """The result of each part's perplexity or coverage stage."""
        return [part.lm_evaluation.result() for part in self.trial.parts]

    @cached_property
    def decode_results(self) -> list[dict[str, Any]]:
        """The result of each shard's decoding stage."""
        return [stage.result() for part in self.trial.parts for stage in part.decodes]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The decoder's row for each utterance. A trial on text has none."""
        return [row for result in self.decode_results for row in result["rows"]]

    @cached_property
    def score(self) -> Score:
        """The hypotheses scored against the references. A recording that cannot be read counts as deleted."""
        scored = []
        for utterance, row in zip(self.utterances, self.rows, strict=True):
            reference = _cached_transcript(utterance.text)
            hypothesis = _cached_transcript(row.get("text", ""))
            scored.append(ScoredUtterance(utterance.id, utterance.speaker, reference, hypothesis, False))
        return Score(tuple(scored))

    @cached_property
    def names(self) -> list[list[ScoredName]]:
        """The scored names of each utterance."""
        scored = []
        for utterance, row in zip(self.utterances, self.rows, strict=True):
            mentions = find_mentions(utterance.text, utterance.names)
            scored.append(list(score_names(utterance.text, mentions, row.get("text", ""), row.get("names", ()))))
        return scored

    def table(self, measure: str) -> Floats:
        """Return a measure's errors and lengths for `scoring.significance`, of shape (utterances, 2).

        For "perplexity", the rate of the table is the log10 of the perplexity.
        """
        if measure == "names":
            rows = [(sum(name.errors for name in names), sum(name.letters for name in names)) for names in self.names]
            return np.array(rows, float)
        if measure not in ("perplexity", "oov"):
            return self.score.table(measure)  # type: ignore[arg-type]
        if measure == "oov" and "unknown" in self.lm_results[0]:  # a grammar, whose rows leave out some sentences
            return np.array([row for result in self.lm_results for row in result["unknown"]], float)
        lm_rows = np.array([row for result in self.lm_results for row in result["rows"]])
        log10_probabilities, sentences, words, oov_words = lm_rows.T
        if measure == "oov":
            return np.column_stack([oov_words, words])
        return np.column_stack([-log10_probabilities, words - oov_words + sentences])

    @property
    def is_comparable(self) -> bool:
        """Whether the loss can be ranked. A perplexity cannot if the model rules out sentences, and is spared those."""
        return self.is_spoken or all(result.get("has_all_rows", True) for result in self.lm_results)

    @cached_property
    def loss(self) -> float:
        """The error rate that the cell is scored by, or on a text the log10 of the perplexity."""
        return rate(self.table(self.measure))

    def audio_errors(self) -> Iterator[KikitoriError]:
        """Yield an error for each recording that could not be read."""
        for utterance, row in zip(self.utterances, self.rows, strict=False):
            if "error" in row:
                yield KikitoriError(*row["error"]).at(utterance.audio)

    def leaks(self) -> dict[str, list[str]]:
        """Return the test sentences that each training text holds, by the name of that text."""
        stages = {stage.key: stage for part in self.trial.parts for stage in part.leak_checks}
        leaked: dict[str, list[str]] = {}
        for stage in stages.values():
            name = "the other folds" if stage.text.held_out else stage.text.path.name
            leaked.setdefault(name, []).extend(stage.result()["leaked"])
        return leaked


@dataclass(frozen=True, slots=True)
class Choice:
    """A system to test, with the tuning that chose it, if there was one."""

    trial: Trial
    tried: list[Outcome]
    """The outcome of each pair of weights on the tuning set."""

    @classmethod
    def from_system(cls, system: Trial | Tuning, failures: Mapping[str, str]) -> "Choice":
        """Choose the trial to report. A tuning gives its best weights, or its first failed trial if any failed."""
        if isinstance(system, Trial):
            return cls(system, [])
        tried = [Outcome(trial, failures) for trial in system.trials]
        for outcome in tried:
            if outcome.failure:
                return cls(outcome.trial, [])
        return cls(system.tests[_best_index(tried)], tried)

    def edge_warnings(self) -> Iterator[str]:
        """Yield a warning for each weight whose best value may lie beyond those that were tried."""
        min_loss = min((outcome.loss for outcome in self.tried), default=0)
        for name in WEIGHTS:
            values = sorted({getattr(outcome.cell.decoder, name) for outcome in self.tried} - {None})
            best = {getattr(outcome.cell.decoder, name) for outcome in self.tried if outcome.loss == min_loss}
            if len(values) > 2 and best in ({values[0]}, {values[-1]}):
                yield f"the best {name} for {self.trial.cell.lm.label}, {best.pop():g}, ends its list. Try beyond it."


def _best_index(outcomes: list[Outcome]) -> int:
    """Return the index of the lowest loss.

    Small sets give many ties. The one nearest their centre on the grid of weights wins, since the middle of a plateau
    is the safest place on it.
    """
    min_loss = min(outcome.loss for outcome in outcomes)
    tied = [index for index, outcome in enumerate(outcomes) if outcome.loss == min_loss]
    ranks = [_ranks([getattr(outcome.cell.decoder, name) for outcome in outcomes]) for name in WEIGHTS]
    positions = np.column_stack(ranks)[tied]
    squared_distances = np.square(positions - positions.mean(axis=0)).sum(axis=1)
    return tied[int(squared_distances.argmin())]


def _ranks(values: list[float | None]) -> Floats:
    return np.unique([value or 0 for value in values], return_inverse=True)[1].astype(float)
