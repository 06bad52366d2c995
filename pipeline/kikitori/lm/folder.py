"""The LM folder: `model.toml`, `lm.arpa` and `words.dic`, or a user's own ARPA file and dictionary.

The bundled model has its n-grams packed, in the place of the ARPA file. A class model adds its compact form, which is
what we score with, and a switched model its two sides.
"""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xxhash

from kikitori.errors import KikitoriError
from kikitori.lm.classes.model import ClassModel
from kikitori.lm.formats.arpa import write_arpa
from kikitori.lm.lexicon.dictionary import Entry, write_dictionary
from kikitori.lm.ngram.model import NgramModel
from kikitori.lm.slots import write_full_forms
from kikitori.lm.switch import model as switch
from kikitori.lm.switch.transitions import Transitions
from kikitori.storage.files import PathLike, atomic_folder, check_can_write_folder, open_input, write_text
from kikitori.text.toml import read_toml

FORMAT_VERSION = 1
CLASS_KINDS = ("class", "multiclass", "composite")
GRAMMAR_KIND = "grammar"
KINDS = ("word", *CLASS_KINDS, switch.KIND, GRAMMAR_KIND)
GENERAL = "general"
PACKED = "ngrams.npz"
METADATA_FILE, ARPA, DICTIONARY = "model.toml", "lm.arpa", "words.dic"
_COMPRESSED = r"(\.gz|\.xz|\.bz2)?"
_OTHER_NAMES = {ARPA: r".*\.(arpa|lm|bingram)", DICTIONARY: r".*\.(dic|htkdic|dict)"}

_log = logging.getLogger(__name__)


def save_folder(
    folder: PathLike,
    model: NgramModel,
    entries: Sequence[Entry],
    settings: Mapping[str, Any],
    classes: ClassModel | None = None,
    full_forms: Iterable[tuple[str, str, str]] = (),
    transitions: Transitions | None = None,
    write_more: Callable[[Path], None] | None = None,
    is_temporary: bool = False,
) -> None:
    import tomli_w

    _log.log(logging.DEBUG if is_temporary else logging.INFO, "Writing %s", folder)
    with atomic_folder(folder) as draft:
        write_arpa(model, draft / ARPA)
        write_dictionary(entries, draft / DICTIONARY)
        if classes:
            classes.save(draft)
        if transitions:
            switch.save_sides(draft, model, transitions)
        if write_more:
            write_more(draft)
        if "slots" in settings:
            write_full_forms(draft, full_forms)
        metadata = {"format": FORMAT_VERSION, "kind": "word", "arpa_xxh3": arpa_checksum(draft / ARPA), **settings}
        metadata["ngrams"] = [len(keys) for keys in model.index.keys]
        write_text(draft / METADATA_FILE, tomli_w.dumps(metadata))


def check_can_save(folder: PathLike) -> None:
    """Find out before the work, not after it, that a folder is unusable or holds files that we did not write."""
    path = Path(folder)
    check_can_write_folder(path)
    if not (path / METADATA_FILE).exists() and any((path / name).exists() for name in (ARPA, DICTIONARY)):
        cause = "this folder holds a language model that kikitori did not train, which would be lost."
        raise KikitoriError(cause, "Choose another folder, or remove that model first.", folder)


def arpa_checksum(path: Path) -> str:
    checksum = xxhash.xxh3_64()
    with open_input(path) as file:
        while block := file.read(1 << 22):
            checksum.update(block)
    return checksum.hexdigest()


def read_metadata(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    metadata = read_toml(path, "Mend it, or train the model again.")
    if not isinstance(metadata.get("format"), int):
        raise KikitoriError(
            "the format version is missing, or is no whole number.", f"Add the line: format = {FORMAT_VERSION}", path
        )
    if metadata["format"] > FORMAT_VERSION or metadata.get("kind", "word") not in KINDS:
        cause = f'this release cannot read a "{metadata.get("kind")}" model in format {metadata["format"]}.'
        raise KikitoriError(
            cause, f"Upgrade kikitori. The kinds that this release knows are: {', '.join(KINDS)}.", path
        )
    match metadata.get("kind", "word"), metadata.get("classes"):
        case kind, _ if kind not in CLASS_KINDS:
            return metadata
        case _, {"words": int(), "parameters": float(), "entries": int(), **rest}:
            if isinstance(weight := rest.get("weight", 0.5), float) and 0 < weight < 1:
                return metadata
    cause = "the table [classes] is damaged, or its weight is not between 0 and 1."
    raise KikitoriError(cause, "Mend it, or train the model again.", path)


def find_file(folder: Path, name: str) -> Path:
    if (folder / name).exists():
        return folder / name
    pattern = re.compile(_OTHER_NAMES[name] + _COMPRESSED, re.IGNORECASE)
    found = sorted(path for path in folder.glob("*") if pattern.fullmatch(path.name))
    found = [path for path in found if ".bingram" not in path.name.lower()] or found  # which is made from the other
    if len(found) == 1:
        return found[0]
    if found:
        cause = f"any of {', '.join(path.name for path in found)} could be meant."
        raise KikitoriError(cause, f"Call the right one {name}.", folder)
    cure = "Put an ARPA file and its Julius dictionary there, or make a model with `kikitori lm train`."
    raise KikitoriError(f"the folder has no {name}, nor another file of that type.", cure, folder)
