"""Scores as text and as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, get_args

from rich.cells import cell_len

from kikitori.scoring.accuracy import Measure, Score, ScoredUtterance
from kikitori.scoring.edits import paired

JSON_FORMAT_VERSION = 1
_MEASURES: tuple[Measure, ...] = get_args(Measure)
_LINE_WIDTH = 100


def to_json(score: Score) -> dict[str, Any]:
    details: dict[str, Any] = {
        measure: {**asdict(counts), "accuracy": counts.accuracy, "error_rate_interval": score.interval(measure)}
        for measure in _MEASURES
        for counts in [score.counts(measure)]
    }
    speakers = {speaker: _rates(own) for speaker, own in score.by_speaker().items()}
    return {"format": JSON_FORMAT_VERSION, **_rates(score), **details, "missing": score.missing, "speakers": speakers}


def summary(score: Score) -> str:
    rows = [["", "accuracy", "error rate", "95% interval", "N", "S", "D", "I"]]
    for measure in _MEASURES:
        counts, (low, high) = score.counts(measure), score.interval(measure)
        rates = [f"{counts.accuracy:.1%}", f"{counts.error_rate:.1%}", f"{low:.1%} to {high:.1%}"]
        rows.append([measure, *rates, *map(str, asdict(counts).values())])
    rows.append(["sentences", f"{score.sentence_accuracy:.1%}", "", "", str(len(score.utterances)), "", "", ""])
    return aligned_table(rows)


def speaker_table(score: Score) -> str:
    rows = [
        [speaker or "(unknown)", str(len(own.utterances)), f"{own.cer:.1%}", f"{own.wer:.1%}"]
        for speaker, own in score.by_speaker().items()
    ]
    return aligned_table([["speaker", "utterances", "CER", "WER"], *rows])


def side_by_side(utterance: ScoredUtterance) -> str:
    """The words of both sides in columns, with S, D or I under each error."""
    columns = [
        (said or "*", heard or "*", "" if said == heard else "S" if said and heard else "D" if said else "I")
        for said, heard in paired(utterance.reference.words, utterance.hypothesis.words)
    ]
    lines = [f"{utterance.id}  CER {utterance.counts('characters').error_rate:.1%}"]
    for part in _wrap(columns):
        for label, row in zip(("REF", "HYP", "   "), zip(*part, strict=True), strict=True):
            cells = (_pad(cell, max(map(cell_len, column))) for cell, column in zip(row, part, strict=True))
            lines.append(f"{label} {' '.join(cells)}".rstrip())
    return "\n".join(lines) + "\n"


def _rates(score: Score) -> dict[str, float]:
    return {
        "cer": score.cer,
        "wer": score.wer,
        "reading_error_rate": score.reading_error_rate,
        "sentence_accuracy": score.sentence_accuracy,
        "utterances": len(score.utterances),
    }


def _wrap(columns: Sequence[tuple[str, str, str]]) -> Iterator[Sequence[tuple[str, str, str]]]:
    first = width = 0
    for index, column in enumerate(columns):
        width += max(map(cell_len, column)) + 1
        if width >= _LINE_WIDTH or index == len(columns) - 1:
            yield columns[first : index + 1]
            first, width = index + 1, 0


def _pad(cell: str, width: int) -> str:
    """By width on a terminal, where a kanji takes two columns."""
    return cell + " " * (width - cell_len(cell))


def aligned_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([_pad(row[0], widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows)
    return "\n".join(lines) + "\n"
