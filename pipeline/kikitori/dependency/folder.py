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
_ABOUT, _PREFIX = "model.toml", "dependency-"
_TRAIN = "Make one with `kikitori dependency train`."


def load_links(name: PathLike | None = None) -> LinkModel:
    """Without a folder, the bundled network. The name `next-phrase` is the baseline."""
    if str(name) == NextPhrase.kind and not Path(NextPhrase.kind).exists():
        return NextPhrase()
    if not ((folder := BUNDLED if name is None else Path(name)) / _ABOUT).is_file():
        raise KikitoriError("there is no dependency model here.", _TRAIN, folder)
    metadata = read_toml(folder / _ABOUT)
    loaders = {_PREFIX + own.kind: own.load for own in (LinkNetwork, LinkCounts)}
    if not str(metadata.get("kind")).startswith(_PREFIX):
        raise KikitoriError("this is a model of something other than dependencies.", _TRAIN, folder)
    if metadata.get("format") != FORMAT_VERSION or metadata["kind"] not in loaders:
        cause = f'this release cannot read a "{metadata["kind"]}" model in format {metadata.get("format")}.'
        raise KikitoriError(cause, "Upgrade kikitori.", folder)
    return loaders[metadata["kind"]](folder)


def check_can_save_links(folder: Path) -> None:
    check_can_write_folder(folder)
    if (folder / _ABOUT).exists() and not str(read_toml(folder / _ABOUT).get("kind")).startswith(_PREFIX):
        raise KikitoriError("this folder holds another kind of model, which would be lost.", "Choose another.", folder)


def save_links(model: LinkModel, folder: Path, training: Mapping[str, Any]) -> None:
    import tomli_w

    with atomic_folder(folder) as draft:
        model.save(draft)
        metadata = {"format": FORMAT_VERSION, "kind": _PREFIX + model.kind, "training": training}
        write_text(draft / _ABOUT, tomli_w.dumps(metadata))
