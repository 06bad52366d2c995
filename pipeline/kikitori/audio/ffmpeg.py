"""A reader, through ffmpeg, of the containers that libsndfile cannot read."""

import shutil
import struct
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.types import Floats, Seconds

_UNREADABLE = "this is not audio in a format that can be read, or it is damaged."
# Sun's AU format has the simplest header that tells the number of channels. The other field read is the data's offset.
_AU_HEADER = struct.Struct(">4xI12xI")
_SAMPLE_BYTES = 4


def decode(path: Path, rate: int, block_frames: int) -> Iterator[Floats]:
    """Yield the audio at `rate` Hz, in blocks of shape (frames, channels)."""
    ffmpeg = shutil.which("ffmpeg")
    if not ffmpeg:
        raise KikitoriError(_UNREADABLE, "Use WAV, FLAC, MP3 or Ogg, or install ffmpeg for M4A, WebM and video.")
    output_options = ["-vn", "-ar", str(rate), "-c:a", "pcm_f32be", "-f", "au", "-"]
    command = [ffmpeg, "-nostdin", "-threads", "1", *_input_options(path), *output_options]
    has_audio = False
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        header = process.stdout.read(_AU_HEADER.size)
        if len(header) == _AU_HEADER.size:
            data_offset, channels = _AU_HEADER.unpack(header)
            process.stdout.read(data_offset - _AU_HEADER.size)
            frame_bytes = _SAMPLE_BYTES * channels
            while data := process.stdout.read(frame_bytes * block_frames):
                has_audio = True
                frames = len(data) // frame_bytes
                yield np.frombuffer(data, ">f4", frames * channels).astype(np.float32).reshape(frames, channels)
    if process.returncode or not has_audio:
        raise KikitoriError(_UNREADABLE, "Check that it plays. WAV, FLAC, MP3, Ogg and what ffmpeg reads all work.")


def duration(path: Path) -> Seconds:
    """Return the length of a recording. An unknown length is infinite, so that progress stays at 0."""
    command = ["ffprobe", *_input_options(path), "-show_entries", "format=duration", "-of", "csv=p=0"]
    try:
        return float(subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout)
    except (OSError, ValueError):
        return np.inf


def _input_options(path: Path) -> list[str]:
    # The whitelist stops a playlist in disguise from reaching the network.
    return ["-protocol_whitelist", "file", "-i", f"file:{path.resolve()}"]
