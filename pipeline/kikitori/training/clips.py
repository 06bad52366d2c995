"""The rows of manifests that can be learned from."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import xxhash

from kikitori.audio.io import read_audio
from kikitori.decoder.alignment import Pronunciations, spoken_words
from kikitori.errors import KikitoriError, OnError
from kikitori.frontend.log_mel import RATE
from kikitori.progress import progress
from kikitori.storage.files import PathLike
from kikitori.text.manifest import Utterance, read_manifest
from kikitori.threads import submit_in_order
from kikitori.types import Floats, Seconds

Row: TypeAlias = tuple[Path, Utterance]
"""With its manifest."""
SHORTEST: Seconds = 0.1
# Slowed down, this still fits Whisper's 30 seconds.
LONGEST: Seconds = 25
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Clip:
    utterance: Utterance
    duration: Seconds
    fingerprint: str
    """Of the samples."""
    pronunciations: list[Pronunciations]
    """Those of each word, the likeliest first."""

    def samples(self) -> Floats:
        return read_audio(self.utterance.audio, rate=RATE)

    @property
    def likeliest_phones(self) -> list[str]:
        return [phone for choices in self.pronunciations for phone in choices[0]]


def read_clips(manifests: Sequence[PathLike], on_error: OnError, *, jobs: int = 1) -> list[Clip]:
    return clips_of(read_rows(manifests, on_error), on_error, jobs=jobs)


def read_rows(manifests: Sequence[PathLike], on_error: OnError, *, needs_text: bool = True) -> list[Row]:
    required = ("id", "audio", "text") if needs_text else ("id", "audio")
    return [
        (Path(path), row) for path in manifests for row in read_manifest(path, required=required, on_error=on_error)
    ]


def clips_of(rows: Sequence[Row], on_error: OnError, *, jobs: int = 1, needs_text: bool = True) -> list[Clip]:
    """A row with bad audio or without text goes to `on_error`. One with a word of unknown reading is only left out."""
    clips = []
    with progress("Reading", len(rows)) as advance:
        for (path, row), job in submit_in_order(lambda own: _checked_samples(own[1], needs_text), rows, jobs):
            advance(1)
            try:
                samples = job.result()
            except KikitoriError as error:
                on_error(error if error.path else error.at(path, row.line))
                continue
            try:
                pronunciations = [choices for _, choices in spoken_words(row.text, row.reading)] if row.text else []
            except KikitoriError as error:
                _log.warning("%s, line %s is left out: %s %s", path, row.line, error.cause, error.cure)
                continue
            clips.append(Clip(row, len(samples) / RATE, xxhash.xxh3_64_hexdigest(samples.tobytes()), pronunciations))
    return clips


def name_misfits(clips: Sequence[Clip]) -> None:
    if clips:
        ids = " ".join(clip.utterance.id for clip in clips)
        _log.warning("These %d do not say their text, and are left out: %s", len(clips), ids)


def _checked_samples(row: Utterance, needs_text: bool) -> Floats:
    if needs_text and not row.text:
        raise KikitoriError("the text is empty.", "Fill it in, or remove the row.")
    samples = read_audio(row.audio, rate=RATE)
    if not SHORTEST <= (duration := len(samples) / RATE) <= LONGEST:
        cure = f"Training takes clips of {SHORTEST} to {LONGEST} s. Cut long recordings into sentences."
        raise KikitoriError(f"the audio lasts {duration:.2f} s.", cure)
    return samples
