"""Audio that arrives in chunks of any size and kind, as samples at a model's rate."""

from typing import TypeAlias

import numpy as np
import soxr

from kikitori.audio.io import to_model_rate
from kikitori.types import Floats

Chunk: TypeAlias = bytes | bytearray | memoryview | Floats
"""Bytes are 16-bit little-endian mono PCM."""


class ChunkResampler:
    def __init__(self, source_rate: int, rate: int) -> None:
        self._source_rate, self._half_sample = source_rate, b""
        self._as_samples(b"")  # to refuse a rate that cannot be
        self._resampler = soxr.ResampleStream(source_rate, rate, 1) if source_rate != rate else None

    def convert(self, chunk: Chunk) -> Floats:
        samples = self._as_samples(chunk)
        return self._resampler.resample_chunk(samples) if self._resampler else samples

    def flush(self) -> Floats:
        """What was held back. Half a sample is dropped, and what comes next starts afresh."""
        rest, self._half_sample = np.zeros(0, np.float32), b""
        if self._resampler:
            rest = self._resampler.resample_chunk(rest, last=True)
            self._resampler.clear()
        return rest

    def _as_samples(self, chunk: Chunk) -> Floats:
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._half_sample + bytes(chunk)
            self._half_sample = data[len(data) & ~1 :]
            chunk = np.frombuffer(data, "<i2", len(data) // 2)
        return to_model_rate(chunk, source_rate=self._source_rate, rate=self._source_rate)
