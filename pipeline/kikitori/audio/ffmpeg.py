"""Containers that libsndfile cannot read, through ffmpeg."""

import shutil
import struct
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.types import Floats, Seconds

_CAUSE = "this is not audio in a format that can be read, or it is damaged."


def decode(path: Path, rate: int, block_frames: int) -> Iterator[Floats]:
    """Blocks of frames by channels."""
    if not (ffmpeg := shutil.which("ffmpeg")):
        raise KikitoriError(_CAUSE, "Use WAV, FLAC, MP3 or Ogg, or install ffmpeg for M4A, WebM and video.")
    # Sun's format has the simplest header that tells the number of channels.
    output = ["-vn", "-ar", str(rate), "-c:a", "pcm_f32be", "-f", "au", "-"]
    command, has_sound = [ffmpeg, "-nostdin", "-threads", "1", *_input(path), *output], False
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        if (pipe := process.stdout) and len(header := pipe.read(24)) == 24:
            start, channels = struct.unpack(">4xI12xI", header)
            pipe.read(start - 24)
            while data := pipe.read(4 * channels * block_frames):
                has_sound, count = True, len(data) // (4 * channels)
                yield np.frombuffer(data, ">f4", count * channels).astype(np.float32).reshape(count, channels)
    if process.returncode or not has_sound:
        raise KikitoriError(_CAUSE, "Check that it plays. WAV, FLAC, MP3, Ogg and what ffmpeg reads all work.")


def duration(path: Path) -> Seconds:
    """A recording that does not say never seems to get any further."""
    command = ["ffprobe", *_input(path), "-show_entries", "format=duration", "-of", "csv=p=0"]
    try:
        return float(subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout)
    except (OSError, ValueError):
        return np.inf


def _input(path: Path) -> list[str]:
    # The whitelist stops a playlist in disguise from reaching the network.
    return ["-protocol_whitelist", "file", "-i", f"file:{path.resolve()}"]
