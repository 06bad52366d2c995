"""The reader of an experiment's config, which expands its lists into cells."""

import difflib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kikitori.errors import KikitoriError
from kikitori.experiment.config.settings import (
    FORMAT_VERSION,
    LIST_VALUED_KEYS,
    MISSING,
    REFUSED,
    TABLES,
    Cell,
    Heading,
    Lm,
    Table,
)
from kikitori.lm.folder import GENERAL
from kikitori.text.encoding import read_blocks
from kikitori.text.toml import parse_toml

_TOP = ""
"""The name of the table that holds the keys above the first header."""
_HEADER = re.compile(r"""\s*\[\[?\s*["']?([\w.-]+)["']?\s*\]\]?\s*(#.*)?$""")
_KEY_SYNONYMS = {"insertion_penalty": "word_penalty", "am": "model", "train": "texts", "language_model": "lm"}


class MissingDataError(KikitoriError):
    """The error of a sound config that names a file which is not on this machine."""


@dataclass(frozen=True, slots=True)
class Config:
    """A config file, expanded into a cell for each combination of its swept values."""

    path: Path
    text: str
    title: str
    cells: list[Cell]


@dataclass(frozen=True, slots=True)
class _RawTable:
    """One table as the file has it. An array of tables gives several with one name, numbered from 0."""

    name: str
    number: int
    values: Mapping[str, Any]

    def choices(self, key: str) -> list[Any]:
        """Return the values that a key sweeps. A key that is not swept has one."""
        value = self.values[key]
        if not isinstance(value, list) or (self.name == _TOP and key != "seed"):
            return [value]
        if key in LIST_VALUED_KEYS and not any(isinstance(item, list) for item in value):
            return [value]
        return value

    @property
    def variant_count(self) -> int:
        """The number of combinations of the table's swept values."""
        return math.prod(len(self.choices(key)) for key in self.values)


def read_config(path: Path) -> Config:
    """Read and check the config of an experiment on speech or text. Cells that come to the same are kept once."""
    reader = _ConfigReader(path, TABLES)
    headings, variants_by_table = reader.read()
    variants_by_table = [
        [variant.without_unused_options() if isinstance(variant, Lm) else variant for variant in variants]
        for variants in variants_by_table
    ]
    seeds = [heading.seed for heading in headings]
    cells = list(dict.fromkeys(Cell(*combination) for combination in product(seeds, *variants_by_table)))
    reader.check_baselines(cells)
    return Config(path, reader.text, headings[0].title or path.stem, cells)


def read_tables(path: Path, kinds: Mapping[str, type[Table]]) -> tuple[str, list[Any], list[list[Any]]]:
    """Read a config with other tables. Return its text, the variants of its heading, and those of each table."""
    reader = _ConfigReader(path, kinds)
    return reader.text, *reader.read()


def has_table(path: Path, name: str) -> bool:
    """Return whether a config has a header for this table, without parsing the rest."""
    lines = "".join(read_blocks(path)).split("\n")
    return any(header[1] == name for header in map(_HEADER.match, lines) if header)


