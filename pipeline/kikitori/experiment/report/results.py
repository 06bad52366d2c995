"""The figures of a run, as `results.json` holds them. The page and the tables show nothing else."""

import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from kikitori.corpora.synthetic import SPEAKER
from kikitori.experiment.config.reader import Config
from kikitori.experiment.config.settings import WEIGHTS, Cell
from kikitori.experiment.outcomes import Choice, Outcome
from kikitori.experiment.report.grammar_figures import grammar_figures, shares
from kikitori.experiment.report.labels import Labels, show
from kikitori.experiment.report.prosody_figures import prosody_figures
from kikitori.experiment.versions import versions
from kikitori.scoring import significance
from kikitori.scoring.edits import paired
from kikitori.storage.code_version import package_version
from kikitori.types import Floats

Json: TypeAlias = dict[str, Any]
FORMAT_VERSION = 1
ERROR_RATES = {"characters": "cer", "words": "wer", "readings": "reading_error_rate", "names": "name_error_rate"}
_NAME_GROUPS = {"abbreviated": [True], "full": [False], "all": [True, False]}
_MAX_CONFUSIONS = 12


def summarise(config: Config, choices: Sequence[Choice], outcomes: Sequence[Outcome], warnings: Sequence[str]) -> Json:
    """There is an outcome for each choice. Systems are numbered from 1 in that order."""
    tried = [own for choice in choices for own in choice.tried]
    labels = Labels([own.cell.values() for own in [*outcomes, *tried]])
    systems = [_system(number, *pair, labels) for number, pair in enumerate(zip(outcomes, choices, strict=True), 1)]
    groups: dict[object, dict[int, Outcome]] = {}
    for number, outcome in enumerate(outcomes, 1):
        groups.setdefault(outcome.cell.condition, {})[number] = outcome
    conditions = [_condition(group, systems, labels) for group in groups.values()]

    finished = [own for own in [*outcomes, *tried] if not own.failure]
    errors = [own.failure for own in outcomes if own.failure]
    errors += [f"{error} It counts as deleted." for own in finished for _, error in own.unreadable()]
    bad_rows = [warning for own in finished for result in own.decodes for warning in result["warnings"]]
    edges = [edge for choice in choices for edge in choice.edges()]
    return {
        "format": FORMAT_VERSION,
        "title": config.title,
        "errors": list(dict.fromkeys(errors)),
        "warnings": list(dict.fromkeys([*warnings, *bad_rows, *_leaks(finished), *edges])),
        "conditions": conditions,
        "systems": systems,
        "config": {"name": config.path.name, "text": config.text},
        "seeds": sorted({own.cell.seed for own in outcomes}),
        "versions": versions() | {"source": package_version()},
        "hardware": sorted({result["hardware"] for own in finished for result in own.decodes or own.predictions}),
    }


