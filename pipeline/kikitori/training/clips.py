"""Reading manifests into clips that can be trained on."""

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
"""The path of a manifest, and one of its rows."""
MIN_CLIP_DURATION: Seconds = 0.1
# Slowed down, this still fits Whisper's 30 seconds.
MAX_CLIP_DURATION: Seconds = 25
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Clip:
    """An utterance whose audio has been checked, with the pronunciations of its transcript."""

    utterance: Utterance
    duration: Seconds
    fingerprint: str
    """A hash of the samples."""
    pronunciations: list[Pronunciations]
    """The pronunciations of each word, the likeliest first."""

    def samples(self) -> Floats:
        """Read the audio, at `RATE`."""
        return read_audio(self.utterance.audio, rate=RATE)

    @property
    def likeliest_phones(self) -> list[str]:
        """The phones of the transcript, with each word's likeliest pronunciation."""
        return [phone for choices in self.pronunciations for phone in choices[0]]


def read_clips(manifests: Sequence[PathLike], on_error: OnError, *, jobs: int = 1) -> list[Clip]:
    """Return the usable clips of some manifests. Each row must have a transcript."""
    return load_clips(read_rows(manifests, on_error), on_error, jobs=jobs)


def read_rows(manifests: Sequence[PathLike], on_error: OnError, *, needs_text: bool = True) -> list[Row]:
    """Return the rows of some manifests, without opening their audio."""
    required = ("id", "audio", "text") if needs_text else ("id", "audio")
    return [
        (Path(path), row) for path in manifests for row in read_manifest(path, required=required, on_error=on_error)
    ]


def load_clips(rows: Sequence[Row], on_error: OnError, *, jobs: int = 1, needs_text: bool = True) -> list[Clip]:
    """Check the audio of each row, look up its pronunciations, and return the usable clips.

    A row with bad audio or without text goes to `on_error`. One with a word of unknown reading is only left out.
    """
    clips = []
    with progress("Reading", len(rows)) as advance:
        for (path, utterance), job in submit_in_order(lambda row: _read_samples(row[1], needs_text), rows, jobs):
            advance(1)
            try:
                samples = job.result()
            except KikitoriError as error:
                on_error(error if error.path else error.at(path, utterance.line))
                continue
            try:
                pronunciations = _pronunciations(utterance)
            except KikitoriError as error:
                _log.warning("%s, line %s is left out: %s %s", path, utterance.line, error.cause, error.cure)
                continue
            fingerprint = xxhash.xxh3_64_hexdigest(samples.tobytes())
            clips.append(Clip(utterance, len(samples) / RATE, fingerprint, pronunciations))
    return clips


def warn_of_misfits(clips: Sequence[Clip]) -> None:
    """Log the ids of the clips that are left out because their audio does not match their transcript."""
    if clips:
        ids = " ".join(clip.utterance.id for clip in clips)
        _log.warning("These %d do not say their text, and are left out: %s", len(clips), ids)


def _pronunciations(utterance: Utterance) -> list[Pronunciations]:
    if not utterance.text:
        return []
    return [choices for _, choices in spoken_words(utterance.text, utterance.reading)]


def _read_samples(utterance: Utterance, needs_text: bool) -> Floats:
    if needs_text and not utterance.text:
        raise KikitoriError("the text is empty.", "Fill it in, or remove the row.")
    samples = read_audio(utterance.audio, rate=RATE)
    duration = len(samples) / RATE
    if not MIN_CLIP_DURATION <= duration <= MAX_CLIP_DURATION:
        limits = f"{MIN_CLIP_DURATION} to {MAX_CLIP_DURATION} s"
        cure = f"Training takes clips of {limits}. Cut long recordings into sentences."
        raise KikitoriError(f"the audio lasts {duration:.2f} s.", cure)
    return samples
