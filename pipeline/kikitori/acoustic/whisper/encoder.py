"""Whisper's encoder, on just the frames that there are instead of 30 seconds of them."""

from collections.abc import Sequence

import numpy as np

from kikitori.frontend.log_mel import RATE, SHIFT, log_mel
from kikitori.nn.layers import BLOCK_SIZE, Block, Linear, standardise
from kikitori.storage.cache import Arrays
from kikitori.types import Floats, Seconds

FRAME: Seconds = 2 * SHIFT / RATE
# Whisper has never heard a recording that was not followed by silence.
_TAIL: Seconds = 0.2
LONGEST: Seconds = 30 - _TAIL


class WhisperEncoder:
    """Safe to share between threads."""

    def __init__(self, arrays: Arrays, depth: int) -> None:
        self._convolutions = [Linear(arrays, f"encoder.conv{number}", gelu=True) for number in (1, 2)]
        self._positions = arrays["encoder.positions"]
        self._blocks = [Block(arrays, f"encoder.layers.{layer}") for layer in range(depth)]

    def features(self, samples: Floats, layers: Sequence[int]) -> Floats:
        """The standardised outputs of these layers, which count from 1, as frames by layers by channels."""
        rows = log_mel(np.pad(samples, (0, round(_TAIL * RATE))))
        for stride, convolution in enumerate(self._convolutions, 1):
            rows = convolution(_with_neighbours(rows, stride))
        rows += self._positions[: len(rows)]
        features = np.empty((len(rows), len(layers), rows.shape[1]), np.float32)
        for layer, block in enumerate(self._blocks[: max(layers)], 1):
            block.attend_to_self(rows)
            block.feed_forward(rows)
            if layer in layers:
                features[:, np.equal(layers, layer)] = standardise(rows)[:, None]
        return features


def _with_neighbours(rows: Floats, stride: int) -> Floats:
    padded = np.pad(rows, ((1, 1), (0, 0)))
    columns = [padded[offset : offset + len(rows) : stride] for offset in range(3)]
    return np.hstack([*columns, np.zeros((len(columns[0]), -3 * rows.shape[1] % BLOCK_SIZE), np.float32)])
