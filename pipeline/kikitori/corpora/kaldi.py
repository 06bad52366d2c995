"""A Kaldi data folder: `wav.scp` and `text`, and maybe `utt2spk` and `segments`."""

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
from kikitori.text.manifest import Utterance, composed

_RATE, _LONGEST = 16000, 1e9
# Commands are never run. These only decode or resample one file, which our reader does as well.
_PLAIN_COMMAND = re.compile(
    r"(?:cat|flac(?: -[cds]+)+) (\S+) ?\||sox (\S+)(?: -(?:t wav|r \w+|b 16|c 1|e signed\S*))+ - ?\|"
)
# The Corpus of Spontaneous Japanese's recipe writes each word as 京都+名詞.
_TAG = re.compile(r"(?<=\S)\+[一-鿿][^\s+]*詞\S*|<sp>")
_BETWEEN_JAPANESE = re.compile(r"(?<=[^\x00-\x7f]) +| +(?=[^\x00-\x7f])")


class _Line(NamedTuple):
    value: str
    path: Path
    number: int

    def error(self, cause: str, cure: str = "Mend the line, or remove it.") -> KikitoriError:
        return KikitoriError(cause, cure, self.path, self.number)


def read_kaldi(folder: Path, cuts: Path, on_error: OnError) -> Iterator[Utterance]:
    recordings, texts = (_read_pairs(folder / name, on_error) for name in ("wav.scp", "text"))
    speakers, segments = (
        _read_pairs(folder / name, on_error) if (folder / name).exists() else {} for name in ("utt2spk", "segments")
    )
    read = lru_cache(maxsize=1)(partial(read_audio, rate=_RATE))
    for name, text in texts.items():
        try:
            if name not in (segments or recordings):
                raise text.error(f'"{name}" is not in {"segments" if segments else "wav.scp"}.')
            if segments:
                recording, start, end = _segment(segments[name], recordings)
                samples = read(_audio_path(recording))[start:end]
                if not len(samples):
                    raise segments[name].error("the segment lies beyond the end of its recording.")
                with atomic_file(audio := cuts / f"{quote(name, safe='')}.flac") as file:
                    soundfile.write(file, samples.clip(-1, 1), _RATE, format="FLAC")
            else:
                audio = _audio_path(recordings[name])
            sentence = _BETWEEN_JAPANESE.sub("", _TAG.sub("", text.value)).strip()
            yield Utterance(name, audio, sentence, speakers[name].value if name in speakers else "")
        except KikitoriError as error:
            on_error(error)


def _read_pairs(path: Path, on_error: OnError) -> dict[str, _Line]:
    pairs: dict[str, _Line] = {}
    for number, line in enumerate(read_lines(path), 1):
        if fields := line.split(maxsplit=1):
            own = _Line("".join(fields[1:]).strip(), path, number)
            if (first := pairs.setdefault(composed(fields[0]), own)) is not own:
                on_error(own.error(f'the id "{fields[0]}" is already used on line {first.number}.'))
    return pairs


def _segment(line: _Line, recordings: dict[str, _Line]) -> tuple[_Line, int, int | None]:
    """In samples. An end of -1 is that of the recording."""
    try:
        name, *times = line.value.split()
        start, end = map(float, times)
    except ValueError:
        raise line.error("the line is not: utterance recording start end.") from None
    if composed(name) not in recordings:
        raise line.error(f'"{name}" is not in wav.scp.')
    if not (0 <= start < _LONGEST and (end == -1 or start < end < _LONGEST)):
        raise line.error("the segment does not end after it starts.")
    return recordings[composed(name)], round(start * _RATE), None if end == -1 else round(end * _RATE)


def _audio_path(line: _Line) -> Path:
    written = line.value
    if written.endswith("|"):
        if not (plain := _PLAIN_COMMAND.fullmatch(" ".join(written.split()))):
            raise line.error("this is a command, and kikitori runs none.", "Save its output, and list that file.")
        written = plain[1] or plain[2]
    # Kaldi's paths start from the recipe's folder, which is most often two above the data's.
    places = (Path(), line.path.parent, *line.path.absolute().parents[1:3])
    if not (found := next((place / written for place in places if is_file(place / written)), None)):
        raise line.error(f"there is no file {written}.", "Mend the path, or run this in the recipe's folder.")
    return found
