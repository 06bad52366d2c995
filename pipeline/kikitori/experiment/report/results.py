"""The figures of a run, as `results.json` holds them. The page and the tables show nothing else."""

import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from kikitori.corpora.synthetic import SYNTHETIC_SPEAKER
from kikitori.experiment.config.reader import Config
from kikitori.experiment.config.settings import WEIGHTS, Cell
from kikitori.experiment.outcomes import Choice, Outcome
from kikitori.experiment.report.grammar_figures import grammar_figures, sentence_tables
from kikitori.experiment.report.labels import Labels, format_setting
from kikitori.experiment.report.prosody_figures import prosody_figures
from kikitori.experiment.versions import versions
from kikitori.scoring import significance
from kikitori.scoring.edits import align_units
from kikitori.storage.code_version import package_version
from kikitori.types import Floats

Json: TypeAlias = dict[str, Any]
FORMAT_VERSION = 1
ERROR_RATES = {"characters": "cer", "words": "wer", "readings": "reading_error_rate", "names": "name_error_rate"}
# The values of `is_abbreviated` that each group of names takes in.
_NAME_GROUPS = {"abbreviated": [True], "full": [False], "all": [True, False]}
_MAX_CONFUSIONS = 12
_MAX_QUOTED_CHARACTERS = 40


def summarise(config: Config, choices: Sequence[Choice], outcomes: Sequence[Outcome], warnings: Sequence[str]) -> Json:
    """Return all the figures of a run. There is an outcome for each choice, and they are numbered from 1 in order."""
    all_outcomes = [*outcomes, *(outcome for choice in choices for outcome in choice.tried)]
    labels = Labels([outcome.cell.values() for outcome in all_outcomes])
    systems = []
    by_condition: dict[object, dict[int, Outcome]] = {}
    for number, (outcome, choice) in enumerate(zip(outcomes, choices, strict=True), 1):
        systems.append(_summarise_system(number, outcome, choice, labels))
        by_condition.setdefault(outcome.cell.condition, {})[number] = outcome
    conditions = [_summarise_condition(group, systems, labels) for group in by_condition.values()]

    finished = [outcome for outcome in all_outcomes if not outcome.failure]
    errors = [outcome.failure for outcome in outcomes if outcome.failure]
    errors += [f"{error} It counts as deleted." for outcome in finished for error in outcome.audio_errors()]
    bad_rows = [warning for outcome in finished for result in outcome.decode_results for warning in result["warnings"]]
    edge_warnings = [warning for choice in choices for warning in choice.edge_warnings()]
    machines = {result["hardware"] for outcome in finished for result in outcome.decode_results or outcome.lm_results}
    return {
        "format": FORMAT_VERSION,
        "title": config.title,
        "errors": list(dict.fromkeys(errors)),
        "warnings": list(dict.fromkeys([*warnings, *bad_rows, *_leak_warnings(finished), *edge_warnings])),
        "conditions": conditions,
        "systems": systems,
        "config": {"name": config.path.name, "text": config.text},
        "seeds": sorted({outcome.cell.seed for outcome in outcomes}),
        "versions": versions() | {"source": package_version()},
        "hardware": sorted(machines),
    }


