"""The reader of a Kaldi data folder: `wav.scp` and `text`, and maybe `utt2spk` and `segments`."""

import re
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import soundfile

from kikitori.audio.io import read_audio
from kikitori.errors import KikitoriError, OnError
from kikitori.storage.files import atomic_file, is_file
from kikitori.text.encoding import read_lines
from kikitori.text.manifest import Utterance, to_nfc

_SAMPLE_RATE = 16000
_MAX_SECONDS = 1e9
# As the end time of a segment, this means the end of its recording.
_END_OF_RECORDING = -1
# Commands are never run. These only decode or resample one file, which our reader does as well.
_PLAIN_COMMAND = re.compile(
    r"(?:cat|flac(?: -[cds]+)+) (\S+) ?\||sox (\S+)(?: -(?:t wav|r \w+|b 16|c 1|e signed\S*))+ - ?\|"
)
# The Corpus of Spontaneous Japanese's recipe writes each word as 京都+名詞.
_CSJ_TAG = re.compile(r"(?<=\S)\+[一-鿿][^\s+]*詞\S*|<sp>")
_SPACE_BESIDE_JAPANESE = re.compile(r"(?<=[^\x00-\x7f]) +| +(?=[^\x00-\x7f])")


class _TableLine(NamedTuple):
    """What follows the id on a line of one of Kaldi's tables, with its place."""

    value: str
    path: Path
    number: int

    def error(self, cause: str, cure: str = "Mend the line, or remove it.") -> KikitoriError:
        return KikitoriError(cause, cure, self.path, self.number)


def read_kaldi(folder: Path, cuts: Path, on_error: OnError) -> Iterator[Utterance]:
    """Yield the utterances of a data folder. Segments are cut out, and written as FLAC into the folder `cuts`."""
    recordings = _read_table(folder / "wav.scp", on_error)
    texts = _read_table(folder / "text", on_error)
    speakers = _read_optional_table(folder / "utt2spk", on_error)
    segments = _read_optional_table(folder / "segments", on_error)
    # The segments of a recording mostly come together, so the last one read is kept.
    read_recording = lru_cache(maxsize=1)(partial(read_audio, rate=_SAMPLE_RATE))
    for utterance_id, text in texts.items():
        try:
            if utterance_id not in (segments or recordings):
                raise text.error(f'"{utterance_id}" is not in {"segments" if segments else "wav.scp"}.')
            if segments:
                recording, start, end = _parse_segment(segments[utterance_id], recordings)
                samples = read_recording(_find_audio(recording))[start:end]
                if not len(samples):
                    raise segments[utterance_id].error("the segment lies beyond the end of its recording.")
                audio = cuts / f"{quote(utterance_id, safe='')}.flac"
                with atomic_file(audio) as file:
                    soundfile.write(file, samples.clip(-1, 1), _SAMPLE_RATE, format="FLAC")
            else:
                audio = _find_audio(recordings[utterance_id])
            sentence = _SPACE_BESIDE_JAPANESE.sub("", _CSJ_TAG.sub("", text.value)).strip()
            speaker = speakers[utterance_id].value if utterance_id in speakers else ""
            yield Utterance(utterance_id, audio, sentence, speaker)
        except KikitoriError as error:
            on_error(error)


def _read_table(path: Path, on_error: OnError) -> dict[str, _TableLine]:
    """Read lines of an id and a value. Of lines with the same id, the first is kept."""
    table: dict[str, _TableLine] = {}
    for number, text in enumerate(read_lines(path), 1):
        if fields := text.split(maxsplit=1):
            line = _TableLine("".join(fields[1:]).strip(), path, number)
            kept = table.setdefault(to_nfc(fields[0]), line)
            if kept is not line:
                on_error(line.error(f'the id "{fields[0]}" is already used on line {kept.number}.'))
    return table


def _read_optional_table(path: Path, on_error: OnError) -> dict[str, _TableLine]:
    return _read_table(path, on_error) if path.exists() else {}


def _parse_segment(line: _TableLine, recordings: dict[str, _TableLine]) -> tuple[_TableLine, int, int | None]:
    """Return a segment's line of wav.scp, and its start and end in samples. None is the end of the recording."""
    try:
        recording_id, *times = line.value.split()
        start, end = map(float, times)
    except ValueError:
        raise line.error("the line is not: utterance recording start end.") from None
    recording = recordings.get(to_nfc(recording_id))
    if recording is None:
        raise line.error(f'"{recording_id}" is not in wav.scp.')
    is_open_ended = end == _END_OF_RECORDING
    if not (0 <= start < _MAX_SECONDS and (is_open_ended or start < end < _MAX_SECONDS)):
        raise line.error("the segment does not end after it starts.")
    return recording, round(start * _SAMPLE_RATE), None if is_open_ended else round(end * _SAMPLE_RATE)


def _find_audio(line: _TableLine) -> Path:
    """Find the file that a line of wav.scp names, directly or in a command that only decodes it."""
    name = line.value
    if name.endswith("|"):
        command = _PLAIN_COMMAND.fullmatch(" ".join(name.split()))
        if not command:
            raise line.error("this is a command, and kikitori runs none.", "Save its output, and list that file.")
        name = command[1] or command[2]
    # Kaldi's paths start from the recipe's folder, which is most often two above the data's.
    for base in (Path(), line.path.parent, *line.path.absolute().parents[1:3]):
        if is_file(base / name):
            return base / name
    raise line.error(f"there is no file {name}.", "Mend the path, or run this in the recipe's folder.")
