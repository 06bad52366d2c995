"""Finding the files of a grammar."""

import re
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.lm.folder import GRAMMAR_KIND, METADATA_FILE, read_metadata
from kikitori.storage.files import PathLike

# Sources come before what is compiled from them.
_GRAMMARS = (".jsgf", ".gram", ".grammar", ".dfa")
_LISTS = (".txt", ".tsv", ".csv", ".list")
COMPANIONS = {".voca": ".grammar", ".dict": ".dfa", ".term": ".dfa"}
_NGRAM = re.compile(r"model\.toml|.*\.(arpa|lm|bingram)(\.gz|\.xz|\.bz2)?", re.IGNORECASE)


def is_grammar(name: PathLike) -> bool:
    """Whether this, given as a language model, is one."""
    return is_learned(Path(name)) or find_grammar(name) is not None


def is_learned(folder: Path) -> bool:
    return folder.is_dir() and read_metadata(folder / METADATA_FILE).get("kind") == GRAMMAR_KIND


def find_grammar(name: PathLike) -> Path | None:
    """The main file, given that file, its companion, their name without a suffix, or their folder."""
    path = Path(name)
    if path.is_dir():
        return _find_in(path)
    if not path.exists():
        return next(
            (found for suffix in _GRAMMARS if (found := sibling(path.with_name(f"{path.name}.x"), suffix))), None
        )
    if main := COMPANIONS.get(path.suffix.lower()):
        return sibling(path, main) or path
    return path if path.suffix.lower() in (*_GRAMMARS, *_LISTS) else None


def files_of(name: PathLike) -> list[Path]:
    """All that reading it may open."""
    if (path := find_grammar(name) or Path(name)).is_dir():
        return sorted(own for own in path.iterdir() if own.is_file())
    companions = (sibling(path, suffix) for suffix, main in COMPANIONS.items() if main == path.suffix.lower())
    return [path, *filter(None, companions)]


def _find_in(folder: Path) -> Path | None:
    files = sorted(path for path in folder.glob("[!.]*") if path.is_file())
    if any(_NGRAM.fullmatch(path.name) for path in files):
        return None
    found = [path for suffix in _GRAMMARS for path in files if path.suffix.lower() == suffix]
    if len(stems := sorted({path.stem for path in found})) > 1:
        cure = f"Name the file, as in {folder / found[0].name}."
        raise KikitoriError(f"any of the grammars {', '.join(stems)} could be meant.", cure, folder)
    return found[0] if found else files[0] if len(files) == 1 and files[0].suffix.lower() in _LISTS else None


def sibling(path: Path, suffix: str) -> Path | None:
    return next((own for own in map(path.with_suffix, (suffix, suffix.upper())) if own.is_file()), None)
