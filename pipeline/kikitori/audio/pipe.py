"""16-bit PCM from a pipe, raw or after a WAV header, in blocks whose size does not depend on how it arrives."""

import logging
import os
import select
import struct
from collections.abc import Callable, Iterator

import numpy as np

from kikitori.audio.io import to_model_rate
from kikitori.errors import KikitoriError
from kikitori.types import Floats
from kikitori.vad.endpoints import STEP

_NAME = "standard input"
_PCM, _EXTENSIBLE = 1, 0xFFFE
_LONGEST_HEADER, _MAX_CHANNELS = 1 << 20, 64
_COMPRESSED = (b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04")
_CONVERT = "Convert it, as in: ffmpeg -i FILE -f s16le -ac 1 -ar 16000 - | kikitori listen -"
_log = logging.getLogger(__name__)


class Pipe:
    def __init__(self, descriptor: int, rate: int, is_stopped: Callable[[], bool] = lambda: False) -> None:
        """It waits for the first bytes, since a header's rate takes the place of `rate`."""
        self._descriptor, self._is_stopped, self._unread = descriptor, is_stopped, b""
        self.rate, self._channels = rate, 1
        head = self._read(12)
        if head.startswith(_COMPRESSED):
            raise KikitoriError("this is compressed audio, not 16-bit PCM.", _CONVERT, _NAME)
        if head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE":
            self._read_header()
        else:
            self._unread = head + self._unread

    def __iter__(self) -> Iterator[Floats]:
        frame = 2 * self._channels
        while data := self._read(frame * max(round(STEP * self.rate), 1)):
            if len(data) % frame:
                _log.warning("The input ends inside a sample, which is left out. It should be 16-bit PCM.")
            samples = np.frombuffer(data, "<i2", len(data) // frame * self._channels).reshape(-1, self._channels)
            yield to_model_rate(samples, source_rate=self.rate, rate=self.rate)

    def _read_header(self) -> None:
        left = _LONGEST_HEADER
        while len(head := self._read(8)) == 8 and head[:4] != b"data":
            size = int.from_bytes(head[4:], "little")
            if (left := left - size - 8) < 0:
                raise KikitoriError("the WAV header is damaged.", _CONVERT, _NAME)
            if (body := self._read(size + size % 2)) and head[:4] == b"fmt ":
                kind, self._channels, self.rate, _, _, bits = struct.unpack_from("<HHIIHH", body.ljust(16, b"\0"))
                if kind not in (_PCM, _EXTENSIBLE) or bits != 16 or not 0 < self._channels <= _MAX_CHANNELS:
                    raise KikitoriError("this WAV is not 16-bit PCM.", _CONVERT, _NAME)

    def _read(self, size: int) -> bytes:
        """Less only at the end."""
        while len(self._unread) < size and not self._is_stopped():
            if select.select([self._descriptor], [], [], 2 * STEP)[0]:
                if not (more := os.read(self._descriptor, 1 << 14)):
                    break
                self._unread += more
        data, self._unread = self._unread[:size], self._unread[size:]
        return data
