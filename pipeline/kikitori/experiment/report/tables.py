"""The results as tables for a spreadsheet, and as a few lines for a terminal."""

from collections.abc import Iterable, Iterator, Sequence

from kikitori.experiment.outcomes import Outcome
from kikitori.experiment.report.labels import show
from kikitori.experiment.report.results import Json
from kikitori.scoring.render import aligned_table
from kikitori.text.tables import format_row

_NESTED = ("settings", "swept", "tuning", "lm_folders", "transitions")
_MAX_ON_A_TERMINAL = 10


def systems_table(results: Json) -> str:
    return _tsv([dict(_flat(system)) for system in results["systems"]])


def tuning_table(results: Json) -> str:
    rows = ({"system": own["system"], **point} for own in results["systems"] for point in own.get("tuning", ()))
    return _tsv(list(rows), ["system", "lm_weight", "word_penalty"])


def transcripts_table(outcomes: Sequence[Outcome]) -> str:
    rows = (
        [number, utterance.id, utterance.text, row.get("text", "")]
        for number, outcome in enumerate(outcomes, 1)
        if not outcome.failure
        for utterance, row in zip(outcome.utterances, outcome.rows, strict=False)
    )
    return format_row(["system", "id", "reference", "text"]) + "".join(map(format_row, rows))


def summary(results: Json) -> str:
    """The best systems of each condition, and its baseline."""
    parts = []
    for condition in results["conditions"]:
        measure, shape = condition["measure"], ".1%" if condition["speech"] else ".1f"
        systems = (results["systems"][number - 1] for number in condition["systems"])
        compared = (own for own in systems if "p_value" in own or own["system"] == condition.get("baseline"))
        ranked = sorted(compared, key=lambda own: own[measure])
        rows = [[condition["name"] + " (synthetic speech)" * condition["synthetic"], measure, "interval", "p (Holm)"]]
        for rank, own in enumerate(ranked):
            if rank < _MAX_ON_A_TERMINAL or own["system"] == condition["baseline"]:
                interval = " to ".join(format(end, shape) for end in own[f"{measure}_interval"])
                test = f"{own['p_value_holm']:.2g}" if "p_value" in own else "baseline"
                coverage = f" (accepts {own['coverage']:.0%})" if "coverage" in own else ""
                rows.append([own["name"] + coverage, format(own[measure], shape), interval, test])
        parts += [aligned_table(rows)] if ranked else []
    if any("all_perplexity" in own for own in results["systems"]):
        parts.append("For its perplexity, a switched model is told where the boundaries are. The others are not.\n")
    return "\n".join(parts)


def _flat(system: Json) -> Iterator[tuple[str, object]]:
    for key, value in system.items():
        if key == "swept":
            yield from ((name, show(own)) for name, own in value.items())
        elif key.endswith("_interval"):
            yield from zip((key.replace("interval", end) for end in ("low", "high")), value, strict=True)
        elif key not in _NESTED:
            yield key, value


def _tsv(rows: Sequence[Json], first: Iterable[str] = ()) -> str:
    columns = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    cells = ([_cell(row.get(column)) for column in columns] for row in rows)
    return format_row(columns) + "".join(map(format_row, cells))


def _cell(value: object) -> object:
    return "" if value is None else f"{value:.6f}" if isinstance(value, float) else value
