"""Readers that turn any recording into mono samples at a model's rate."""

import io
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import soundfile
import soxr

from kikitori.audio import ffmpeg
from kikitori.audio.repair import Mixer, remove_dc_offset, with_true_length
from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike, explain_write_errors, open_input
from kikitori.types import Floats

Audio: TypeAlias = PathLike | Floats
AUDIO_SUFFIXES = {
    f".{suffix}"
    for suffix in "wav flac mp3 ogg oga opus m4a aac wma aif aiff au amr caf sph w64 rf64 mp4 mov mkv webm avi".split()
}
"""The suffixes that count as recordings in a folder. A file that is named itself is judged by its content."""

_BLOCK_FRAMES = 1 << 18
_MAX_CHANNELS = 64
_MAX_AMPLITUDE = 1e12  # a float file may count in any unit, but squares of more would overflow
_VALID_RATES = range(1_000, 768_001)


def read_audio(path: PathLike, *, rate: int) -> Floats:
    """Read WAV, FLAC, MP3 or Ogg (and with ffmpeg, nearly anything) as float32 samples from -1 to 1.

    Channels are mixed, and the result is resampled to `rate` Hz.

    >>> read_audio("talk.mp3", rate=16000).shape  # doctest: +SKIP
    (80000,)
    """
    return np.concatenate([np.zeros(0, np.float32), *stream_audio(path, rate=rate)])


def stream_audio(
    path: PathLike, *, rate: int, channel: int | None = None, progress: Callable[[float], object] | None = None
) -> Iterator[Floats]:
    """Yield the samples of `read_audio`, a few seconds at a time.

    `channel` selects one channel, counted from 1. `progress` is called with the share read so far, from 0 to 1.
    """
    with _open_source(path, rate) as source:
        resampler = soxr.ResampleStream(source.rate, rate, 1) if source.rate != rate else None
        downmix = Mixer(channel)
        for block in _with_progress(source.blocks, source.count_frames, progress):
            _check_block(block, channel)
            mono = downmix(block)
            yield resampler.resample_chunk(mono) if resampler else mono
        if resampler:
            yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def count_channels(path: PathLike) -> int:
    with _open_source(path, _VALID_RATES[0]) as source:
        return next((block.shape[1] for block in source.blocks), 1)


@dataclass(frozen=True, slots=True)
class _Source:
    blocks: Iterator[Floats]
    """Arrays of shape (frames, channels)."""
    rate: int
    count_frames: Callable[[], float]


@contextmanager
def _open_source(path: PathLike, rate: int) -> Iterator[_Source]:
    """Open a recording with libsndfile, at its native rate, or else with ffmpeg, which resamples it to `rate`."""
    try:
        with open_input(path) as file, ExitStack() as stack:
            seekable = file
            location = Path(path)
            is_uncompressed = isinstance(getattr(file, "raw", None), io.FileIO)
            if not (is_uncompressed and location.is_file() and location.parent.name != "dev"):
                seekable, location = stack.enter_context(_seekable_copy(file))
            if not seekable.read(1):
                raise KikitoriError("the file is empty.", "Record or copy it again.")
            try:
                sound = stack.enter_context(_ForwardOnlySoundFile(with_true_length(seekable)))
            except soundfile.SoundFileError:
                blocks = ffmpeg.decode(location, rate, _BLOCK_FRAMES)
                yield _Source(blocks, rate, lambda: ffmpeg.duration(location) * rate)
            else:
                _check_rate(sound.samplerate)
                yield _Source(_read_blocks(sound), sound.samplerate, lambda: sound.frames)
    except KikitoriError as error:
        raise (error if error.path else error.at(path)) from None


@contextmanager
def _seekable_copy(file: IO[bytes]) -> Iterator[tuple[IO[bytes], Path]]:
    """Copy a pipe or a decompressor to a temporary file, since both libsndfile and ffmpeg need to seek."""
    with tempfile.TemporaryDirectory(prefix="kikitori-") as folder:
        path = Path(folder, "audio")
        with path.open("w+b") as copy:
            while block := file.read(1 << 20):
                with explain_write_errors(folder):
                    copy.write(block)
            copy.seek(0)
            yield copy, path


