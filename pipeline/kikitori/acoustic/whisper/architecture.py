"""The sizes of a Whisper network, from its config.json, and whether our kernels can run it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeAlias

from kikitori.acoustic.whisper.checkpoint import OUTPUT_LAYER, Checkpoint
from kikitori.errors import KikitoriError
from kikitori.nn.layers import BLOCK_SIZE, HEAD_SIZE
from kikitori.storage.files import open_input

_Shapes: TypeAlias = Iterator[tuple[str, tuple[int, ...]]]
_ENGLISH_VOCABULARY_SIZE = 51864
_WINDOW_FRAMES = 1500
_MIN_TARGET_POSITIONS = 8
_KERNEL_SIZE = 3
_USE_A_PUBLISHED_SHAPE = "Use a checkpoint with the layers of one of OpenAI's models. It may have fewer of them."
USE_THE_ORIGINAL = "Use the checkpoint that it was converted from, such as openai/whisper-large-v3-turbo."


@dataclass(frozen=True, slots=True)
class Architecture:
    """The sizes of a network, under the names that transformers gives them."""

    d_model: int
    encoder_layers: int
    decoder_layers: int
    encoder_attention_heads: int
    decoder_attention_heads: int
    encoder_ffn_dim: int
    decoder_ffn_dim: int
    num_mel_bins: int
    max_source_positions: int
    max_target_positions: int
    vocab_size: int
    tie_word_embeddings: bool

    @classmethod
    def from_file(cls, path: Path) -> "Architecture":
        """Read a config.json, and refuse any network but a multilingual Whisper that our kernels can run."""
        config = read_json(path)
        _check_is_whisper(config, path)
        sizes: dict[str, Any] = {field.name: config.get(field.name) for field in fields(cls) if field.type is int}
        for name, size in sizes.items():
            if type(size) is not int or size < 1:
                cause = f"{name} is missing, or is not a positive whole number."
                raise KikitoriError(cause, "Copy the checkpoint's config.json again.", path)
        architecture = cls(**sizes, tie_word_embeddings=bool(config.get("tie_word_embeddings", True)))
        if architecture.vocab_size == _ENGLISH_VOCABULARY_SIZE:
            cure = "Use a multilingual checkpoint: one without .en in its name."
            raise KikitoriError("this Whisper is English-only, and cannot write Japanese.", cure, path)
        if obstacle := next(architecture._obstacles(), None):
            raise KikitoriError(obstacle, _USE_A_PUBLISHED_SHAPE, path)
        return architecture

    def check_weights(self, checkpoint: Checkpoint, folder: Path) -> None:
        """Refuse a checkpoint that lacks a tensor of this network, or has it in another shape."""
        cure = "Save the whole model again, with `save_pretrained` of WhisperForConditionalGeneration."
        for name, shape in self._shapes(has_output_layer=OUTPUT_LAYER in checkpoint):
            if name not in checkpoint:
                raise KikitoriError(f"the weights lack {name}.", cure, folder)
            if checkpoint.shape(name) != shape:
                cause = f"{name} has the shape {checkpoint.shape(name)}, where config.json calls for {shape}."
                raise KikitoriError(cause, cure, folder)

    def _obstacles(self) -> Iterator[str]:
        for heads in (self.encoder_attention_heads, self.decoder_attention_heads):
            if self.d_model != heads * HEAD_SIZE:
                yield f"its attention heads have {self.d_model / heads:g} channels, and our kernels take {HEAD_SIZE}."
        for width in (self.encoder_ffn_dim, self.decoder_ffn_dim):
            if width % BLOCK_SIZE:
                yield f"its feed-forward layers are {width} wide, and our kernels take multiples of {BLOCK_SIZE}."
        if self.max_source_positions != _WINDOW_FRAMES:
            yield f"its encoder takes {self.max_source_positions} frames, not the {_WINDOW_FRAMES} of 30 seconds."
        if self.max_target_positions < _MIN_TARGET_POSITIONS:
            yield f"its decoder takes only {self.max_target_positions} tokens."

    def _shapes(self, *, has_output_layer: bool) -> _Shapes:
        width = self.d_model
        yield from _parameters("encoder.conv1", width, self.num_mel_bins, _KERNEL_SIZE)
        yield from _parameters("encoder.conv2", width, width, _KERNEL_SIZE)
        yield "encoder.embed_positions.weight", (self.max_source_positions, width)
        yield "decoder.embed_positions.weight", (self.max_target_positions, width)
        yield "decoder.embed_tokens.weight", (self.vocab_size, width)
        if has_output_layer or not self.tie_word_embeddings:
            yield OUTPUT_LAYER, (self.vocab_size, width)
        for part, depth, ffn_width, attentions in (
            ("encoder", self.encoder_layers, self.encoder_ffn_dim, ["self_attn"]),
            ("decoder", self.decoder_layers, self.decoder_ffn_dim, ["self_attn", "encoder_attn"]),
        ):
            yield from _parameters(f"{part}.layer_norm", width)
            for number in range(depth):
                layer = f"{part}.layers.{number}"
                yield from _parameters(f"{layer}.final_layer_norm", width)
                yield from _parameters(f"{layer}.fc1", ffn_width, width)
                yield from _parameters(f"{layer}.fc2", width, ffn_width)
                for attention in attentions:
                    yield from _parameters(f"{layer}.{attention}_layer_norm", width)
                    yield f"{layer}.{attention}.k_proj.weight", (width, width)
                    for projection in ("q_proj", "v_proj", "out_proj"):
                        yield from _parameters(f"{layer}.{attention}.{projection}", width, width)


def _parameters(layer: str, *shape: int) -> _Shapes:
    yield f"{layer}.weight", shape
    yield f"{layer}.bias", shape[:1]


def _check_is_whisper(config: dict[str, Any], path: Path) -> None:
    kind = config.get("model_type")
    if kind is None and config.keys() & {"suppress_ids", "lang_ids", "alignment_heads"}:
        raise KikitoriError("this is in CTranslate2's format, for faster-whisper.", USE_THE_ORIGINAL, path)
    if "n_audio_state" in config:
        raise KikitoriError("this is in MLX's or OpenAI's own format, not Hugging Face's.", USE_THE_ORIGINAL, path)
    if kind != "whisper":
        cause = f'this is a model of the type "{kind}", not Whisper.' if kind else "this does not describe a Whisper."
        raise KikitoriError(cause, 'Use a checkpoint whose config.json has "model_type": "whisper".', path)
    if (activation := config.get("activation_function", "gelu")) != "gelu":
        raise KikitoriError(f"its activation is {activation}, and our kernels have GELU.", _USE_A_PUBLISHED_SHAPE, path)


def read_json(path: Path) -> dict[str, Any]:
    """Read one of a checkpoint's JSON files, each of which holds an object."""
    with open_input(path, decompress=False) as file:
        try:
            content = json.load(file)
        except (ValueError, RecursionError):
            content = None
    if not isinstance(content, dict):
        raise KikitoriError("this is not a JSON object, or it is cut off.", "Download or copy it again.", path)
    return content