def _leak_warnings(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Yield a warning for each training text that holds test sentences. Of a text's samples, the worst is reported."""
    leaks: dict[tuple[Path, int, str], list[list[str]]] = {}
    for outcome in outcomes:
        for text_name, sentences in outcome.leaks().items():
            leaks.setdefault((outcome.trial.source, len(outcome.utterances), text_name), []).append(sentences)
    for (source, total, text_name), samples in leaks.items():
        if sentences := max(samples, key=len):
            example = sentences[0][:_MAX_QUOTED_CHARACTERS]
            yield (
                f'{len(sentences)} of the {total} sentences of {format_setting(str(source))}, such as "{example}", '
                f"also occur in {text_name}, which flatters a model that is trained there."
            )


def _summarise_system(number: int, outcome: Outcome, choice: Choice, labels: Labels) -> Json:
    settings = outcome.cell.values()
    system: Json = {
        "system": number,
        "name": labels.system(settings),
        "condition": labels.condition(settings),
        "swept": labels.swept(settings),
        "settings": settings,
    }
    if outcome.failure:
        return system | {"error": outcome.failure}
    system |= _lm_figures(outcome)
    system |= prosody_figures(outcome)
    system |= grammar_figures(outcome)
    for name, table in sentence_tables(outcome).items():
        system |= _estimate(name, table, outcome.cell)
    if outcome.is_spoken:
        system |= _speech_figures(outcome)
    if choice.tried:
        system["tuning"] = [
            tried.cell.decoder.model_dump(include=set(WEIGHTS)) | {ERROR_RATES[tried.measure]: tried.loss}
            for tried in choice.tried
        ]
    return system


def _lm_figures(outcome: Outcome) -> Json:
    """Return the language model's perplexity, OOV rate and size. Sizes are means over the folds."""

    def mean(key: str) -> float:
        return statistics.mean(result[key] for result in outcome.lm_results)

    log10_perplexity, log10_interval = _rate_with_interval(outcome.table("perplexity"), outcome.cell)
    return {
        "perplexity": 10**log10_perplexity,
        "perplexity_interval": [10**bound for bound in log10_interval],
        **_estimate("oov_rate", outcome.table("oov"), outcome.cell),
        "vocabulary": round(mean("words")),
        "parameters": round(mean("parameters")),
        "entries": round(mean("entries")),
        "megabytes": mean("bytes") / 1e6,
        "lm_folders": list(dict.fromkeys(str(part.lm_evaluation.model.folder) for part in outcome.trial.parts)),
    }


def _speech_figures(outcome: Outcome) -> Json:
    """Return the error rates, the figures for names, and the real-time factor."""
    figures: Json = {}
    for measure, name in ERROR_RATES.items():
        if measure != "names" or any(outcome.names):
            figures |= _estimate(name, outcome.table(measure), outcome.cell)
    figures |= _name_figures(outcome)
    decoding_seconds = sum(row.get("seconds", 0) for row in outcome.rows)
    audio_seconds = sum(row.get("duration", 0) for row in outcome.rows)
    figures["real_time_factor"] = decoding_seconds / audio_seconds if audio_seconds else None
    return figures


def _name_figures(outcome: Outcome) -> Json:
    all_names = [name for names in outcome.names for name in names]
    figures: Json = {}
    for group, kinds in _NAME_GROUPS.items():
        if names := [name for name in all_names if name.is_abbreviated in kinds]:
            accuracy = np.array([(name.letters - name.errors, name.letters) for name in names], np.float64)
            resolved = np.array([(name.is_resolved, 1) for name in names], np.float64)
            figures |= _estimate(f"{group}_names_accuracy", accuracy, outcome.cell)
            figures |= _estimate(f"{group}_names_resolved", resolved, outcome.cell)
    return figures


def _estimate(name: str, table: Floats, cell: Cell) -> Json:
    rate, interval = _rate_with_interval(table, cell)
    return {name: rate, f"{name}_interval": interval}


def _rate_with_interval(table: Floats, cell: Cell) -> tuple[float, list[float]]:
    interval = significance.interval(table, level=cell.scoring.level, seed=cell.seed)
    return significance.rate(table), list(interval)


def _summarise_condition(group: Mapping[int, Outcome], systems: list[Json], labels: Labels) -> Json:
    """Describe a test condition, and add to each of its `systems` the comparison with the baseline.

    `group` holds the condition's outcomes, by the numbers of their systems.
    """
    example = next(iter(group.values()))
    condition = {
        "name": labels.condition(example.cell.values()),
        "utterances": len(example.utterances),
        "speech": example.is_spoken,
        "synthetic": example.is_spoken
        and any(utterance.speaker == SYNTHETIC_SPEAKER for utterance in example.utterances),
        "measure": ERROR_RATES.get(example.measure, example.measure),
        "level": example.cell.scoring.level,
        "systems": list(group),
    }
    ranked = {number: outcome for number, outcome in group.items() if not outcome.failure and outcome.is_comparable}
    if not ranked:
        return condition
    matching = (number for number, outcome in ranked.items() if outcome.cell.matches(example.cell.scoring.baseline))
    baseline = next(matching, min(ranked))
    best = min(ranked, key=lambda number: ranked[number].loss)
    comparisons = {
        number: _compare(outcome, ranked[baseline]) for number, outcome in ranked.items() if number != baseline
    }
    adjusted_p_values = significance.holm([comparison["p_value"] for comparison in comparisons.values()])
    for (number, comparison), adjusted in zip(comparisons.items(), adjusted_p_values, strict=True):
        systems[number - 1] |= comparison | {"p_value_holm": adjusted}
    condition |= {"baseline": baseline, "best": best}
    if example.is_spoken:
        condition["confusions"] = _commonest_confusions(ranked[best])
        condition["worst"] = list(_worst_utterances(ranked[best], ranked[baseline]))
    return condition


def _compare(outcome: Outcome, baseline: Outcome) -> Json:
    """Return the difference from the baseline, with its interval and its p-value.

    It is in the units of an error rate. For perplexity it is relative: -0.1 is a tenth lower.
    """
    cell = outcome.cell
    table = outcome.table(outcome.measure)
    baseline_table = baseline.table(outcome.measure)
    difference = outcome.loss - baseline.loss
    low, high = significance.difference_interval(table, baseline_table, level=cell.scoring.level, seed=cell.seed)
    if not outcome.is_spoken:
        difference, low, high = (10**log10_ratio - 1 for log10_ratio in (difference, low, high))
    return {
        "difference": difference,
        "difference_interval": [low, high],
        "p_value": significance.p_value(table, baseline_table, seed=cell.seed),
    }


def _commonest_confusions(outcome: Outcome) -> list[Json]:
    counts = Counter(
        (reference, hypothesis)
        for utterance in outcome.score.utterances
        for reference, hypothesis in align_units(utterance.reference.words, utterance.hypothesis.words)
        if reference != hypothesis
    )
    return [
        {"said": reference, "heard": hypothesis, "count": count}
        for (reference, hypothesis), count in counts.most_common(_MAX_CONFUSIONS)
    ]


def _worst_utterances(outcome: Outcome, baseline: Outcome) -> Iterator[Json]:
    """Yield the utterances with the most errors. By rate, the worst would all be single words."""
    errors, lengths = outcome.table(outcome.measure).T
    rates = (errors / lengths.clip(1)).tolist()
    worst_first = sorted(range(len(rates)), key=lambda index: (-errors[index], -rates[index]))
    for index in worst_first[: outcome.cell.scoring.worst]:
        if rates[index]:
            utterance = outcome.score.utterances[index]
            yield {
                "id": utterance.id,
                "error_rate": rates[index],
                "words": [list(pair) for pair in align_units(utterance.reference.words, utterance.hypothesis.words)],
                "baseline_text": baseline.rows[index].get("text", ""),
            }
