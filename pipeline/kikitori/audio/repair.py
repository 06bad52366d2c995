"""Repairs of common faults: channels in opposite phase, a DC offset, and a WAV header with the wrong length."""

import io
import os
import re
import struct
from typing import IO, Any

import numpy as np

from kikitori.storage.files import FileView
from kikitori.types import Floats

_OPPOSITE_PHASE_CORRELATION = -0.5
_MIN_DC_OFFSET = 0.01
_DC_ESTIMATE_SAMPLES = 4000
# What may rightly follow the samples, after a padding byte: another chunk with its length, or an ID3 tag.
_TRAILER = re.compile(rb"\0?(?:[\w ]{4}(?P<length>.{4})|(?P<tag>ID3|TAG))", re.DOTALL)
_MAX_CHUNKS = 100
_MIN_LOST_BYTES = 1024


class Mixer:
    """A downmixer, which averages the channels after inverting any that would cancel the loudest.

    With a `channel`, counted from 1, it selects that one instead.
    """

    def __init__(self, channel: int | None = None) -> None:
        self._channel = channel
        self._covariance: Any = 0.0  # unnormalised, and summed over all blocks so far

    def __call__(self, block: Floats) -> Floats:
        """Turn a block of shape (frames, channels) or (frames,) into one of shape (frames,)."""
        if block.ndim == 1:
            return block
        if block.shape[1] == 1 or self._channel or not len(block):
            return block[:, (self._channel or 1) - 1]
        centred = block - block.mean(axis=0)
        self._covariance += (centred.T @ centred).astype(np.float64)
        norms = np.sqrt(self._covariance.diagonal())
        is_opposed = self._covariance[norms.argmax()] < _OPPOSITE_PHASE_CORRELATION * norms * norms.max()
        if is_opposed.any():
            block = np.where(is_opposed, -block, block)
        return block.mean(axis=1)


def remove_dc_offset(samples: Floats) -> Floats:
    """Subtract a noticeable DC offset. It is estimated by the median, which brings digital silence back to 0."""
    if len(samples) <= _DC_ESTIMATE_SAMPLES:
        return samples
    stride = 1 + len(samples) // (_DC_ESTIMATE_SAMPLES + 1)
    offset = float(np.median(samples[::stride]))
    return samples - offset if abs(offset) > _MIN_DC_OFFSET else samples


def with_true_length(file: IO[bytes]) -> IO[bytes]:
    """Return the file, rewound, or a view that reads to its end if its WAV header understates its length.

    A recorder that was switched off leaves a header that counts no samples, or only the first.
    """
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    is_wav = re.match(rb"RIFF....WAVE", file.read(12), re.DOTALL)
    position = 12
    for _ in range(_MAX_CHUNKS if is_wav else 0):
        file.seek(position)
        name, length = struct.unpack("<4sI", file.read(8).ljust(8, b"\xff"))
        if name == b"data":
            remaining = size - file.seek(position + 8 + length)
            if remaining > _MIN_LOST_BYTES and not _is_trailer(file.read(9), remaining):
                file = io.BufferedReader(_UnboundedWav(file, position + 4))
            break
        position += 8 + length + length % 2
    file.seek(0)
    return file


def _is_trailer(head: bytes, remaining: int) -> bool:
    """Tell whether `head` starts a tag, or a chunk that fits in the `remaining` bytes of the file."""
    match = _TRAILER.match(head)
    if not match:
        return False
    return bool(match["tag"]) or int.from_bytes(match["length"], "little") <= remaining


class _UnboundedWav(FileView):
    """A view of a WAV file in which the RIFF length, and the data length at `length_offset`, read as the maximum."""

    def __init__(self, file: IO[bytes], length_offset: int) -> None:
        super().__init__(file)
        self._patched_offsets = [*range(4, 8), *range(length_offset, length_offset + 4)]

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        data = bytearray(self._file.read(len(buffer)))
        for offset in self._patched_offsets:
            if start <= offset < start + len(data):
                data[offset - start] = 0xFF
        buffer[: len(data)] = data
        return len(data)