class _ConfigReader:
    def __init__(self, path: Path, kinds: Mapping[str, type[Table]]) -> None:
        self._path = path
        self._table_names = list(kinds)
        self._kinds: dict[str, type[Table]] = {_TOP: Heading, **kinds}
        self.text = "".join(read_blocks(path))
        self._missing_data: list[MissingDataError] = []

    def read(self) -> tuple[list[Any], list[list[Any]]]:
        """Return the variants of the heading, and those of each table."""
        tables = list(self._split_tables(self._parse()))
        for table in tables:
            self._check_keys(table)
        headings: list[Any] = self._expand(tables[0])
        self._check_cell_count(tables, headings[0].max_cells)
        variants_by_table = [
            [variant for table in tables if table.name == name for variant in self._expand(table)]
            for name in self._table_names
        ]
        if self._missing_data:
            raise self._missing_data[0]
        return headings, variants_by_table

    def check_baselines(self, cells: list[Cell]) -> None:
        """Refuse a baseline that matches no cell."""
        for baseline in {cell.scoring.baseline for cell in cells} - {()}:
            if not any(cell.matches(baseline) for cell in cells):
                names = ", ".join(dict.fromkeys(cell.lm.label for cell in cells))
                cure = f"Name a language model ({names}), or give settings that a cell has, as in {{ order = 3 }}."
                raise self._error(_RawTable("scoring", 0, {}), "baseline", "no cell is the baseline.", cure)

    def _parse(self) -> dict[str, Any]:
        document = parse_toml(self.text, self._path)
        version = document.get("format")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise KikitoriError(f"this release cannot read format {version}.", "Upgrade kikitori.", self._path)
        return document

    def _split_tables(self, document: Mapping[str, Any]) -> Iterator[_RawTable]:
        """Yield the heading, and then every table. One that the file leaves out has its defaults."""
        top = _RawTable(_TOP, 0, {key: value for key, value in document.items() if key not in self._table_names})
        yield top
        for name in self._table_names:
            entry = document.get(name, {"folder": GENERAL} if name == "lm" else {})
            repeats = entry if entry and isinstance(entry, list) else [entry]
            for number, values in enumerate(repeats):
                if not isinstance(values, dict):
                    raise self._error(top, name, f"{name} should be a table.", f"Put its keys under a line [{name}].")
                yield _RawTable(name, number, values)

    def _check_keys(self, table: _RawTable) -> None:
        known = list(self._kinds[table.name].model_fields)
        if table.name == _TOP:
            known += self._table_names
        for key, value in table.values.items():
            if key not in known:
                cause = f'there is no key "{key}" {_describe_place(table.name)}.'
                raise self._error(table, key, cause, _suggest_key(key, known, self._kinds))
            if value == [] and key != "cutoffs":
                raise self._error(table, key, f"the list of {key} is empty.", "Give it a value, or remove it.")

    def _check_cell_count(self, tables: list[_RawTable], max_cells: int) -> None:
        count = math.prod(sum(table.variant_count for table in tables if table.name == name) for name in self._kinds)
        if count > max_cells:
            cause = f"the lists make {count:,} cells, and the limit is {max_cells:,}."
            raise KikitoriError(cause, "Shorten them, or raise max_cells at the top of the file.", self._path)

    def _expand(self, table: _RawTable) -> list[Table]:
        """Return a validated table for each combination of the swept values."""
        kind = self._kinds[table.name]
        context = {"folder": self._path.absolute().parent}
        variants = []
        for combination in product(*map(table.choices, table.values)):
            settings = dict(zip(table.values, combination, strict=True))
            try:
                variants.append(kind.model_validate(settings, context=context))
            except ValidationError as error:
                self._report_invalid(table, error)
        return variants

    def _report_invalid(self, table: _RawTable, error: ValidationError) -> None:
        """Raise pydantic's error in our words. Missing files wait, so that they never hide a mistake in the config."""
        problems = error.errors()
        for problem in problems:
            key = str(problem["loc"][0]) if problem["loc"] else ""
            if problem["type"] in (MISSING, REFUSED):
                located = self._error(table, key, problem["ctx"]["cause"], problem["ctx"]["cure"])
                if problem["type"] == REFUSED:
                    raise located from None
                self._missing_data.append(MissingDataError(*located.args))
            elif problem["type"] == "missing":
                raise self._error(table, key, f"{key} is missing {_describe_place(table.name)}.", "Add it.") from None
            else:
                # A key with a union of types has a problem for each of them.
                messages = [detail["msg"] for detail in problems if key in detail["loc"][:1]]
                expected = dict.fromkeys(message.removeprefix("Input should be ") for message in messages)
                cure = f"It should be {', or '.join(expected)}."
                raise self._error(table, key, f"{key} cannot be {problem['input']!r}.", cure) from None

    def _error(self, table: _RawTable, key: str, cause: str, cure: str) -> KikitoriError:
        return KikitoriError(cause, cure, self._path, self._find_line(table, key))

    def _find_line(self, table: _RawTable, key: str) -> int | None:
        """Return the line of a key, or else that of its table. The TOML parser keeps no positions."""
        headers_seen: list[str] = []
        is_in_table = table.name == _TOP
        header_line = None
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                name = header[1]
                is_in_table = name == table.name and headers_seen.count(name) == table.number
                headers_seen.append(name)
                is_the_key = table.name == _TOP and name == key  # an unknown table is an unknown key at the top
                if header_line is None and (is_in_table or is_the_key):
                    header_line = number
            elif is_in_table and key and re.match(rf"""\s*["']?{re.escape(key)}["']?\s*[=.]""", line):
                return number
        return header_line


def _describe_place(table: str) -> str:
    return f"under [{table}]" if table else "at the top"


def _suggest_key(key: str, known: Sequence[str], kinds: Mapping[str, type[Table]]) -> str:
    """Return the cure for an unknown key: a synonym, the table where it belongs, or a close spelling."""
    key = key.lower().replace("-", "_")
    synonym = _KEY_SYNONYMS.get(key, key)
    if synonym in known:
        return f'Did you mean "{synonym}"?'
    tables_with_key = [name for name, kind in kinds.items() if key in kind.model_fields]
    if len(tables_with_key) == 1:
        return f"It belongs {_describe_place(tables_with_key[0])}."
    if close := difflib.get_close_matches(key, known, 1):
        return f'Did you mean "{close[0]}"?'
    return f"Choose from: {', '.join(known)}."
