"""An experiment on dependency parsers, whose config has the tables [treebank] and [parser]."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from kikitori.dependency.counts import NextPhrase
from kikitori.dependency.evaluation import attachment_scores
from kikitori.dependency.folder import BUNDLED
from kikitori.experiment.config.reader import read_tables
from kikitori.experiment.config.settings import Count, ExistingPath, Table, config_error, name_or_path
from kikitori.experiment.execution import execute, missing_stages
from kikitori.experiment.output import RESULTS, check_output
from kikitori.experiment.report import page, tables
from kikitori.experiment.report.results import FORMAT_VERSION, Json
from kikitori.experiment.sets import InputFile
from kikitori.experiment.stages.text import ModelSpec
from kikitori.experiment.stages.treebank import ParseTreebank, TrainLinks
from kikitori.experiment.versions import hardware, versions
from kikitori.experiment.workers import Cluster, Processes
from kikitori.scoring import significance
from kikitori.scoring.render import aligned_table
from kikitori.storage.cache import digest
from kikitori.storage.code_version import package_version
from kikitori.storage.files import atomic_folder, check_can_write_folder, write_text


class Treebank(Table):
    test: ExistingPath
    condition: Literal["clean", "inverted", "fillers", "no-particles", "no-punctuation"] = "clean"


class ParserSettings(Table):
    """A [parser] table: a finished `model`, or a treebank to `train` one on."""

    name: str = ""
    model: Annotated[str | Path, name_or_path("bundled", NextPhrase.kind)] = "bundled"
    train: ExistingPath | None = None
    kind: Literal["network", "counts"] = "network"
    epochs: Count = 40
    search: Literal["exact", "greedy"] = "exact"

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if others := sorted(self.model_fields_set & ({"model"} if self.train else {"kind", "epochs"})):
            raise config_error(
                f"{others[0]} has no use here.", "Give a finished model, or train with its kind and epochs."
            )
        return self

    @property
    def label(self) -> str:
        return f"{self.name or (self.kind if self.train else Path(self.model).name)}, {self.search}"


@dataclass(frozen=True, slots=True)
class _System:
    parser: ParserSettings
    stage: ParseTreebank


class TreebankExperiment:
    """An experiment on parsers, with the methods of `Experiment`. In each condition, the first is the baseline."""

    def __init__(self, path: Path, cache: Path) -> None:
        self._path = path
        self._cache = cache.absolute()
        self._inputs: set[Path] = set()
        self._text, headings, (treebanks, parsers) = read_tables(path, {"treebank": Treebank, "parser": ParserSettings})
        self._title = headings[0].title or path.stem
        self._conditions: dict[str, list[_System]] = {}
        for heading, treebank in dict.fromkeys(product(headings, treebanks)):
            name = f"{treebank.test.name}, {treebank.condition}"
            if len(headings) > 1:
                name += f", seed {heading.seed}"
            if name in self._conditions:
                name += "'"
            test = self._file(treebank.test), treebank.condition, heading.seed
            self._conditions[name] = [
                _System(parser, ParseTreebank(self._cache, self._model(parser, heading.seed), parser.search, *test))
                for parser in dict.fromkeys(parsers)
            ]
        self._systems = [system for systems in self._conditions.values() for system in systems]
        self._stages = [system.stage for system in self._systems]

    def preview(self) -> Iterator[str]:
        yield f"There are {len(self._stages)} system(s) to report."
        titles = Counter(stage.title for stage in missing_stages(self._stages))
        yield from [f"would {title}: {n} stage(s)" for title, n in titles.items()] or ["Every stage is in the cache."]

    def run(self, output: Path, *, jobs: int = 1, scheduler: str | None = None) -> Json:
        check_output(output)
        check_can_write_folder(self._cache)
        failures: dict[str, str] = {}
        if missing := missing_stages(self._stages):
            workers = Cluster(scheduler, self._cache, self._inputs) if scheduler else Processes(jobs)
            try:
                execute(missing, workers, failures)
            finally:
                workers.close()
        rows = [row for name, systems in self._conditions.items() for row in _result_rows(name, systems, failures)]
        trained_on_test = (system.parser.train for system in self._systems if _has_seen_the_test(system))
        results = {
            "format": FORMAT_VERSION,
            "title": self._title,
            "errors": list(dict.fromkeys(failures.values())),
            "warnings": [f"{path} is the test set too, which flatters its model." for path in set(trained_on_test)],
            "systems": [{"system": number, **row} for number, row in enumerate(rows, 1)],
            "config": {"name": self._path.name, "text": self._text},
            "seeds": sorted({stage.seed for stage in self._stages}),
            "versions": versions() | {"source": package_version()},
            "hardware": [hardware()],
        }
        with atomic_folder(output) as draft:
            write_text(draft / page.NAME, page.render("treebank.html", results=results))
            write_text(draft / RESULTS, json.dumps(results, ensure_ascii=False, indent=1) + "\n")
            write_text(draft / "systems.tsv", tables.systems_table(results))
        return results

    def summary(self, results: Json) -> str:
        parts = []
        for name in self._conditions:
            systems = (system for system in results["systems"] if system["condition"] == name and "uas" in system)
            rows = [[system["name"], f"{system['uas']:.1%}", f"{system['las']:.1%}"] for system in systems]
            parts.append(aligned_table([[name, "UAS", "LAS"], *rows]))
        return "\n".join(parts)

    def _file(self, path: Path) -> InputFile:
        self._inputs.add(path)
        return InputFile(path, digest([path]))

    def _model(self, parser: ParserSettings, seed: int) -> ModelSpec:
        if parser.train:
            stage = TrainLinks(self._cache, self._file(parser.train), parser.kind, parser.epochs, seed)
            return ModelSpec(parser.label, stage.folder, stage.key, (stage,))
        folder = BUNDLED if parser.model == "bundled" else Path(parser.model)
        files = (self._file(path).digest for path in sorted(folder.glob("*")) if path.is_file())
        return ModelSpec(parser.label, folder, " ".join(files))


def _has_seen_the_test(system: _System) -> bool:
    return any(
        isinstance(stage, TrainLinks) and stage.treebank.digest == system.stage.treebank.digest
        for stage in system.stage.needs
    )


def _result_rows(condition: str, systems: list[_System], failures: dict[str, str]) -> Iterator[Json]:
    """Yield the figures of each system in one condition, with a paired test against the first."""
    baseline = None
    for system in systems:
        row: Json = {
            "name": system.parser.label,
            "condition": condition,
            "settings": system.parser.model_dump(mode="json"),
        }
        if failure := failures.get(system.stage.key):
            yield row | {"error": failure}
            continue
        result = system.stage.result()
        seed = system.stage.seed
        table = np.array(result["rows"], float)[:, [1, 0]]
        row |= attachment_scores(result["rows"]) | {"changed_sentences": result["changed"]}
        row["uas_interval"] = list(significance.interval(table, seed=seed))
        if baseline is not None:
            row["p_value"] = significance.p_value(table, baseline, seed=seed)
        baseline = table if baseline is None else baseline
        yield row
