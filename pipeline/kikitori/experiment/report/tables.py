"""The results as tables for a spreadsheet, and as a few lines for a terminal."""

from collections.abc import Iterable, Iterator, Sequence

from kikitori.experiment.outcomes import Outcome
from kikitori.experiment.report.labels import format_setting
from kikitori.experiment.report.results import Json
from kikitori.scoring.render import aligned_table
from kikitori.text.tables import format_row

_NESTED_KEYS = ("settings", "swept", "tuning", "lm_folders", "transitions")
_MAX_SUMMARY_ROWS = 10


def systems_table(results: Json) -> str:
    """Return a TSV with a row of figures for each system."""
    return _format_tsv([dict(_flatten(system)) for system in results["systems"]])


def tuning_table(results: Json) -> str:
    """Return a TSV with a row for each pair of weights that was tried on a tuning set."""
    rows = [
        {"system": system["system"], **point} for system in results["systems"] for point in system.get("tuning", ())
    ]
    return _format_tsv(rows, ["system", "lm_weight", "word_penalty"])


def transcripts_table(outcomes: Sequence[Outcome]) -> str:
    """Return a TSV with the reference and the hypothesis of each utterance under each system."""
    rows = (
        [number, utterance.id, utterance.text, row.get("text", "")]
        for number, outcome in enumerate(outcomes, 1)
        if not outcome.failure
        for utterance, row in zip(outcome.utterances, outcome.rows, strict=False)
    )
    return format_row(["system", "id", "reference", "text"]) + "".join(map(format_row, rows))


def summary(results: Json) -> str:
    """Return a table for the terminal of each condition's best systems and its baseline."""
    parts = []
    for condition in results["conditions"]:
        systems = (results["systems"][number - 1] for number in condition["systems"])
        baseline = condition.get("baseline")
        compared = [system for system in systems if "p_value" in system or system["system"] == baseline]
        if compared:
            parts.append(_summarise_condition(condition, compared))
    if any("all_perplexity" in system for system in results["systems"]):
        parts.append("For its perplexity, a switched model is told where the boundaries are. The others are not.\n")
    return "\n".join(parts)


def _summarise_condition(condition: Json, systems: list[Json]) -> str:
    measure = condition["measure"]
    number_format = ".1%" if condition["speech"] else ".1f"
    title = condition["name"]
    if condition["synthetic"]:
        title += " (synthetic speech)"
    rows = [[title, measure, "interval", "p (Holm)"]]
    for rank, system in enumerate(sorted(systems, key=lambda system: system[measure])):
        if rank < _MAX_SUMMARY_ROWS or system["system"] == condition["baseline"]:
            interval = " to ".join(format(bound, number_format) for bound in system[f"{measure}_interval"])
            p_value = f"{system['p_value_holm']:.2g}" if "p_value" in system else "baseline"
            coverage = f" (accepts {system['coverage']:.0%})" if "coverage" in system else ""
            rows.append([system["name"] + coverage, format(system[measure], number_format), interval, p_value])
    return aligned_table(rows)


def _flatten(system: Json) -> Iterator[tuple[str, object]]:
    """Yield a system's columns and their values. Each swept setting gets a column, and each interval gets two."""
    for key, value in system.items():
        if key == "swept":
            yield from ((name, format_setting(setting)) for name, setting in value.items())
        elif key.endswith("_interval"):
            low, high = value
            yield key.replace("interval", "low"), low
            yield key.replace("interval", "high"), high
        elif key not in _NESTED_KEYS:
            yield key, value


def _format_tsv(rows: Sequence[Json], first_columns: Iterable[str] = ()) -> str:
    columns = list(dict.fromkeys([*first_columns, *(key for row in rows for key in row)]))
    cells = ([_format_cell(row.get(column)) for column in columns] for row in rows)
    return format_row(columns) + "".join(map(format_row, cells))


def _format_cell(value: object) -> object:
    if value is None:
        return ""
    return f"{value:.6f}" if isinstance(value, float) else value
