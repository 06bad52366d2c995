"""Any recording as mono samples at the rate that a model wants."""

import io
import os
import shutil
import subprocess
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np
import soundfile
import soxr

from kikitori.arrays import Floats, Seconds
from kikitori.errors import KikitoriError
from kikitori.files import PathLike, open_input

Audio: TypeAlias = PathLike | Floats
_BLOCK_FRAMES = 1 << 18
_MOST_CHANNELS = 64
_RATES = range(1_000, 768_001)


def read_audio(path: PathLike, *, rate: int) -> Floats:
    """Read WAV, FLAC, MP3 or Ogg (and with ffmpeg, nearly anything) as float32 samples from -1 to 1.

    Channels are averaged, and the result is resampled to `rate` Hz.

    >>> read_audio("talk.mp3", rate=16000).shape  # doctest: +SKIP
    (80000,)
    """
    return np.concatenate([np.zeros(0, np.float32), *stream_audio(path, rate=rate)])


def stream_audio(path: PathLike, *, rate: int, progress: Callable[[float], object] | None = None) -> Iterator[Floats]:
    """The samples of `read_audio`, a few seconds at a time. `progress` hears what share of them has been taken."""
    with open_input(path) as file:
        # libsndfile seeks, which a pipe or a decompressor cannot do.
        source = file if isinstance(file, io.BufferedReader) and file.seekable() else io.BytesIO(file.read())
        if not source.read(1):
            raise KikitoriError("the file is empty.", "Record or copy it again.", path)
        source.seek(0)
        try:
            sound = _ForwardOnly(source)
        except soundfile.SoundFileError:
            yield from _reporting(_decode_with_ffmpeg(path, rate), lambda: _ask_ffprobe(path) * rate, progress)
            return
        with sound:
            yield from _reporting(_decode(sound, rate, path), lambda: sound.frames / sound.samplerate * rate, progress)


def to_model_rate(samples: Floats, *, source_rate: int, rate: int) -> Floats:
    """Samples of shape (frames,) or (frames, channels), as `read_audio` would give them. Integers are full-scale."""
    samples = np.asarray(samples)
    has_channels = samples.ndim == 2 and 0 < samples.shape[1] <= _MOST_CHANNELS
    if not (samples.ndim == 1 or has_channels) or samples.dtype.kind not in "fi":
        raise KikitoriError(
            f"an array of shape {samples.shape} and type {samples.dtype} is not audio.",
            "Give floats or signed integers, of shape (frames,) or (frames, channels).",
        )
    _check_rate(source_rate, None)
    if samples.dtype.kind == "i":
        samples = samples / -float(np.iinfo(samples.dtype.str).min)
    mono = _mono(samples.astype(np.float32), None)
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


def _check_rate(rate: int, path: PathLike | None) -> None:
    if rate not in _RATES:
        raise KikitoriError(f"a sample rate of {rate} Hz is not plausible.", "Use 1,000 to 768,000 Hz.", path)


def _mono(block: Floats, path: PathLike | None) -> Floats:
    if not np.isfinite(block).all():
        raise KikitoriError("the audio holds NaN or infinite samples.", "Export it again from its source.", path)
    return block if block.ndim == 1 else block.mean(axis=1)


class _ForwardOnly(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read if it can, and seeking in an MP3 is not exact."""

    def seekable(self) -> bool:
        return False


def _decode(sound: soundfile.SoundFile, rate: int, path: PathLike) -> Iterator[Floats]:
    _check_rate(sound.samplerate, path)
    resampler = soxr.ResampleStream(sound.samplerate, rate, 1) if sound.samplerate != rate else None
    try:
        while len(block := sound.read(_BLOCK_FRAMES, dtype="float32")):
            mono = _mono(block, path)
            yield resampler.resample_chunk(mono) if resampler else mono
    except soundfile.SoundFileError:
        raise KikitoriError(
            "the audio is cut off or damaged part of the way through.", "Copy it again.", path
        ) from None
    if resampler:
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def _decode_with_ffmpeg(path: PathLike, rate: int) -> Iterator[Floats]:
    cause = "this is not audio in a format that can be read, or it is damaged."
    if not (ffmpeg := shutil.which("ffmpeg")):
        raise KikitoriError(cause, "Use WAV, FLAC, MP3 or Ogg, or install ffmpeg for M4A, WebM and video.", path)
    output = ["-vn", "-ac", "1", "-ar", str(rate), "-f", "f32le", "-"]
    command = [ffmpeg, "-nostdin", "-threads", "1", *_ffmpeg_input(path), *output]
    has_sound = False
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.stdout and (data := process.stdout.read(4 * _BLOCK_FRAMES)):
            has_sound = True
            yield _mono(np.frombuffer(data, "<f4", len(data) // 4), path)
    if process.returncode or not has_sound:
        raise KikitoriError(cause, "Check that it plays. WAV, FLAC, MP3, Ogg and what ffmpeg reads all work.", path)


def _ask_ffprobe(path: PathLike) -> Seconds:
    """How long a recording lasts. One that does not say never seems to get any further."""
    command = ["ffprobe", *_ffmpeg_input(path), "-show_entries", "format=duration", "-of", "csv=p=0"]
    try:
        return float(subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout)
    except (OSError, ValueError):
        return np.inf


def _ffmpeg_input(path: PathLike) -> list[str]:
    # The whitelist stops a playlist in disguise from reaching the network.
    return ["-protocol_whitelist", "file", "-i", f"file:{Path(path).resolve()}"]


def samples_of(audio: Audio, rate: int | None, model_rate: int) -> Floats:
    if isinstance(audio, str | os.PathLike):
        return read_audio(audio, rate=model_rate)
    if rate is None:
        raise KikitoriError("an array of samples came without its rate.", "Add rate=16000, or whatever it is.")
    return to_model_rate(audio, source_rate=rate, rate=model_rate)


def blocks_of(
    audio: Audio, rate: int | None, model_rate: int, progress: Callable[[float], object] | None = None
) -> Iterable[Floats]:
    """As `samples_of`, but a file is read a block at a time."""
    if isinstance(audio, str | os.PathLike):
        return stream_audio(audio, rate=model_rate, progress=progress)
    return [samples_of(audio, rate, model_rate)]
