"""What the finished stages of a trial come to, and the choice among the trials of a tuning."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.experiment.config.settings import WEIGHTS
from kikitori.experiment.plan import Trial, Tuning
from kikitori.scoring.accuracy import Score, ScoredUtterance, Transcript
from kikitori.scoring.names import ScoredName, find_mentions, score_names
from kikitori.scoring.significance import rate
from kikitori.text.manifest import Utterance
from kikitori.types import Floats

# The cells of a sweep mostly hear the same.
_transcript = lru_cache(maxsize=1 << 16)(Transcript.from_text)


class Outcome:
    """Unless there is a `failure`, all stages of the trial are done."""

    def __init__(self, trial: Trial, failures: Mapping[str, str]) -> None:
        self.trial, self.cell = trial, trial.cell
        self.failure = next((failures[stage.key] for stage in trial.stages if stage.key in failures), None)
        self.utterances = [utterance for part in trial.parts for utterance in part.utterances]
        self.is_spoken = bool(trial.parts[0].decodes)
        self.measure: str = self.cell.scoring.measure if self.is_spoken else "perplexity"

    @cached_property
    def predictions(self) -> list[dict[str, Any]]:
        return [part.prediction.result() for part in self.trial.parts]

    @cached_property
    def decodes(self) -> list[dict[str, Any]]:
        return [stage.result() for part in self.trial.parts for stage in part.decodes]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return [row for result in self.decodes for row in result["rows"]]

    @cached_property
    def score(self) -> Score:
        return Score(
            tuple(
                ScoredUtterance(own.id, own.speaker, _transcript(own.text), _transcript(row.get("text", "")), False)
                for own, row in zip(self.utterances, self.rows, strict=True)
            )
        )

    @cached_property
    def names(self) -> list[list[ScoredName]]:
        """Of each utterance."""
        return [
            list(score_names(own.text, find_mentions(own.text, own.names), row.get("text", ""), row.get("names", ())))
            for own, row in zip(self.utterances, self.rows, strict=True)
        ]

    def table(self, measure: str) -> Floats:
        """For `scoring.significance`. The rate of "perplexity" is its log10."""
        if measure == "names":
            return np.array([(sum(n.errors for n in own), sum(n.letters for n in own)) for own in self.names], float)
        if measure not in ("perplexity", "oov"):
            return self.score.table(measure)  # type: ignore[arg-type]
        if measure == "oov" and "unknown" in self.predictions[0]:
            return np.array([row for own in self.predictions for row in own["unknown"]], float)
        log10p, sentences, words, oov = np.array([row for own in self.predictions for row in own["rows"]]).T
        return np.column_stack([oov, words] if measure == "oov" else [-log10p, words - oov + sentences])

    @property
    def is_comparable(self) -> bool:
        """Not so the perplexity of a model that rules out some of the sentences, and is spared those."""
        return self.is_spoken or all(own.get("has_all_rows", True) for own in self.predictions)

    @cached_property
    def loss(self) -> float:
        return rate(self.table(self.measure))

    def unreadable(self) -> Iterator[tuple[Utterance, KikitoriError]]:
        for utterance, row in zip(self.utterances, self.rows, strict=False):
            if "error" in row:
                yield utterance, KikitoriError(*row["error"]).at(utterance.audio)

    def leaks(self) -> dict[str, list[str]]:
        """The test sentences that each training text holds."""
        leaked: dict[str, list[str]] = {}
        for stage in {stage.key: stage for part in self.trial.parts for stage in part.leaks}.values():
            name = "the other folds" if stage.text.held_out else stage.text.path.name
            leaked.setdefault(name, []).extend(stage.result()["leaked"])
        return leaked


@dataclass(frozen=True, slots=True)
class Choice:
    """A system to test, with the tuning that chose it, if there was one."""

    trial: Trial
    tried: list[Outcome]

    @classmethod
    def of(cls, system: Trial | Tuning, failures: Mapping[str, str]) -> "Choice":
        if isinstance(system, Trial):
            return cls(system, [])
        tried = [Outcome(trial, failures) for trial in system.trials]
        if failed := next((own for own in tried if own.failure), None):
            return cls(failed.trial, [])
        least = min(own.loss for own in tried)
        tied = [number for number, own in enumerate(tried) if own.loss == least]
        # Small sets give many ties, and the middle of a plateau is the safest place on it.
        places = np.column_stack([_ranks([getattr(own.cell.decoder, name) for own in tried]) for name in WEIGHTS])
        best = tied[int(np.square(places[tied] - places[tied].mean(axis=0)).sum(axis=1).argmin())]
        return cls(system.tests[best], tried)

    def edges(self) -> Iterator[str]:
        """The weights whose best value may lie beyond those that were tried."""
        least = min((own.loss for own in self.tried), default=0)
        for name in WEIGHTS:
            values = sorted({getattr(own.cell.decoder, name) for own in self.tried} - {None})
            best = {getattr(own.cell.decoder, name) for own in self.tried if own.loss == least}
            if len(values) > 2 and best in ({values[0]}, {values[-1]}):
                yield f"the best {name} for {self.trial.cell.lm.label}, {best.pop():g}, ends its list. Try beyond it."


def _ranks(values: list[float | None]) -> Floats:
    return np.unique([value or 0 for value in values], return_inverse=True)[1].astype(float)
