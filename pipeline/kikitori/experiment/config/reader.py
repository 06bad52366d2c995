"""Reading a config, and spreading its lists into cells."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kikitori.errors import KikitoriError
from kikitori.experiment.config.settings import (
    FORMAT_VERSION,
    MISSING,
    REFUSED,
    TABLES,
    TAKE_LISTS,
    Cell,
    Heading,
    Lm,
    Table,
)
from kikitori.lm.folder import GENERAL
from kikitori.text.encoding import read_blocks
from kikitori.text.toml import parse_toml

_TOP = ""
_HEADER = re.compile(r"""\s*\[\[?\s*["']?([\w.-]+)["']?\s*\]\]?\s*(#.*)?$""")
_OTHER_NAMES = {"insertion_penalty": "word_penalty", "am": "model", "train": "texts", "language_model": "lm"}


class MissingDataError(KikitoriError):
    """The config is sound, but a file that it names is not on this machine."""


@dataclass(frozen=True, slots=True)
class Config:
    path: Path
    text: str
    title: str
    cells: list[Cell]


@dataclass(frozen=True, slots=True)
class _Written:
    """One table as the file has it. An array of tables gives several with one name."""

    name: str
    number: int
    values: Mapping[str, Any]

    def choices(self, key: str) -> list[Any]:
        value = self.values[key]
        if not isinstance(value, list) or (self.name == _TOP and key != "seed"):
            return [value]
        return [value] if key in TAKE_LISTS and not any(isinstance(item, list) for item in value) else value

    @property
    def size(self) -> int:
        return math.prod(len(self.choices(key)) for key in self.values)


def read_config(path: Path) -> Config:
    reader = _Reader(path, TABLES)
    headings, variants = reader.read()
    variants = [[own.simplified() if isinstance(own, Lm) else own for own in table] for table in variants]
    cells = list(dict.fromkeys(Cell(*own) for own in product([heading.seed for heading in headings], *variants)))
    reader.check_baselines(cells)
    return Config(path, reader.text, headings[0].title or path.stem, cells)


def read_tables(path: Path, kinds: Mapping[str, type[Table]]) -> tuple[str, list[Any], list[list[Any]]]:
    """Of a config with other tables: its text, the variants of its heading, and those of each table."""
    reader = _Reader(path, kinds)
    return reader.text, *reader.read()


def has_table(path: Path, name: str) -> bool:
    lines = "".join(read_blocks(path)).split("\n")
    return any(header[1] == name for header in map(_HEADER.match, lines) if header)


class _Reader:
    def __init__(self, path: Path, kinds: Mapping[str, type[Table]]) -> None:
        self._path, self._names = path, list(kinds)
        self._kinds: dict[str, type[Table]] = {_TOP: Heading, **kinds}
        self.text = "".join(read_blocks(path))
        self._missing: list[MissingDataError] = []

    def read(self) -> tuple[list[Any], list[list[Any]]]:
        tables = list(self._tables(self._parse()))
        for table in tables:
            self._check_keys(table)
        headings: list[Any] = self._spread(tables[0])
        size = math.prod(sum(table.size for table in tables if table.name == name) for name in self._kinds)
        if size > headings[0].max_cells:
            cause = f"the lists make {size:,} cells, and the limit is {headings[0].max_cells:,}."
            raise KikitoriError(cause, "Shorten them, or raise max_cells at the top of the file.", self._path)
        variants = [
            [own for table in tables if table.name == name for own in self._spread(table)] for name in self._names
        ]
        if self._missing:
            raise self._missing[0]
        return headings, variants

    def _parse(self) -> dict[str, Any]:
        document = parse_toml(self.text, self._path)
        if isinstance(version := document.get("format"), int) and version > FORMAT_VERSION:
            raise KikitoriError(f"this release cannot read format {version}.", "Upgrade kikitori.", self._path)
        return document

    def _tables(self, document: Mapping[str, Any]) -> Iterator[_Written]:
        top = _Written(_TOP, 0, {key: value for key, value in document.items() if key not in self._names})
        yield top
        for name in self._names:
            written = document.get(name, {"folder": GENERAL} if name == "lm" else {})
            for number, values in enumerate(written if written and isinstance(written, list) else [written]):
                if not isinstance(values, dict):
                    raise self._error(top, name, f"{name} should be a table.", f"Put its keys under a line [{name}].")
                yield _Written(name, number, values)

    def _check_keys(self, table: _Written) -> None:
        known = [*self._kinds[table.name].model_fields, *(self._names if table.name == _TOP else ())]
        for key in table.values:
            if key not in known:
                raise self._error(
                    table, key, f'there is no key "{key}" {_place(table.name)}.', _suggest(key, known, self._kinds)
                )
            if table.values[key] == [] and key != "cutoffs":
                raise self._error(table, key, f"the list of {key} is empty.", "Give it a value, or remove it.")

    def _spread(self, table: _Written) -> list[Table]:
        variants = []
        for values in product(*map(table.choices, table.values)):
            try:
                own = dict(zip(table.values, values, strict=True))
                variants.append(
                    self._kinds[table.name].model_validate(own, context={"folder": self._path.absolute().parent})
                )
            except ValidationError as error:
                self._explain(table, error)
        return variants

    def _explain(self, table: _Written, error: ValidationError) -> None:
        """Missing files wait, so that they never hide a mistake in the config itself."""
        for problem in error.errors():
            key = str(problem["loc"][0]) if problem["loc"] else ""
            if problem["type"] in (MISSING, REFUSED):
                found = self._error(table, key, problem["ctx"]["cause"], problem["ctx"]["cure"])
                if problem["type"] == REFUSED:
                    raise found from None
                self._missing.append(MissingDataError(*found.args))
            elif problem["type"] == "missing":
                raise self._error(table, key, f"{key} is missing {_place(table.name)}.", "Add it.") from None
            else:
                wishes = (
                    own["msg"].removeprefix("Input should be ") for own in error.errors() if key in own["loc"][:1]
                )
                cure = f"It should be {', or '.join(dict.fromkeys(wishes))}."
                raise self._error(table, key, f"{key} cannot be {problem['input']!r}.", cure) from None

    def check_baselines(self, cells: list[Cell]) -> None:
        for baseline in {cell.scoring.baseline for cell in cells} - {()}:
            if not any(cell.has(baseline) for cell in cells):
                names = ", ".join(dict.fromkeys(cell.lm.label for cell in cells))
                cure = f"Name a language model ({names}), or give settings that a cell has, as in {{ order = 3 }}."
                raise self._error(_Written("scoring", 0, {}), "baseline", "no cell is the baseline.", cure)

    def _error(self, table: _Written, key: str, cause: str, cure: str) -> KikitoriError:
        """At the line of the key, or else of its table. The TOML parser keeps no positions."""
        seen, inside, found = list[str](), table.name == _TOP, None
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                inside = (header[1], seen.count(header[1])) == (table.name, table.number)
                seen.append(header[1])
                found = found or (number if inside or (table.name, key) == (_TOP, header[1]) else None)
            elif inside and key and re.match(rf"""\s*["']?{re.escape(key)}["']?\s*[=.]""", line):
                return KikitoriError(cause, cure, self._path, number)
        return KikitoriError(cause, cure, self._path, found)


def _place(table: str) -> str:
    return f"under [{table}]" if table else "at the top"


def _suggest(key: str, known: Iterable[str], kinds: Mapping[str, type[Table]]) -> str:
    key, known = key.lower().replace("-", "_"), list(known)
    homes = [name for name, kind in kinds.items() if key in kind.model_fields]
    if (meant := _OTHER_NAMES.get(key, key)) in known:
        return f'Did you mean "{meant}"?'
    if len(homes) == 1:
        return f"It belongs {_place(homes[0])}."
    if close := difflib.get_close_matches(key, known, 1):
        return f'Did you mean "{close[0]}"?'
    return f"Choose from: {', '.join(known)}."
