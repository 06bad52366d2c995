"""Any recording as mono samples at the rate that a model wants."""

import io
import shutil
import subprocess
from pathlib import Path
from typing import IO

import numpy as np
import soundfile
import soxr

from kikitori.arrays import Floats
from kikitori.errors import KikitoriError
from kikitori.files import PathLike, open_input

_BLOCK_FRAMES = 1 << 18
_MOST_CHANNELS = 64
_RATES = range(1_000, 768_001)


def read_audio(path: PathLike, *, rate: int) -> Floats:
    """Read WAV, FLAC, MP3 or Ogg (and with ffmpeg, nearly anything) as float32 samples from -1 to 1.

    Channels are averaged, and the result is resampled to `rate` Hz.

    >>> read_audio("talk.mp3", rate=16000).shape  # doctest: +SKIP
    (80000,)
    """
    with open_input(path) as file:
        # libsndfile seeks, which a pipe or a decompressor cannot do.
        source = file if isinstance(file, io.BufferedReader) and file.seekable() else io.BytesIO(file.read())
        if not source.read(1):
            raise KikitoriError("the file is empty.", "Record or copy it again.", path)
        source.seek(0)
        try:
            return _decode(source, rate, path)
        except soundfile.SoundFileError:
            return _decode_with_ffmpeg(path, rate)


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


def _check_rate(rate: int, path: PathLike | None) -> None:
    if rate not in _RATES:
        raise KikitoriError(f"a sample rate of {rate} Hz is not plausible.", "Use 1,000 to 768,000 Hz.", path)


def _mono(block: Floats, path: PathLike | None) -> Floats:
    if not np.isfinite(block).all():
        raise KikitoriError("the audio holds NaN or infinite samples.", "Export it again from its source.", path)
    return block if block.ndim == 1 else block.mean(axis=1)


def _decode(source: IO[bytes], rate: int, path: PathLike) -> Floats:
    with soundfile.SoundFile(source) as sound:
        _check_rate(sound.samplerate, path)
        resampler = soxr.ResampleStream(sound.samplerate, rate, 1) if sound.samplerate != rate else None
        # soundfile seeks after each read, which makes an MP3 decoder drop its bit reservoir: read those in one go.
        block_frames = -1 if sound.format == "MP3" else _BLOCK_FRAMES
        blocks = [np.zeros(0, np.float32)]
        while len(block := sound.read(block_frames, dtype="float32")):
            mono = _mono(block, path)
            blocks.append(resampler.resample_chunk(mono) if resampler else mono)
        if resampler:
            blocks.append(resampler.resample_chunk(blocks[0], last=True))
    return np.concatenate(blocks)


def _decode_with_ffmpeg(path: PathLike, rate: int) -> Floats:
    cause = "this is not audio in a format that can be read, or it is damaged."
    if not (ffmpeg := shutil.which("ffmpeg")):
        raise KikitoriError(cause, "Use WAV, FLAC, MP3 or Ogg, or install ffmpeg for M4A, WebM and video.", path)
    # The whitelist stops a playlist in disguise from reaching the network.
    source = ["-protocol_whitelist", "file", "-i", f"file:{Path(path).resolve()}"]
    output = ["-vn", "-ac", "1", "-ar", str(rate), "-f", "f32le", "-"]
    command = [ffmpeg, "-nostdin", "-v", "error", "-threads", "1", *source, *output]
    result = subprocess.run(command, capture_output=True, check=False)
    if result.returncode or not result.stdout:
        raise KikitoriError(cause, "Check that it plays. WAV, FLAC, MP3, Ogg and what ffmpeg reads all work.", path)
    return _mono(np.frombuffer(result.stdout, "<f4"), path)
