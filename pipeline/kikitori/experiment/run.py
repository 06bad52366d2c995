"""A whole experiment: tune, test, and write the report."""

import json
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from kikitori.engine.build import PipelineBuilder
from kikitori.engine.config import RecognizerConfig
from kikitori.experiment.config.reader import has_table, read_config
from kikitori.experiment.execution import execute, missing_stages
from kikitori.experiment.outcomes import Choice, Outcome
from kikitori.experiment.output import REPORT_FILES, check_output
from kikitori.experiment.plan import Plan, Trial
from kikitori.experiment.report import page, tables
from kikitori.experiment.report.results import Json, summarise
from kikitori.experiment.stages.scores import Analyse, Shard
from kikitori.experiment.stages.stage import Stage, remove_abandoned_drafts
from kikitori.experiment.workers import Cluster, Processes, Workers
from kikitori.storage.files import atomic_folder, check_can_write_folder, write_text

if TYPE_CHECKING:
    from kikitori.experiment.treebanks import TreebankExperiment

_log = logging.getLogger(__name__)


class Experiment:
    """An experiment on speech or text. Making one checks the config and all that it names, and runs nothing."""

    def __init__(self, path: Path, cache: Path) -> None:
        self._cache = cache.absolute()
        self._config = read_config(path)
        self._plan = Plan(self._config, self._cache)
        self._workers: Workers | None = None

    def preview(self) -> Iterator[str]:
        """Yield lines that say what `run` would do."""
        goals = self._first_goals()
        undecided = 0
        for system in self._plan.systems:
            if isinstance(system, Trial):
                continue
            if missing_stages(stage for trial in system.trials for stage in trial.stages):
                undecided += 1
            else:
                goals += Choice.from_system(system, {}).trial.stages
        missing = missing_stages(goals)
        yield f"{len(self._config.cells)} cell(s) give {len(self._plan.systems)} system(s) to report."
        for title, count in Counter(stage.title for stage in missing).items():
            yield f"would {title}: {count} stage(s)"
        if undecided:
            yield f"would then test {undecided} system(s) at the weights that their tuning chooses"
        if not missing:
            yield "Every stage is in the cache."

    def run(self, output: Path, *, jobs: int = 1, scheduler: str | None = None) -> Json:
        """Run the stages that the cache lacks, write the report into `output`, and return its results."""
        check_output(output)
        check_can_write_folder(self._cache)
        remove_abandoned_drafts(self._cache)
        failures: dict[str, str] = {}
        try:
            self._complete(self._first_goals(), failures, jobs, scheduler)
            choices = [Choice.from_system(system, failures) for system in self._plan.systems]
            self._complete([stage for choice in choices for stage in choice.trial.stages], failures, jobs, scheduler)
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
        """List the stages that do not wait for a tuning: those of fixed systems, and those of the tunings."""
        systems = self._plan.systems
        trials = (trial for system in systems for trial in ([system] if isinstance(system, Trial) else system.trials))
        return [stage for trial in trials for stage in trial.stages]

    def _complete(self, goals: Sequence[Stage], failures: dict[str, str], jobs: int, scheduler: str | None) -> None:
        if not (missing := missing_stages(goal for goal in goals if goal.key not in failures)):
            return
        if not self._workers:
            self._workers = Cluster(scheduler, self._cache, self._plan.inputs) if scheduler else Processes(jobs)
        if not scheduler:
            # A first download happens here, once, where it can show its progress.
            for am_spec in {stage.am_spec for stage in missing if isinstance(stage, Analyse)}:
                if am_spec.path.is_dir():
                    PipelineBuilder(RecognizerConfig(am=am_spec.path, preset=am_spec.preset))
        counts = Counter(stage.kind for stage in missing)
        _log.info("Stages to run: %s.", ", ".join(f"{count} {kind}" for kind, count in counts.items()))
        execute(missing, self._workers, failures)

    def _write(self, output: Path, results: Json, outcomes: Sequence[Outcome]) -> None:
        sounds = {}
        for condition in results["conditions"]:
            for worst in condition.get("worst", ()):
                outcome = outcomes[condition["best"] - 1]
                audio = self._plan.file(next(row.audio for row in outcome.utterances if row.id == worst["id"]))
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
            for name, text in zip(REPORT_FILES, texts, strict=True):
                write_text(draft / name, text)


def open_experiment(path: Path, cache: Path) -> "Experiment | TreebankExperiment":
    """Read a config, and check it and all that it names."""
    if not has_table(path, "treebank"):
        return Experiment(path, cache)
    from kikitori.experiment.treebanks import TreebankExperiment

    return TreebankExperiment(path, cache)