def to_model_rate(samples: Floats, *, source_rate: int, rate: int, channel: int | None = None) -> Floats:
    """Convert an array of shape (frames,) or (frames, channels) to mono float32 at `rate` Hz, as `read_audio` would.

    Integers are taken to span the full scale of their type.
    """
    samples = np.asarray(samples)
    has_channels = samples.ndim == 2 and 0 < samples.shape[1] <= _MAX_CHANNELS
    if not (samples.ndim == 1 or has_channels) or samples.dtype.kind not in "fi":
        raise KikitoriError(
            f"an array of shape {samples.shape} and type {samples.dtype} is not audio.",
            "Give floats or signed integers, of shape (frames,) or (frames, channels).",
        )
    _check_rate(source_rate)
    if samples.dtype.kind == "i":
        samples = samples / -float(np.iinfo(samples.dtype.str).min)
    samples = samples.astype(np.float32)
    _check_block(samples, channel)
    mono = Mixer(channel)(samples)
    return mono if source_rate == rate else soxr.resample(mono, source_rate, rate)


def _with_progress(
    blocks: Iterator[Floats], count_frames: Callable[[], float], progress: Callable[[float], object] | None
) -> Iterator[Floats]:
    frames_read = 0
    total_frames = 0.0
    for number, block in enumerate(blocks):
        if progress and number:  # a short file is not worth counting
            total_frames = total_frames or max(count_frames(), 1)
            progress(min(frames_read / total_frames, 1))
        yield block
        frames_read += len(block)


def _check_rate(rate: int) -> None:
    if rate not in _VALID_RATES:
        raise KikitoriError(f"a sample rate of {rate} Hz is not plausible.", "Use 1,000 to 768,000 Hz.")


def _check_block(block: Floats, channel: int | None) -> None:
    if not np.isfinite(block).all() or np.abs(block).max(initial=0) > _MAX_AMPLITUDE:
        raise KikitoriError("the audio holds NaN or infinite samples.", "Export it again from its source.")
    channels = block.shape[1] if block.ndim > 1 else 1
    if channel is not None and not 1 <= channel <= channels:
        raise KikitoriError(f"there is no channel {channel}.", f"Choose from 1 to {channels}.")


class _ForwardOnlySoundFile(soundfile.SoundFile):  # type: ignore[misc]
    """A sound file that never seeks. soundfile seeks after each read if it can, and in an MP3 that is not exact."""

    def seekable(self) -> bool:
        return False


def _read_blocks(sound: soundfile.SoundFile) -> Iterator[Floats]:
    block_frames = 2 * _BLOCK_FRAMES // max(sound.channels, 2)
    try:
        while len(block := sound.read(block_frames, dtype="float32", always_2d=True)):
            yield block
    except soundfile.SoundFileError:
        raise KikitoriError("the audio is cut off or damaged part of the way through.", "Copy it again.") from None


def load_samples(audio: Audio, rate: int | None, model_rate: int) -> Floats:
    """Return all the blocks of `audio_blocks` as one array."""
    return np.concatenate([np.zeros(0, np.float32), *audio_blocks(audio, rate, model_rate)])


def audio_blocks(
    audio: Audio,
    rate: int | None,
    model_rate: int,
    progress: Callable[[float], object] | None = None,
    channel: int | None = None,
) -> Iterable[Floats]:
    """Return audio ready for recognition: mono, at `model_rate` Hz, and without a DC offset.

    A file is read a block at a time. An array is one block, and needs its `rate`.
    """
    if isinstance(audio, str | os.PathLike):
        return map(remove_dc_offset, stream_audio(audio, rate=model_rate, channel=channel, progress=progress))
    if rate is None:
        raise KikitoriError("an array of samples came without its rate.", "Add rate=16000, or whatever it is.")
    return [remove_dc_offset(to_model_rate(audio, source_rate=rate, rate=model_rate, channel=channel))]
