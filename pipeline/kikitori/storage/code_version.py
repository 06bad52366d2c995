"""Checksums of the package's own source, so that a cached result lasts only as long as the code that made it."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from kikitori.storage.cache import digest

_PACKAGE = Path(__file__).parents[1]
_SOURCE_SUFFIXES = (".py", ".html", ".jsgf")
# Matches imports inside functions too. Parsing the files would be ten times slower, and this runs at start-up.
_IMPORT = re.compile(r"^[ \t]*(?:from (kikitori[\w.]*) import (\([^)]*\)|.*)|import (kikitori[\w.]*))", re.MULTILINE)


@cache
def code_version(module: str) -> str:
    """Return a checksum of a module and of all the package's code that it imports, directly or not."""
    return _checksum(source_files(module))


@cache
def package_version() -> str:
    """Return a checksum of all the package's source."""
    return _checksum(path for path in _PACKAGE.rglob("*") if path.suffix in _SOURCE_SUFFIXES)


def source_files(module: str) -> set[Path]:
    """Find the files of a module and of its import closure. A data file counts with the module of the same name."""
    start = _file_of(module)
    if start is None:
        raise ModuleNotFoundError(f"{module} is not a module of kikitori", name=module)
    visited: set[Path] = set()
    pending = [start]
    while pending:
        path = pending.pop()
        if path not in visited:
            visited.add(path)
            pending += _imported_files(path)
    siblings = (path.with_suffix(suffix) for path in visited for suffix in _SOURCE_SUFFIXES)
    return {path for path in siblings if path.is_file()}


def _checksum(paths: Iterable[Path]) -> str:
    return digest(sorted(paths))


@cache
def _imported_files(path: Path) -> list[Path]:
    files = map(_file_of, _imported_names(path.read_text("utf-8")))
    # The top-level package names every public class for type checkers, but imports none of them.
    return [file for file in files if file and file != _PACKAGE / "__init__.py"]


def _imported_names(source: str) -> Iterator[str]:
    """Yield every dotted name that an import may load. Those that turn out to be classes or functions have no file."""
    for package, members, plain in _IMPORT.findall(source):
        parts = (package or plain).split(".")
        yield from (".".join(parts[:length]) for length in range(1, len(parts) + 1))
        yield from (f"{package}.{member}" for member in re.findall(r"\w+", members))


@cache
def _file_of(module: str) -> Path | None:
    top, *parts = module.split(".")
    base = _PACKAGE.joinpath(*parts)
    candidates = (base / "__init__.py", base.with_suffix(".py"))
    return next((path for path in candidates if top == "kikitori" and path.is_file()), None)
