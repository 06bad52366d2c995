"""Manifests and transcripts: tables of utterances, keyed by id."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from kikitori.errors import KikitoriError
from kikitori.files import PathLike
from kikitori.text.tables import Row, read_table

OnError: TypeAlias = Callable[[KikitoriError], None]


@dataclass(frozen=True, slots=True)
class Utterance:
    """One row of a manifest. A column that the table lacks is empty."""

    id: str
    audio: Path
    text: str = ""
    speaker: str = ""
    reading: str = ""
    line: int | None = None


def read_manifest(
    path: PathLike, *, required: Sequence[str] = ("id", "audio"), on_error: OnError | None = None
) -> list[Utterance]:
    """Read a table of utterances. Audio paths are relative to the table.

    A bad row raises, unless `on_error` is given: that hears of the row, and the rest are returned.
    """
    utterances: dict[str, Utterance] = {}
    for row in read_table(path, required=required):
        if problem := _find_problem(row, required, utterances):
            if on_error is None:
                raise problem.at(path, row.line)
            on_error(problem.at(path, row.line))
        else:
            audio = _audio_path(Path(path).parent, row["audio"])
            utterances[row["id"]] = Utterance(row["id"], audio, row["text"], row["speaker"], row["reading"], row.line)
    return list(utterances.values())


def _find_problem(row: Row, required: Sequence[str], earlier: dict[str, Utterance]) -> KikitoriError | None:
    if empty := next((column for column in required if column != "text" and not row[column]), None):
        return KikitoriError(f"the {empty} is empty.", "Fill it in, or remove the row.")
    if twin := earlier.get(row["id"]):
        return KikitoriError(f'the id "{twin.id}" is already used on line {twin.line}.', "Give each row its own id.")
    return None


def _audio_path(folder: Path, written: str) -> Path:
    path = folder / written
    return folder / written.replace("\\", "/") if "\\" in written and not path.exists() else path
