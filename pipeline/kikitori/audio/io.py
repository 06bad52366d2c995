"""Any recording as mono samples at the rate that a model wants."""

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
    f".{own}"
    for own in "wav flac mp3 ogg oga opus m4a aac wma aif aiff au amr caf sph w64 rf64 mp4 mov mkv webm avi".split()
}
"""What counts as a recording in a folder. A file that is named goes by its content."""

_BLOCK_FRAMES = 1 << 18
_MAX_CHANNELS = 64
_LOUDEST = 1e12  # a float file may count in any unit, but squares of more would overflow
_RATES = range(1_000, 768_001)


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
    """The samples of `read_audio`, a few seconds at a time. `progress` hears what share of them has been taken."""
    with _opened(path, rate) as source:
        resampler, mix = soxr.ResampleStream(source.rate, rate, 1) if source.rate != rate else None, Mixer(channel)
        for block in _reporting(source.blocks, source.count_frames, progress):
            mono = mix(_checked(block, channel))
            yield resampler.resample_chunk(mono) if resampler else mono
        if resampler:
            yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def count_channels(path: PathLike) -> int:
    with _opened(path, _RATES[0]) as source:
        return next((block.shape[1] for block in source.blocks), 1)


@dataclass(frozen=True, slots=True)
class _Source:
    blocks: Iterator[Floats]
    """Of frames by channels."""
    rate: int
    count_frames: Callable[[], float]


@contextmanager
def _opened(path: PathLike, rate: int) -> Iterator[_Source]:
    """What ffmpeg reads comes at `rate`."""
    try:
        with open_input(path) as file, ExitStack() as stack:
            plain, name = file, Path(path)
            if not (isinstance(getattr(file, "raw", None), io.FileIO) and name.is_file() and name.parent.name != "dev"):
                plain, name = stack.enter_context(_copy_of(file))
            if not plain.read(1):
                raise KikitoriError("the file is empty.", "Record or copy it again.")
            try:
                sound = stack.enter_context(_ForwardOnly(with_true_length(plain)))
            except soundfile.SoundFileError:
                yield _Source(ffmpeg.decode(name, rate, _BLOCK_FRAMES), rate, lambda: ffmpeg.duration(name) * rate)
            else:
                _check_rate(sound.samplerate)
                yield _Source(_decode(sound), sound.samplerate, lambda: sound.frames)
    except KikitoriError as error:
        raise (error if error.path else error.at(path)) from None


@contextmanager
def _copy_of(file: IO[bytes]) -> Iterator[tuple[IO[bytes], Path]]:
    """Both libsndfile and ffmpeg seek, which a pipe or a decompressor cannot do."""
    with tempfile.TemporaryDirectory(prefix="kikitori-") as folder, (name := Path(folder, "audio")).open("w+b") as copy:
        while block := file.read(1 << 20):
            with explain_write_errors(folder):
                copy.write(block)
        copy.seek(0)
        yield copy, name


def to_model_rate(samples: Floats, *, source_rate: int, rate: int, channel: int | None = None) -> Floats:
    """Samples of shape (frames,) or (frames, channels), as `read_audio` would give them. Integers are full-scale."""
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
    mono = Mixer(channel)(_checked(samples.astype(np.float32), channel))
    return mono if source_rate == rate else soxr.resample(mono, source_rate, rate)


def _reporting(
    blocks: Iterator[Floats], count: Callable[[], float], progress: Callable[[float], object] | None
) -> Iterator[Floats]:
    taken, total = 0, 0.0
    for number, block in enumerate(blocks):
        if progress and number:  # a short file is not worth the count
            total = total or max(count(), 1)
            progress(min(taken / total, 1))
        yield block
        taken += len(block)


def _check_rate(rate: int) -> None:
    if rate not in _RATES:
        raise KikitoriError(f"a sample rate of {rate} Hz is not plausible.", "Use 1,000 to 768,000 Hz.")


def _checked(block: Floats, channel: int | None) -> Floats:
    if not np.isfinite(block).all() or np.abs(block).max(initial=0) > _LOUDEST:
        raise KikitoriError("the audio holds NaN or infinite samples.", "Export it again from its source.")
    if channel is not None and not 1 <= channel <= (count := block.shape[1] if block.ndim > 1 else 1):
        raise KikitoriError(f"there is no channel {channel}.", f"Choose from 1 to {count}.")
    return block


class _ForwardOnly(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read if it can, and seeking in an MP3 is not exact."""

    def seekable(self) -> bool:
        return False


def _decode(sound: soundfile.SoundFile) -> Iterator[Floats]:
    size = 2 * _BLOCK_FRAMES // max(sound.channels, 2)
    try:
        while len(block := sound.read(size, dtype="float32", always_2d=True)):
            yield block
    except soundfile.SoundFileError:
        raise KikitoriError("the audio is cut off or damaged part of the way through.", "Copy it again.") from None


def load_samples(audio: Audio, rate: int | None, model_rate: int) -> Floats:
    return np.concatenate([np.zeros(0, np.float32), *audio_blocks(audio, rate, model_rate)])


def audio_blocks(
    audio: Audio,
    rate: int | None,
    model_rate: int,
    progress: Callable[[float], object] | None = None,
    channel: int | None = None,
) -> Iterable[Floats]:
    """As they are to be recognised. A file is read a block at a time, and an array is one block."""
    if isinstance(audio, str | os.PathLike):
        return map(remove_dc_offset, stream_audio(audio, rate=model_rate, channel=channel, progress=progress))
    if rate is None:
        raise KikitoriError("an array of samples came without its rate.", "Add rate=16000, or whatever it is.")
    return [remove_dc_offset(to_model_rate(audio, source_rate=rate, rate=model_rate, channel=channel))]
