"""Whisper's published weights, turned into the arrays that our layers read."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kikitori.nn.layers import BLOCK_SIZE, HEAD_SIZE, quantise
from kikitori.storage.cache import Arrays
from kikitori.types import Floats

# The rest are timestamps, which we never ask for.
_TOKENS, _TOKENS_AT_ONCE = 50368, 4096


class Checkpoint:
    """A safetensors file of float32, read a tensor at a time, since the whole is a gigabyte."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self._index = json.loads(file.read(int.from_bytes(file.read(8), "little")))
            self._start = file.tell()

    def tensor(self, name: str, rows: slice = slice(None)) -> Floats:
        entry = self._index[f"model.{name}"]
        offset = self._start + entry["data_offsets"][0]
        return np.array(np.memmap(self._path, "<f4", "r", offset, tuple(entry["shape"]))[rows])

    def pair(self, name: str, *, factor: float = 1) -> tuple[Floats, Floats]:
        """The weights and biases of a layer. Keys have no biases."""
        weights = self.tensor(f"{name}.weight")
        biases = np.zeros(len(weights), np.float32) if name.endswith("k_proj") else self.tensor(f"{name}.bias")
        return weights * factor, biases * factor

    def projections(self, name: str, letters: str) -> tuple[Floats, Floats]:
        """Some of q, k and v, side by side."""
        pairs = [self.pair(f"{name}.{c}_proj", factor=HEAD_SIZE**-0.5 if c == "q" else 1) for c in letters]
        return np.concatenate([weights for weights, _ in pairs]), np.concatenate([biases for _, biases in pairs])

    def block(self, name: str) -> Arrays:
        attention_norm, final_norm = self.pair(f"{name}.self_attn_layer_norm"), self.pair(f"{name}.final_layer_norm")
        return {
            **quantise(f"{name}.project", *self.projections(f"{name}.self_attn", "qkv"), attention_norm),
            **quantise(f"{name}.merge", *self.pair(f"{name}.self_attn.out_proj")),
            **quantise(f"{name}.widen", *self.pair(f"{name}.fc1"), final_norm),
            **quantise(f"{name}.narrow", *self.pair(f"{name}.fc2")),
        }

    def convolution(self, name: str) -> Arrays:
        """As a linear layer over three frames side by side."""
        weights, biases = self.pair(name)
        flat = weights.transpose(0, 2, 1).reshape(len(weights), -1)
        return quantise(name, np.pad(flat, ((0, 0), (0, -flat.shape[1] % BLOCK_SIZE))), biases)


def convert_encoder(checkpoint: Checkpoint, depth: int) -> Iterator[Arrays]:
    """In `depth` steps and one more."""
    yield {
        **checkpoint.convolution("encoder.conv1"),
        **checkpoint.convolution("encoder.conv2"),
        "encoder.positions": checkpoint.tensor("encoder.embed_positions.weight"),
    }
    for layer in range(depth):
        yield checkpoint.block(f"encoder.layers.{layer}")


def convert_decoder(checkpoint: Checkpoint, depth: int) -> Iterator[Arrays]:
    """In `depth` steps and one more."""
    yield {**_convert_vocabulary(checkpoint), "decoder.positions": checkpoint.tensor("decoder.embed_positions.weight")}
    for layer in range(depth):
        name = f"decoder.layers.{layer}"
        cross, norm = f"{name}.encoder_attn", checkpoint.pair(f"{name}.encoder_attn_layer_norm")
        yield {
            **checkpoint.block(name),
            **quantise(f"{name}.ask", *checkpoint.projections(cross, "q"), norm),
            **quantise(f"{name}.listen", *checkpoint.projections(cross, "kv"), checkpoint.pair("encoder.layer_norm")),
            **quantise(f"{name}.heed", *checkpoint.pair(f"{cross}.out_proj")),
        }


def _convert_vocabulary(checkpoint: Checkpoint) -> Arrays:
    """One table both embeds tokens and predicts them. It is large, so it goes a slice at a time."""
    norm, slices = checkpoint.pair("decoder.layer_norm"), []
    for first in range(0, _TOKENS, _TOKENS_AT_ONCE):
        table = checkpoint.tensor("decoder.embed_tokens.weight", slice(first, min(first + _TOKENS_AT_ONCE, _TOKENS)))
        scales = np.abs(table).max(axis=1, keepdims=True) / 127
        embeddings = {"decoder.embeddings": np.rint(table / scales).astype(np.int8), "decoder.embedding_scales": scales}
        slices.append({**quantise("decoder.output", table, np.zeros(len(table)), norm), **embeddings})
    return {name: np.concatenate([own[name] for own in slices]) for name in slices[0]} | {
        "decoder.output.gains": norm[0]
    }
