"""A model of links in its folder, beside a `model.toml`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kikitori.dependency.counts import LinkCounts, NextPhrase
from kikitori.dependency.links import LinkModel
from kikitori.dependency.network import LinkNetwork
from kikitori.errors import KikitoriError
from kikitori.storage.bundled import BUNDLED_FOLDER
from kikitori.storage.files import PathLike, atomic_folder, check_can_write_folder, write_text
from kikitori.text.toml import read_toml

FORMAT_VERSION = 1
BUNDLED = BUNDLED_FOLDER / "dependency"
_METADATA_FILE = "model.toml"
_KIND_PREFIX = "dependency-"
_HOW_TO_TRAIN = "Make one with `kikitori dependency train`."


def load_links(name: PathLike | None = None) -> LinkModel:
    """Load the model in a folder, or the bundled network if none is given. The name `next-phrase` is the baseline."""
    if str(name) == NextPhrase.kind and not Path(NextPhrase.kind).exists():
        return NextPhrase()
    folder = BUNDLED if name is None else Path(name)
    if not (folder / _METADATA_FILE).is_file():
        raise KikitoriError("there is no dependency model here.", _HOW_TO_TRAIN, folder)
    metadata = read_toml(folder / _METADATA_FILE)
    loaders = {_KIND_PREFIX + model.kind: model.load for model in (LinkNetwork, LinkCounts)}
    if not str(metadata.get("kind")).startswith(_KIND_PREFIX):
        raise KikitoriError("this is a model of something other than dependencies.", _HOW_TO_TRAIN, folder)
    if metadata.get("format") != FORMAT_VERSION or metadata["kind"] not in loaders:
        cause = f'this release cannot read a "{metadata["kind"]}" model in format {metadata.get("format")}.'
        raise KikitoriError(cause, "Upgrade kikitori.", folder)
    return loaders[metadata["kind"]](folder)


def check_can_save_links(folder: Path) -> None:
    """Raise if a folder cannot be written, or holds a model of something else."""
    check_can_write_folder(folder)
    metadata_path = folder / _METADATA_FILE
    if metadata_path.exists() and not str(read_toml(metadata_path).get("kind")).startswith(_KIND_PREFIX):
        raise KikitoriError("this folder holds another kind of model, which would be lost.", "Choose another.", folder)


def save_links(model: LinkModel, folder: Path, training: Mapping[str, Any]) -> None:
    """Write a model's folder atomically. `training` is recorded in its metadata."""
    import tomli_w

    with atomic_folder(folder) as draft:
        model.save(draft)
        metadata = {"format": FORMAT_VERSION, "kind": _KIND_PREFIX + model.kind, "training": training}
        write_text(draft / _METADATA_FILE, tomli_w.dumps(metadata))
