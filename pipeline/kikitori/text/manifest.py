"""Manifests and transcripts: tables of utterances, keyed by id."""

import os
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from kikitori.errors import KikitoriError, OnError
from kikitori.storage.files import PathLike, write_text
from kikitori.text.tables import format_row, is_table_with, read_table


@dataclass(frozen=True, slots=True)
class Utterance:
    """One row of a manifest. A column that the table lacks is empty."""

    id: str
    audio: Path
    text: str = ""
    speaker: str = ""
    reading: str = ""
    line: int | None = None
    names: str = ""


def read_manifest(
    path: PathLike, *, required: Sequence[str] = ("id", "audio"), on_error: OnError | None = None
) -> list[Utterance]:
    """Read a table of utterances. Audio paths are relative to the table.

    A bad row raises, unless `on_error` is given: that hears of the row, and the rest are returned.
    """
    utterances: dict[str, Utterance] = {}
    for row in read_table(path, required=required):
        key, speaker = composed(row["id"]), unicodedata.normalize("NFKC", row["speaker"])
        if empty := next((column for column in required if column != "text" and not row[column]), None):
            problem = KikitoriError(f"the {empty} is empty.", "Fill it in, or remove the row.", path, row.line)
        elif key in utterances:
            cause = f'the id "{key}" is already used on line {utterances[key].line}.'
            problem = KikitoriError(cause, "Give each row its own id.", path, row.line)
        else:
            audio = _audio_path(Path(path).parent, row["audio"])
            utterances[key] = Utterance(key, audio, row["text"], speaker, row["reading"], row.line, row["names"])
            continue
        if on_error is None:
            raise problem
        on_error(problem)
    return list(utterances.values())


def write_manifest(path: Path, utterances: Iterable[Utterance]) -> None:
    """Audio is named relative to the table, so that the two can move together."""
    folder, rows = path.resolve().parent, [["id", "audio", "speaker", "text", "names"]]
    for own in utterances:
        audio = os.path.relpath(own.audio.parent.resolve() / own.audio.name, folder)
        rows.append([own.id, audio, own.speaker, own.text, own.names])
    has_names = any(row[-1] for row in rows[1:])
    write_text(path, "".join(format_row(row if has_names else row[:-1]) for row in rows))


def check_can_replace(path: Path) -> None:
    """Only a manifest may make way for another. A slip of the hand must not cost a corpus its own table."""
    if path.is_file() and path.stat().st_size and not is_table_with(path, "audio"):
        raise KikitoriError("this file is not a manifest, and would be lost.", "Choose another name.", path)


def composed(name: str) -> str:
    """macOS spells the が of a file name as two characters. As an id it must still match the one that people type."""
    return unicodedata.normalize("NFC", name)


def _audio_path(folder: Path, written: str) -> Path:
    path = folder / written
    return folder / written.replace("\\", "/") if "\\" in written and not os.path.lexists(path) else path
