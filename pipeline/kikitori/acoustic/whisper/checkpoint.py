"""The conversion of Whisper's published weights into the quantised arrays that our layers read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kikitori.acoustic.whisper.tensor_file import TensorFile
from kikitori.nn.layers import BLOCK_SIZE, HEAD_SIZE, quantise
from kikitori.storage.cache import Arrays
from kikitori.types import Floats

OUTPUT_LAYER = "proj_out.weight"
"""A checkpoint has this tensor only if it is not tied to the embeddings."""
_EMBEDDINGS = "decoder.embed_tokens.weight"
# In the pinned models, the tokens after these are timestamps, which we never ask for.
_DEFAULT_TOKEN_COUNT = 50368
_TOKENS_AT_ONCE = 4096
_MAX_INT8 = 127


class Checkpoint:
    """The safetensors files of Whisper's weights. They are read a tensor at a time, since they hold gigabytes."""

    def __init__(self, *paths: Path) -> None:
        files = map(TensorFile, paths)
        self._places = {name.removeprefix("model."): (file, name) for file in files for name in file.names}

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def shape(self, name: str) -> tuple[int, ...]:
        file, stored_name = self._places[name]
        return file.shape(stored_name)

    def tensor(self, name: str, rows: slice = slice(None)) -> Floats:
        """Return these rows of a tensor as float32, even if the file holds 16 bits."""
        file, stored_name = self._places[name]
        return file.read(stored_name, rows)

    def parameters(self, layer: str) -> tuple[Floats, Floats]:
        """Return the weights and biases of a layer. A key projection has no biases, and gets zeros."""
        weights = self.tensor(f"{layer}.weight")
        if layer.endswith("k_proj"):
            return weights, np.zeros(len(weights), np.float32)
        return weights, self.tensor(f"{layer}.bias")

    def fused_projections(self, attention: str, letters: str) -> tuple[Floats, Floats]:
        """Return the weights and biases of some of q, k and v as one layer. Attention's scale is folded into q."""
        all_weights = []
        all_biases = []
        for letter in letters:
            weights, biases = self.parameters(f"{attention}.{letter}_proj")
            scale = HEAD_SIZE**-0.5 if letter == "q" else 1
            all_weights.append(weights * scale)
            all_biases.append(biases * scale)
        return np.concatenate(all_weights), np.concatenate(all_biases)


def convert_encoder(checkpoint: Checkpoint, depth: int) -> Iterator[Arrays]:
    """Yield the encoder's arrays in `depth + 1` steps: the convolutions and positions, and then each layer."""
    yield {
        **_convert_convolution(checkpoint, "encoder.conv1"),
        **_convert_convolution(checkpoint, "encoder.conv2"),
        "encoder.positions": checkpoint.tensor("encoder.embed_positions.weight"),
    }
    for layer in range(depth):
        yield _convert_layer(checkpoint, f"encoder.layers.{layer}")


def convert_decoder(checkpoint: Checkpoint, depth: int, token_count: int = _DEFAULT_TOKEN_COUNT) -> Iterator[Arrays]:
    """Yield the decoder's arrays in `depth + 1` steps: the embeddings and output layer, and then each layer."""
    positions = checkpoint.tensor("decoder.embed_positions.weight")
    yield {**_convert_vocabulary(checkpoint, token_count), "decoder.positions": positions}
    for layer in range(depth):
        name = f"decoder.layers.{layer}"
        yield {**_convert_layer(checkpoint, name), **_convert_cross_attention(checkpoint, name)}


def _convert_convolution(checkpoint: Checkpoint, name: str) -> Arrays:
    """Convert a convolution to a linear layer over three spliced frames."""
    weights, biases = checkpoint.parameters(name)
    flat = weights.transpose(0, 2, 1).reshape(len(weights), -1)
    padded = np.pad(flat, ((0, 0), (0, -flat.shape[1] % BLOCK_SIZE)))
    return quantise(name, padded, biases)


def _convert_layer(checkpoint: Checkpoint, name: str) -> Arrays:
    attention_norm = checkpoint.parameters(f"{name}.self_attn_layer_norm")
    feed_forward_norm = checkpoint.parameters(f"{name}.final_layer_norm")
    return {
        **quantise(f"{name}.qkv_proj", *checkpoint.fused_projections(f"{name}.self_attn", "qkv"), attention_norm),
        **quantise(f"{name}.out_proj", *checkpoint.parameters(f"{name}.self_attn.out_proj")),
        **quantise(f"{name}.fc1", *checkpoint.parameters(f"{name}.fc1"), feed_forward_norm),
        **quantise(f"{name}.fc2", *checkpoint.parameters(f"{name}.fc2")),
    }


def _convert_cross_attention(checkpoint: Checkpoint, layer: str) -> Arrays:
    """Convert a layer's cross-attention. The encoder's last layer norm is fused into the keys and values."""
    source = f"{layer}.encoder_attn"
    query_norm = checkpoint.parameters(f"{layer}.encoder_attn_layer_norm")
    encoder_norm = checkpoint.parameters("encoder.layer_norm")
    return {
        **quantise(f"{layer}.cross_attn.q_proj", *checkpoint.fused_projections(source, "q"), query_norm),
        **quantise(f"{layer}.cross_attn.kv_proj", *checkpoint.fused_projections(source, "kv"), encoder_norm),
        **quantise(f"{layer}.cross_attn.out_proj", *checkpoint.parameters(f"{source}.out_proj")),
    }


def _convert_vocabulary(checkpoint: Checkpoint, token_count: int) -> Arrays:
    """Convert the embeddings and the output layer. They are large, so they go a slice at a time."""

    def read(name: str, start: int) -> Floats:
        """Read a slice, with zeros for any tokens that only fill the last panel."""
        end = min(start + _TOKENS_AT_ONCE, token_count)
        rows = checkpoint.tensor(name, slice(start, end))
        return np.pad(rows, ((0, end - start - len(rows)), (0, 0)))

    norm = checkpoint.parameters("decoder.layer_norm")
    parts = []
    for start in range(0, token_count, _TOKENS_AT_ONCE):
        table = read(_EMBEDDINGS, start)
        output = read(OUTPUT_LAYER, start) if OUTPUT_LAYER in checkpoint else table
        scales = (np.abs(table).max(axis=1, keepdims=True) / _MAX_INT8).clip(1e-30)
        parts.append(
            {
                **quantise("decoder.output", output, np.zeros(len(table)), norm),
                "decoder.embeddings": np.rint(table / scales).astype(np.int8),
                "decoder.embedding_scales": scales,
            }
        )
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    arrays["decoder.output.gains"] = norm[0]  # one for each input, and so the same in every slice
    return arrays
