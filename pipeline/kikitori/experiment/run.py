"""A whole experiment: tune, test, and write the report."""

import json
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from kikitori.acoustic.loading import load_acoustic_model
from kikitori.errors import KikitoriError
from kikitori.experiment.config.reader import has_table, read_config
from kikitori.experiment.execution import execute, missing_stages
from kikitori.experiment.outcomes import Choice, Outcome
from kikitori.experiment.plan import Plan, Trial
from kikitori.experiment.report import page, tables
from kikitori.experiment.report.results import Json, summarise
from kikitori.experiment.stages.speech import Analyse, Shard
from kikitori.experiment.stages.stage import Stage, remove_abandoned_drafts
from kikitori.experiment.workers import Cluster, Processes, Workers
from kikitori.storage.files import atomic_folder, check_can_write_folder, write_text

if TYPE_CHECKING:
    from kikitori.experiment.treebanks import TreebankExperiment

RESULTS = "results.json"
_OUTPUTS = (page.NAME, RESULTS, "systems.tsv", "tuning.tsv", "transcripts.tsv")
_MARKS = {page.NAME: b'content="kikitori"', RESULTS: b'"kikitori":'}
_log = logging.getLogger(__name__)


class Experiment:
    """Making one checks the config and all that it names, and runs nothing."""

    def __init__(self, path: Path, cache: Path) -> None:
        self._cache = cache.absolute()
        self._config = read_config(path)
        self._plan = Plan(self._config, self._cache)
        self._workers: Workers | None = None

    def preview(self) -> Iterator[str]:
        """Lines that say what `run` would do."""
        goals, undecided = self._first_goals(), 0
        for system in self._plan.systems:
            if isinstance(system, Trial):
                continue
            if missing_stages(stage for trial in system.trials for stage in trial.stages):
                undecided += 1
            else:
                goals += Choice.of(system, {}).trial.stages
        missing = missing_stages(goals)
        yield f"{len(self._config.cells)} cell(s) give {len(self._plan.systems)} system(s) to report."
        yield from (f"would {title}: {count} stage(s)" for title, count in Counter(s.title for s in missing).items())
        if undecided:
            yield f"would then test {undecided} system(s) at the weights that their tuning chooses"
        if not missing:
            yield "Every stage is in the cache."

    def run(self, output: Path, *, jobs: int = 1, scheduler: str | None = None) -> Json:
        check_output(output)
        check_can_write_folder(self._cache)
        remove_abandoned_drafts(self._cache)
        failures: dict[str, str] = {}
        try:
            self._complete(self._first_goals(), failures, jobs, scheduler)
            choices = [Choice.of(system, failures) for system in self._plan.systems]
            self._complete([stage for own in choices for stage in own.trial.stages], failures, jobs, scheduler)
        finally:
            if self._workers:
                self._workers.close()
                self._workers = None
        outcomes = [Outcome(choice.trial, failures) for choice in choices]
        results = summarise(self._config, choices, outcomes, self._plan.warnings)
        self._write(output, results, outcomes)
        return results

    def summary(self, results: Json) -> str:
        return tables.summary(results)

    def _first_goals(self) -> list[Stage]:
        trials = (own for s in self._plan.systems for own in ([s] if isinstance(s, Trial) else s.trials))
        return [stage for trial in trials for stage in trial.stages]

    def _complete(self, goals: Sequence[Stage], failures: dict[str, str], jobs: int, scheduler: str | None) -> None:
        if not (missing := missing_stages(goal for goal in goals if goal.key not in failures)):
            return
        if not self._workers:
            self._workers = Cluster(scheduler, self._cache, self._plan.inputs) if scheduler else Processes(jobs)
        if not scheduler:
            # A first download happens here, once, where it can show its progress.
            for am_spec in {
                stage.am_spec for stage in missing if isinstance(stage, Analyse) and stage.am_spec.path.is_dir()
            }:
                load_acoustic_model(am_spec.path, preset=am_spec.preset)
        _log.info(
            "Stages to run: %s.", ", ".join(f"{n} {kind}" for kind, n in Counter(s.kind for s in missing).items())
        )
        execute(missing, self._workers, failures)

    def _write(self, output: Path, results: Json, outcomes: Sequence[Outcome]) -> None:
        sounds = {}
        for condition in results["conditions"]:
            for worst in condition.get("worst", ()):
                outcome = outcomes[condition["best"] - 1]
                audio = self._plan.file(next(own.audio for own in outcome.utterances if own.id == worst["id"]))
                sounds[condition["best"], worst["id"]] = Shard("", (audio,), outcome.cell.frontend, outcome.cell.seed)
        report = page.Page(self._cache, results, sounds)
        if not report.is_done():
            page.Page.make_all([report])
        texts = (
            (report.folder / page.NAME).read_text("utf-8"),
            json.dumps(results, ensure_ascii=False, indent=1) + "\n",
            tables.systems_table(results),
            tables.tuning_table(results),
            tables.transcripts_table(outcomes),
        )
        with atomic_folder(output) as draft:
            for name, text in zip(_OUTPUTS, texts, strict=True):
                write_text(draft / name, text)


def open_experiment(path: Path, cache: Path) -> "Experiment | TreebankExperiment":
    if not has_table(path, "treebank"):
        return Experiment(path, cache)
    from kikitori.experiment.treebanks import TreebankExperiment

    return TreebankExperiment(path, cache)


def check_output(folder: Path) -> None:
    check_can_write_folder(folder)
    present = [name for name in _OUTPUTS if (folder / name).exists()]
    is_ours = any((folder / name).is_file() and mark in (folder / name).read_bytes() for name, mark in _MARKS.items())
    if present and not is_ours:
        cause = f"this folder holds a {present[0]} that is no part of a report, and would be lost."
        raise KikitoriError(cause, "Choose another folder with -o.", folder)
