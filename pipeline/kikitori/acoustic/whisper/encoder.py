"""Whisper's encoder, run on the audio as it is, without padding to 30 seconds."""

from collections.abc import Sequence

import numpy as np

from kikitori.frontend.log_mel import RATE, SHIFT, log_mel
from kikitori.nn.layers import BLOCK_SIZE, Linear, TransformerLayer, standardise
from kikitori.storage.cache import Arrays
from kikitori.types import Floats, Seconds

FRAME_DURATION: Seconds = 2 * SHIFT / RATE
# Every recording that Whisper was trained on was followed by silence.
_TRAILING_SILENCE: Seconds = 0.2
MAX_DURATION: Seconds = 30 - _TRAILING_SILENCE
_KERNEL_SIZE = 3


class WhisperEncoder:
    """An extractor of the hidden states of Whisper's encoder. Safe to share between threads."""

    def __init__(self, arrays: Arrays, depth: int) -> None:
        self._conv1 = Linear(arrays, "encoder.conv1", gelu=True)
        self._conv2 = Linear(arrays, "encoder.conv2", gelu=True)
        self._positions = arrays["encoder.positions"]
        self._layers = [TransformerLayer(arrays, f"encoder.layers.{layer}") for layer in range(depth)]

    def features(self, samples: Floats, layers: Sequence[int]) -> Floats:
        """Return the standardised outputs of `layers`, which count from 1, in the shape (frames, layers, width)."""
        spectrogram = log_mel(np.pad(samples, (0, round(_TRAILING_SILENCE * RATE))))
        hidden = self._conv1(_splice_frames(spectrogram, stride=1))
        hidden = self._conv2(_splice_frames(hidden, stride=2))
        hidden += self._positions[: len(hidden)]
        features = np.empty((len(hidden), len(layers), hidden.shape[1]), np.float32)
        for number, layer in enumerate(self._layers[: max(layers)], 1):
            layer.add_self_attention(hidden)
            layer.add_feed_forward(hidden)
            if number in layers:
                features[:, np.equal(layers, number)] = standardise(hidden)[:, None]
        return features


def _splice_frames(frames: Floats, *, stride: int) -> Floats:
    """Put each frame beside its neighbours, padded to whole blocks, so that a linear layer does the convolution."""
    padded = np.pad(frames, ((1, 1), (0, 0)))
    taps = [padded[offset : offset + len(frames) : stride] for offset in range(_KERNEL_SIZE)]
    padding = np.zeros((len(taps[0]), -_KERNEL_SIZE * frames.shape[1] % BLOCK_SIZE), np.float32)
    return np.hstack([*taps, padding])
