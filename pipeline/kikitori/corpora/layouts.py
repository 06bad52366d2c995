"""Common Voice, JSUT, and plain folders of audio with transcripts."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from kikitori.audio.io import AUDIO_SUFFIXES
from kikitori.corpora.kaldi import read_kaldi
from kikitori.errors import KikitoriError, OnError
from kikitori.storage.files import is_file
from kikitori.text.encoding import read_lines
from kikitori.text.manifest import Utterance, composed
from kikitori.text.tables import read_table

_TRANSCRIPTS = (".txt", ".lab")
_JSUT_TEXT = "transcript_utf8.txt"
_TIMED_LABEL = re.compile(r"[\d.]+\s+[\d.]+\s+\S")


def read_corpus(
    folder: Path, *, layout: str | None, split: str | None, cuts: Path, on_error: OnError
) -> Iterator[Utterance]:
    """`on_error` hears of each recording that is left out. Parts of longer recordings are written into `cuts`."""
    if not folder.is_dir():
        raise KikitoriError("there is no such folder.", "Give the folder that the corpus was unpacked into.", folder)
    layout = layout or _guess_layout(folder)
    if layout == "commonvoice":
        return _common_voice(folder, split or "test", on_error)
    if layout == "jsut":
        return _jsut(folder, split, on_error)
    if split:
        raise KikitoriError("only Common Voice and JSUT have splits.", "Give the folder of the part itself.", folder)
    return read_kaldi(folder, cuts, on_error) if layout == "kaldi" else _audio_with_transcripts(folder, on_error)


def _guess_layout(folder: Path) -> str:
    if (folder / "wav.scp").exists():
        return "kaldi"
    if _common_voice_root(folder):
        return "commonvoice"
    return "jsut" if _jsut_texts(folder) else "folder"


def _common_voice_root(folder: Path) -> Path | None:
    places = [folder, folder / "ja", *sorted(folder.glob("cv-corpus*/ja"))]
    return next((place for place in places if (place / "clips").is_dir() and any(place.glob("*.tsv"))), None)


def _common_voice(folder: Path, split: str, on_error: OnError) -> Iterator[Utterance]:
    root = _common_voice_root(folder) or folder
    if not (table := root / f"{split.removesuffix('.tsv')}.tsv").exists():
        splits = ", ".join(sorted(path.stem for path in root.glob("*.tsv"))) or "none is here"
        raise KikitoriError(f"there is no {table.name}.", f"Name a split with --split: {splits}.", root)
    for row in read_table(table, required=("path", "sentence")):
        audio = root / "clips" / row["path"]
        audio = audio if audio.suffix or not row["path"] else audio.with_suffix(".mp3")  # the first release has none
        if is_file(audio):
            yield Utterance(audio.stem, audio, row["sentence"], row["client_id"])
        else:
            on_error(KikitoriError(f"there is no file {audio}.", "Unpack the whole corpus.", table, row.line))


def _jsut_texts(folder: Path) -> list[Path]:
    return [path for place in ("", "*/", "jsut*/*/") for path in sorted(folder.glob(place + _JSUT_TEXT))]


def _jsut(folder: Path, split: str | None, on_error: OnError) -> Iterator[Utterance]:
    texts = _jsut_texts(folder)
    if split and split not in (parts := [text.absolute().parent.name for text in texts]):
        raise KikitoriError(f'there is no part called "{split}".', f"Choose from: {', '.join(parts)}.", folder)
    for text in (text for text in texts if split in (None, text.absolute().parent.name)):
        for number, line in enumerate(read_lines(text), 1):
            name, colon, sentence = (part.strip() for part in line.partition(":"))
            if colon and is_file(audio := text.parent / "wav" / f"{name}.wav"):
                yield Utterance(name, audio, sentence, "jsut")
            elif name:
                cause = f"there is no file wav/{name}.wav." if colon else "the line is not ID:text."
                on_error(KikitoriError(cause, "Unpack the whole corpus again.", text, number))


def _audio_with_transcripts(folder: Path, on_error: OnError) -> Iterator[Utterance]:
    """A transcript has its recording's name, beside it or else anywhere below. A subfolder names the speaker."""
    files = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    files = [path for path in files if not any(part.startswith((".", "__MACOSX")) for part in path.parts)]
    texts: dict[str, list[Path]] = {}
    for suffix in _TRANSCRIPTS:
        for path in (path for path in files if path.suffix.lower() == suffix):
            texts.setdefault(composed(path.stem), []).append(path)
    with_audio = {path.parent for path in files if path.suffix.lower() in AUDIO_SUFFIXES}
    for audio in (path for path in files if path.suffix.lower() in AUDIO_SUFFIXES):
        named = texts.get(composed(audio.stem), [])
        beside = [path for path in named if path.parent == audio.parent]
        apart = [path for path in named if path.parent not in with_audio]
        found = beside[:1] or [path for path in apart if path.parent.name == audio.parent.name] or apart
        try:
            if len(found) != 1:
                cause = f"any of {', '.join(map(str, found))} could be its text." if found else "it has no transcript."
                raise KikitoriError(cause, f"Put {audio.stem}.txt beside it.", folder / audio)
            speaker = unicodedata.normalize("NFKC", audio.parent.name) if len(with_audio) > 1 else ""
            name = composed(audio.with_suffix("").as_posix())
            yield Utterance(name, folder / audio, _transcript(folder / found[0]), speaker)
        except KikitoriError as error:
            on_error(error)


def _transcript(path: Path) -> str:
    lines = [line.strip() for line in read_lines(path) if line.strip()]
    if lines and path.suffix.lower() == ".lab" and all(map(_TIMED_LABEL.match, lines)):
        raise KikitoriError("this holds timed labels, not a transcript.", "Add a .txt file with the text.", path)
    return " ".join(lines)
