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

    A bad row raises, unless `on_error` is given: that is called with the error, and the other rows are returned.
    """
    utterances: dict[str, Utterance] = {}
    for row in read_table(path, required=required):
        utterance_id = to_nfc(row["id"])
        empty_columns = [column for column in required if column != "text" and not row[column]]
        if empty_columns:
            error = KikitoriError(f"the {empty_columns[0]} is empty.", "Fill it in, or remove the row.", path, row.line)
        elif utterance_id in utterances:
            cause = f'the id "{utterance_id}" is already used on line {utterances[utterance_id].line}.'
            error = KikitoriError(cause, "Give each row its own id.", path, row.line)
        else:
            utterances[utterance_id] = Utterance(
                id=utterance_id,
                audio=_audio_path(Path(path).parent, row["audio"]),
                text=row["text"],
                speaker=unicodedata.normalize("NFKC", row["speaker"]),
                reading=row["reading"],
                line=row.line,
                names=row["names"],
            )
            continue
        if on_error is None:
            raise error
        on_error(error)
    return list(utterances.values())


def write_manifest(path: Path, utterances: Iterable[Utterance]) -> None:
    """Write a manifest. Audio paths are relative to the table, so that the two can move together."""
    folder = path.resolve().parent
    rows = [["id", "audio", "speaker", "text", "names"]]
    for utterance in utterances:
        audio = os.path.relpath(utterance.audio.parent.resolve() / utterance.audio.name, folder)
        rows.append([utterance.id, audio, utterance.speaker, utterance.text, utterance.names])
    has_names = any(row[-1] for row in rows[1:])
    write_text(path, "".join(format_row(row if has_names else row[:-1]) for row in rows))


def check_can_replace(path: Path) -> None:
    """Refuse to overwrite a file that is not a manifest, so that a mistyped name cannot destroy a corpus's table."""
    if path.is_file() and path.stat().st_size and not is_table_with(path, "audio"):
        raise KikitoriError("this file is not a manifest, and would be lost.", "Choose another name.", path)


def to_nfc(name: str) -> str:
    """Return a name in NFC. macOS spells the が of a file name as two characters, but people type it as one."""
    return unicodedata.normalize("NFC", name)


def _audio_path(folder: Path, written: str) -> Path:
    """Resolve a cell of the audio column. Backslashes are Windows's separators, unless a file has that very name."""
    path = folder / written
    if "\\" in written and not os.path.lexists(path):
        return folder / written.replace("\\", "/")
    return path
