"""A reader of 16-bit PCM from a pipe, raw or after a WAV header."""

import logging
import os
import select
import struct
from collections.abc import Callable, Iterator

import numpy as np

from kikitori.audio.io import to_model_rate
from kikitori.audio.resample import LIVE_BLOCK
from kikitori.errors import KikitoriError
from kikitori.types import Floats

_SOURCE_NAME = "standard input"
_WAVE_FORMAT_PCM = 1
_WAVE_FORMAT_EXTENSIBLE = 0xFFFE
_MAX_HEADER_BYTES = 1 << 20
_MAX_CHANNELS = 64
_COMPRESSED_SIGNATURES = (b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04")
_CONVERT_HINT = "Convert it, as in: ffmpeg -i FILE -f s16le -ac 1 -ar 16000 - | kikitori listen -"
_log = logging.getLogger(__name__)


class Pipe:
    """An iterable of mono blocks of `LIVE_BLOCK` seconds, whose size does not depend on how the bytes arrive."""

    def __init__(self, descriptor: int, rate: int, is_stopped: Callable[[], bool] = lambda: False) -> None:
        """Wait for the first bytes, since the rate in a WAV header overrides `rate`."""
        self._descriptor = descriptor
        self._is_stopped = is_stopped
        self._buffer = b""
        self._channels = 1
        self.rate = rate
        head = self._read(12)
        if head.startswith(_COMPRESSED_SIGNATURES):
            raise KikitoriError("this is compressed audio, not 16-bit PCM.", _CONVERT_HINT, _SOURCE_NAME)
        if head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE":
            self._read_header()
        else:
            self._buffer = head + self._buffer

    def __iter__(self) -> Iterator[Floats]:
        frame_bytes = 2 * self._channels
        while data := self._read(frame_bytes * max(round(LIVE_BLOCK * self.rate), 1)):
            if len(data) % frame_bytes:
                _log.warning("The input ends inside a sample, which is left out. It should be 16-bit PCM.")
            samples = np.frombuffer(data, "<i2", len(data) // frame_bytes * self._channels).reshape(-1, self._channels)
            yield to_model_rate(samples, source_rate=self.rate, rate=self.rate)

    def _read_header(self) -> None:
        """Read the WAV chunks that precede the samples."""
        header_bytes = 0
        while True:
            head = self._read(8)
            name = head[:4]
            if len(head) < 8 or name == b"data":
                return
            size = int.from_bytes(head[4:], "little")
            header_bytes += len(head) + size
            if header_bytes > _MAX_HEADER_BYTES:
                raise KikitoriError("the WAV header is damaged.", _CONVERT_HINT, _SOURCE_NAME)
            body = self._read(size + size % 2)
            if body and name == b"fmt ":
                self._read_format(body)

    def _read_format(self, body: bytes) -> None:
        format_tag, self._channels, self.rate, _, _, bits = struct.unpack_from("<HHIIHH", body.ljust(16, b"\0"))
        is_pcm = format_tag in (_WAVE_FORMAT_PCM, _WAVE_FORMAT_EXTENSIBLE)
        if not is_pcm or bits != 16 or not 0 < self._channels <= _MAX_CHANNELS:
            raise KikitoriError("this WAV is not 16-bit PCM.", _CONVERT_HINT, _SOURCE_NAME)

    def _read(self, size: int) -> bytes:
        """Return the next `size` bytes, or fewer at the end of the input."""
        while len(self._buffer) < size and not self._is_stopped():
            if select.select([self._descriptor], [], [], 2 * LIVE_BLOCK)[0]:
                received = os.read(self._descriptor, 1 << 14)
                if not received:
                    break
                self._buffer += received
        data, self._buffer = self._buffer[:size], self._buffer[size:]
        return data
