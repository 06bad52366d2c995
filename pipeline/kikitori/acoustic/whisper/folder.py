"""Finding the files of a Whisper checkpoint in Hugging Face's form, and saying what a folder holds instead."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from kikitori.acoustic.whisper.architecture import USE_THE_ORIGINAL, Architecture, read_json
from kikitori.errors import KikitoriError
from kikitori.storage.files import is_file, open_input

CONFIG = "config.json"
GENERATION_CONFIG = "generation_config.json"
WEIGHTS = "model.safetensors"
SHARD_INDEX = "model.safetensors.index.json"
TOKENIZER = "tokenizer.json"
VOCAB = "vocab.json"
MERGES = "merges.txt"
ADDED_TOKENS = "added_tokens.json"
_PICKLE_SUFFIXES = (".bin", ".pt", ".pth", ".ckpt")
_GGML_SIGNATURES = (b"lmgg", b"GGUF")


@dataclass(frozen=True, slots=True)
class CheckpointFolder:
    """A folder that has all the files of a checkpoint. Only its config has been read."""

    path: Path
    architecture: Architecture
    weights: tuple[Path, ...]
    tokenizer: tuple[Path, ...]

    @classmethod
    def from_path(cls, path: Path) -> "CheckpointFolder":
        if is_file(path):
            raise _explain_file(path)
        try:
            names = {file.name for file in path.iterdir() if is_file(file)}
        except OSError as error:
            cure = "Check the path and its permissions."
            raise KikitoriError(f"the folder cannot be read ({error.strerror}).", cure, path) from None
        if CONFIG not in names:
            cure = "Name the folder that `save_pretrained` wrote, which has config.json and model.safetensors."
            raise explain_other_format(names, path) or KikitoriError("there is no config.json here.", cure, path)
        architecture = Architecture.from_file(path / CONFIG)
        return cls(path, architecture, _find_weights(path, names), _find_tokenizer(path, names))

    @property
    def files(self) -> list[Path]:
        """All the files that decide what the checkpoint computes."""
        optional = [self.path / GENERATION_CONFIG]
        return [self.path / CONFIG, *self.weights, *self.tokenizer, *filter(is_file, optional)]


def shard_names(index: Path) -> list[str]:
    """Return the names of the files that a sharded checkpoint's index lists. They all lie beside it."""
    weight_map = read_json(index).get("weight_map")
    names = list(weight_map.values()) if isinstance(weight_map, dict) else []
    if not names or not all(isinstance(name, str) and name == Path(name).name for name in names):
        raise KikitoriError("this does not list shards in its own folder.", "Download or copy it again.", index)
    return sorted(set(names))


def explain_other_format(names: Collection[str], location: str | Path) -> KikitoriError | None:
    """Return the error for files of these names, if they are a checkpoint in a form that we do not read."""
    if "model.bin" in names:
        return KikitoriError("this is in CTranslate2's format, for faster-whisper.", USE_THE_ORIGINAL, location)
    if any(name.startswith("ggml") or name.endswith(".gguf") for name in names):
        return KikitoriError("this is in whisper.cpp's format.", USE_THE_ORIGINAL, location)
    if "adapter_config.json" in names:
        cure = "Merge it into its base model with PEFT's `merge_and_unload`, and save that."
        return KikitoriError("this is an adapter, without the weights that it adapts.", cure, location)
    if any(name.endswith(_PICKLE_SUFFIXES) and name != "training_args.bin" for name in names):
        cause = "the weights are a pickle, which is never loaded, since it can run any code."
        cure = "If you trust it, load it with transformers, and write model.safetensors with `save_pretrained`."
        return KikitoriError(cause, cure, location)
    return None


def _explain_file(path: Path) -> KikitoriError:
    with open_input(path, decompress=False) as file:
        name = "ggml" if file.read(4) in _GGML_SIGNATURES else path.name
    cure = "Name the folder that holds config.json, the weights and the tokenizer."
    return explain_other_format([name], path) or KikitoriError("this is a file, not a folder.", cure, path)


def _find_weights(folder: Path, names: Collection[str]) -> tuple[Path, ...]:
    if WEIGHTS in names:
        return (folder / WEIGHTS,)
    cure = "Download or copy the whole checkpoint again."
    if SHARD_INDEX not in names:
        missing = SHARD_INDEX if any(name.endswith(".safetensors") and "-of-" in name for name in names) else None
        other_format = None if missing else explain_other_format(names, folder)
        raise other_format or KikitoriError(f"there is no {missing or WEIGHTS} here.", cure, folder)
    shards = shard_names(folder / SHARD_INDEX)
    for shard in shards:
        if shard not in names:
            raise KikitoriError(f"the shard {shard} is missing.", cure, folder)
    return tuple(folder / shard for shard in shards)


def _find_tokenizer(folder: Path, names: Collection[str]) -> tuple[Path, ...]:
    if TOKENIZER in names:
        return (folder / TOKENIZER,)
    if VOCAB in names and MERGES in names:
        return tuple(folder / name for name in (VOCAB, MERGES, ADDED_TOKENS) if name in names)
    cause = "there is no tokenizer here: neither tokenizer.json, nor vocab.json with merges.txt."
    raise KikitoriError(cause, "Copy tokenizer.json from the model that this one was fine-tuned from.", folder)
