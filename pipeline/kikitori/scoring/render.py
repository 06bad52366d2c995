"""The reports of a score, as text and as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, get_args

from rich.cells import cell_len

from kikitori.scoring.accuracy import Measure, Score, ScoredUtterance
from kikitori.scoring.edits import align_units

JSON_FORMAT_VERSION = 1
_MEASURES: tuple[Measure, ...] = get_args(Measure)
_LINE_WIDTH = 100


def to_json(score: Score) -> dict[str, Any]:
    """Return the JSON data of `kikitori score`: the rates, each measure's counts, and the rates of each speaker."""
    report: dict[str, Any] = {"format": JSON_FORMAT_VERSION, **_rates(score)}
    for measure in _MEASURES:
        counts = score.counts(measure)
        interval = score.interval(measure)
        report[measure] = {**asdict(counts), "accuracy": counts.accuracy, "error_rate_interval": interval}
    report["missing"] = score.missing
    report["speakers"] = {speaker: _rates(speaker_score) for speaker, speaker_score in score.by_speaker().items()}
    return report


def summary(score: Score) -> str:
    """Format a table of the accuracy, the error rate and the counts of each measure."""
    rows = [["", "accuracy", "error rate", "95% interval", "N", "S", "D", "I"]]
    for measure in _MEASURES:
        counts = score.counts(measure)
        low, high = score.interval(measure)
        rates = [f"{counts.accuracy:.1%}", f"{counts.error_rate:.1%}", f"{low:.1%} to {high:.1%}"]
        rows.append([measure, *rates, *map(str, asdict(counts).values())])
    rows.append(["sentences", f"{score.sentence_accuracy:.1%}", "", "", str(len(score.utterances)), "", "", ""])
    return aligned_table(rows)


def speaker_table(score: Score) -> str:
    """Format a table of each speaker's CER and WER."""
    rows = [["speaker", "utterances", "CER", "WER"]]
    for speaker, speaker_score in score.by_speaker().items():
        rates = [f"{speaker_score.cer:.1%}", f"{speaker_score.wer:.1%}"]
        rows.append([speaker or "(unknown)", str(len(speaker_score.utterances)), *rates])
    return aligned_table(rows)


def side_by_side(utterance: ScoredUtterance) -> str:
    """Format the aligned words of a reference and its hypothesis in columns, with S, D or I under each error."""
    columns = [
        (reference or "*", hypothesis or "*", _edit_mark(reference, hypothesis))
        for reference, hypothesis in align_units(utterance.reference.words, utterance.hypothesis.words)
    ]
    lines = [f"{utterance.id}  CER {utterance.counts('characters').error_rate:.1%}"]
    for block in _wrap(columns):
        widths = [max(map(cell_len, column)) for column in block]
        rows = zip(*block, strict=True)
        for label, row in zip(("REF", "HYP", "   "), rows, strict=True):
            lines.append(" ".join([label, *map(_pad, row, widths)]).rstrip())
    return "\n".join(lines) + "\n"


def _edit_mark(reference: str, hypothesis: str) -> str:
    if reference == hypothesis:
        return ""
    if reference and hypothesis:
        return "S"
    return "D" if reference else "I"


def _rates(score: Score) -> dict[str, float]:
    return {
        "cer": score.cer,
        "wer": score.wer,
        "reading_error_rate": score.reading_error_rate,
        "sentence_accuracy": score.sentence_accuracy,
        "utterances": len(score.utterances),
    }


def _wrap(columns: Sequence[tuple[str, str, str]]) -> Iterator[Sequence[tuple[str, str, str]]]:
    """Split columns into blocks of about one line's width."""
    block_start = 0
    width = 0
    for index, column in enumerate(columns):
        width += max(map(cell_len, column)) + 1
        if width >= _LINE_WIDTH or index == len(columns) - 1:
            yield columns[block_start : index + 1]
            block_start = index + 1
            width = 0


def _pad(cell: str, width: int) -> str:
    """Pad a text to a width on a terminal, where a kanji takes two columns."""
    return cell + " " * (width - cell_len(cell))


def aligned_table(rows: Sequence[Sequence[str]]) -> str:
    """Format rows as plain text, with the first column aligned left and the others right."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for label, *values in rows:
        cells = [_pad(label, widths[0]), *map(str.rjust, values, widths[1:])]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines) + "\n"
