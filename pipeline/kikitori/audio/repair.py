"""Faults of ordinary recordings: channels in opposite phase, an offset, and a WAV header with the wrong length."""

import io
import os
import re
import struct
from typing import IO, Any

import numpy as np

from kikitori.storage.files import FileView
from kikitori.types import Floats

_MAX_OPPOSED = -0.5
_OFFSET_WORTH_TAKING_OFF = 0.01
_CHUNK_NAME = re.compile(rb"\0?(?:[\w ]{4}(.{4})|(ID3|TAG))", re.DOTALL)
_MAX_CHUNKS, _MIN_LOST_BYTES = 100, 1024


class Mixer:
    """The mean of the channels, with any that would cancel the loudest turned over. Or one `channel`, from 1."""

    def __init__(self, channel: int | None = None) -> None:
        self._channel = channel
        self._products: Any = 0.0

    def __call__(self, block: Floats) -> Floats:
        if block.ndim == 1 or block.shape[1] == 1 or self._channel or not len(block):
            return block if block.ndim == 1 else block[:, (self._channel or 1) - 1]
        centred = block - block.mean(axis=0)
        self._products += (centred.T @ centred).astype(np.float64)
        sizes = np.sqrt(self._products.diagonal())
        is_opposed = self._products[sizes.argmax()] < _MAX_OPPOSED * sizes * sizes.max()
        return (np.where(is_opposed, -block, block) if is_opposed.any() else block).mean(axis=1)


def remove_dc_offset(samples: Floats) -> Floats:
    """By the median, which brings digital silence back to exactly 0."""
    offset = float(np.median(samples[:: 1 + len(samples) // 4001])) if len(samples) else 0
    is_worth_it = abs(offset) > _OFFSET_WORTH_TAKING_OFF and len(samples) > 4000
    return samples - offset if is_worth_it else samples


def with_true_length(file: IO[bytes]) -> IO[bytes]:
    """A recorder that was switched off leaves a header that promises nothing, or only the beginning."""
    size, position = file.seek(0, os.SEEK_END), file.seek(0) + 12
    is_wav = re.match(rb"RIFF....WAVE", file.read(12), re.DOTALL)
    for _ in range(_MAX_CHUNKS if is_wav else 0):
        file.seek(position)
        name, length = struct.unpack("<4sI", file.read(8).ljust(8, b"\xff"))
        if name == b"data":
            after = _CHUNK_NAME.match(file.read(9) if (left := size - file.seek(position + 8 + length)) > 0 else b"")
            if left > _MIN_LOST_BYTES and not (after and (after[2] or int.from_bytes(after[1], "little") <= left)):
                file = io.BufferedReader(_Unbounded(file, position + 4))
            break
        position += 8 + length + length % 2
    file.seek(0)
    return file


class _Unbounded(FileView):
    """A WAV file whose own length, and that at `place`, read as the largest that there is."""

    def __init__(self, file: IO[bytes], place: int) -> None:
        super().__init__(file)
        self._places = [*range(4, 8), *range(place, place + 4)]

    def readinto(self, buffer: Any) -> int:
        start, data = self._file.tell(), bytearray(self._file.read(len(buffer)))
        for place in self._places:
            if start <= place < start + len(data):
                data[place - start] = 0xFF
        buffer[: len(data)] = data
        return len(data)
