"""Linear layers in 8 bits, and attention, as `native/neural/kernels.h` runs them."""

from functools import cache
from typing import Any

import numpy as np

from kikitori import _native
from kikitori.storage.cache import Arrays
from kikitori.types import Floats

# These mirror `native/neural/kernels.h`.
BLOCK_SIZE, PANEL_WIDTH, HEAD_SIZE = 64, 16, 64
_LARGEST_WEIGHT = 64
_LONGEST_HALF_BLOCK = 127  # and 130 once it is rounded
_PARTS = ("weights", "scales", "biases", "gains")


@cache
def _hadamard() -> Floats:
    index = np.arange(BLOCK_SIZE)
    return np.where(np.bitwise_count(index[:, None] & index) % 2, -1, 1).astype(np.float32)


def quantise(name: str, weights: Floats, biases: Floats, norm: tuple[Floats, Floats] | None = None) -> Arrays:
    """The arrays of a `Linear`, from weights of outputs by inputs. `norm` is the gain and shift of a layer norm before.

    A few of Whisper's channels are a hundred times the size of the rest, and would leave those no precision. So inputs
    and weights are both rotated, which keeps their product and shares the large channels out.
    """
    gains = np.zeros(0, np.float32)
    if norm is not None:
        gains, biases = norm[0], biases + weights @ norm[1]
    outputs = len(weights)
    rotated = (weights.reshape(-1, BLOCK_SIZE) @ (_hadamard() / BLOCK_SIZE)).reshape(outputs, -1)
    halves = np.tile([[1, 0], [1, 0], [0, 1], [0, 1]], (BLOCK_SIZE // 4, 1)).astype(np.float32)
    lengths = np.sqrt((np.square(rotated).reshape(-1, BLOCK_SIZE) @ halves).reshape(outputs, -1).max(axis=1))
    scales = np.maximum(np.abs(rotated).max(axis=1) / _LARGEST_WEIGHT, lengths / _LONGEST_HALF_BLOCK).clip(1e-30)
    codes = (np.rint(rotated / scales[:, None]) + _LARGEST_WEIGHT).astype(np.uint8)
    panels = codes.view(np.uint32).reshape(outputs // PANEL_WIDTH, PANEL_WIDTH, -1).transpose(0, 2, 1)
    parts: list[Any] = [np.ascontiguousarray(panels).view(np.uint8)]
    parts += [np.array(own, np.float32) for own in (scales, biases, gains)]
    return {f"{name}.{part}": array for part, array in zip(_PARTS, parts, strict=True)}


class Linear:
    """Layer norm, if it was given one, then the product, then GELU, if asked for. Safe to share between threads."""

    def __init__(self, arrays: Arrays, name: str, *, gelu: bool = False) -> None:
        self._layer = _native.Linear({part: arrays[f"{name}.{part}"] for part in _PARTS}, gelu)
        self.outputs = len(arrays[f"{name}.scales"])

    def __call__(self, rows: Floats) -> Floats:
        out = np.empty((len(rows), self.outputs), np.float32)
        self._layer.apply(rows, out)
        return out

    def add_to(self, residual: Floats, rows: Floats) -> None:
        self._layer.apply(rows, residual, accumulate=True)


def attend(queries: Floats, keys_and_values: Floats, bias: Floats | None = None) -> Floats:
    """Each query, which is already scaled, attends to every key. `bias` is added to the logits of all heads."""
    out, width = np.empty(queries.shape, np.float32), queries.shape[1]
    _native.attention(queries, keys_and_values[:, :width], keys_and_values[:, width:], bias, out)
    return out


def standardise(rows: Floats) -> Floats:
    """Layer norm without its gain and shift."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    centred *= 1 / np.sqrt(np.einsum("...i,...i", centred, centred)[..., None] / rows.shape[-1] + 1e-5)
    return centred


class Block:
    """One layer of the encoder, or of the decoder, which has cross-attention between the two steps."""

    def __init__(self, arrays: Arrays, name: str) -> None:
        self._project, self._merge = Linear(arrays, f"{name}.project"), Linear(arrays, f"{name}.merge")
        self._widen, self._narrow = Linear(arrays, f"{name}.widen", gelu=True), Linear(arrays, f"{name}.narrow")

    def attend_to_self(self, residual: Floats, bias: Floats | None = None) -> None:
        projected, width = self._project(residual), residual.shape[1]
        self._merge.add_to(residual, attend(projected[:, :width], projected[:, width:], bias))

    def feed_forward(self, residual: Floats) -> None:
        self._narrow.add_to(residual, self._widen(residual))