def _leaks(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Samples of one text leak more or less. The worst speaks for them all."""
    found: dict[tuple[Path, int, str], list[list[str]]] = {}
    for own in outcomes:
        for name, sentences in own.leaks().items():
            found.setdefault((own.trial.source, len(own.utterances), name), []).append(sentences)
    for (source, total, name), samples in found.items():
        if sentences := max(samples, key=len):
            yield (
                f'{len(sentences)} of the {total} sentences of {show(str(source))}, such as "{sentences[0][:40]}", '
                f"also occur in {name}, which flatters a model that is trained there."
            )


def _system(number: int, outcome: Outcome, choice: Choice, labels: Labels) -> Json:
    settings = outcome.cell.values()
    system = {"system": number, "name": labels.system(settings), "condition": labels.condition(settings)}
    system |= {"swept": labels.swept(settings), "settings": settings}
    if outcome.failure:
        return system | {"error": outcome.failure}
    system |= {
        **_estimate(outcome, "perplexity", "perplexity"),
        **_estimate(outcome, "oov", "oov_rate"),
        **{
            name: round(statistics.mean(own[key] for own in outcome.predictions))
            for name, key in (("vocabulary", "words"), ("parameters", "parameters"), ("entries", "entries"))
        },
        "megabytes": statistics.mean(own["bytes"] for own in outcome.predictions) / 1e6,
        "lm_folders": list(dict.fromkeys(str(part.prediction.model.folder) for part in outcome.trial.parts)),
    }
    system |= prosody_figures(outcome) | grammar_figures(outcome)
    for name, table in shares(outcome).items():
        value, *interval = _with_interval(table, outcome.cell)
        system |= {name: value, f"{name}_interval": interval}
    if outcome.is_spoken:
        for measure, name in ERROR_RATES.items():
            if measure != "names" or any(outcome.names):
                system |= _estimate(outcome, measure, name)
        system |= _name_figures(outcome)
        seconds, duration = (sum(row.get(key, 0) for row in outcome.rows) for key in ("seconds", "duration"))
        system["real_time_factor"] = seconds / duration if duration else None
    if choice.tried:
        system["tuning"] = [
            own.cell.decoder.model_dump(include=set(WEIGHTS)) | {ERROR_RATES[own.measure]: own.loss}
            for own in choice.tried
        ]
    return system


def _estimate(outcome: Outcome, measure: str, name: str) -> Json:
    values = _with_interval(outcome.table(measure), outcome.cell)
    value, *interval = [10**value for value in values] if measure == "perplexity" else values
    return {name: value, f"{name}_interval": interval}


def _with_interval(table: Floats, cell: Cell) -> list[float]:
    return [significance.rate(table), *significance.interval(table, level=cell.scoring.level, seed=cell.seed)]


def _name_figures(outcome: Outcome) -> Json:
    figures: Json = {}
    for group, kinds in _NAME_GROUPS.items():
        if names := [own for some in outcome.names for own in some if own.is_abbreviated in kinds]:
            right = [(own.letters - own.errors, own.letters) for own in names]
            for key, rows in (("accuracy", right), ("resolved", [(own.is_resolved, 1) for own in names])):
                value, *interval = _with_interval(np.array(rows, np.float64), outcome.cell)
                figures |= {f"{group}_names_{key}": value, f"{group}_names_{key}_interval": interval}
    return figures


def _condition(group: Mapping[int, Outcome], systems: list[Json], labels: Labels) -> Json:
    first = next(iter(group.values()))
    condition = {
        "name": labels.condition(first.cell.values()),
        "utterances": len(first.utterances),
        "speech": first.is_spoken,
        "synthetic": first.is_spoken and any(own.speaker == SPEAKER for own in first.utterances),
        "measure": ERROR_RATES.get(first.measure, first.measure),
        "level": first.cell.scoring.level,
        "systems": list(group),
    }
    if not (finished := {number: own for number, own in group.items() if not own.failure and own.is_comparable}):
        return condition
    matching = (number for number, own in finished.items() if own.cell.has(first.cell.scoring.baseline))
    baseline, best = next(matching, min(finished)), min(finished, key=lambda number: finished[number].loss)
    tests = {number: _comparison(own, finished[baseline]) for number, own in finished.items() if number != baseline}
    for (number, test), adjusted in zip(
        tests.items(), significance.holm([test["p_value"] for test in tests.values()]), strict=True
    ):
        systems[number - 1] |= test | {"p_value_holm": adjusted}
    condition |= {"baseline": baseline, "best": best}
    if first.is_spoken:
        condition["confusions"] = _confusions(finished[best])
        condition["worst"] = list(_worst(finished[best], finished[baseline]))
    return condition


def _comparison(outcome: Outcome, baseline: Outcome) -> Json:
    """In the units of an error rate. For perplexity it is relative: -0.1 is a tenth lower."""
    tables, cell = [own.table(outcome.measure) for own in (outcome, baseline)], outcome.cell
    interval = significance.difference_interval(*tables, level=cell.scoring.level, seed=cell.seed)
    values = [outcome.loss - baseline.loss, *interval]
    difference, *ends = values if outcome.is_spoken else [10**value - 1 for value in values]
    return {
        "difference": difference,
        "difference_interval": ends,
        "p_value": significance.p_value(*tables, seed=cell.seed),
    }


def _confusions(outcome: Outcome) -> list[Json]:
    pairs = (pair for own in outcome.score.utterances for pair in paired(own.reference.words, own.hypothesis.words))
    counts = Counter((said, heard) for said, heard in pairs if said != heard)
    return [{"said": said, "heard": heard, "count": n} for (said, heard), n in counts.most_common(_MAX_CONFUSIONS)]


def _worst(outcome: Outcome, baseline: Outcome) -> Iterator[Json]:
    """By their number of errors. By rate, the worst are all single words."""
    errors, lengths = outcome.table(outcome.measure).T
    rates = (errors / lengths.clip(1)).tolist()
    for index in sorted(range(len(rates)), key=lambda i: (-errors[i], -rates[i]))[: outcome.cell.scoring.worst]:
        if rates[index]:
            own = outcome.score.utterances[index]
            yield {
                "id": own.id,
                "error_rate": rates[index],
                "words": list(map(list, paired(own.reference.words, own.hypothesis.words))),
                "baseline_text": baseline.rows[index].get("text", ""),
            }
