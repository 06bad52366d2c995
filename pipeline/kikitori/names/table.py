"""Lists of names as people keep them: a table, or a name on each line."""

import logging
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from kikitori.errors import KikitoriError, OnError, raise_error
from kikitori.names.spelling import spoken_forms
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_blocks
from kikitori.text.normalize import without_invisibles
from kikitori.text.tables import Header, Row, find_header, read_rows

__all__ = ["Name", "OnError", "Source", "raise_error", "read_names"]

Source: TypeAlias = PathLike | Iterable[str | tuple[str, str] | tuple[str, str, float]] | Mapping[str, str]
MAX_NAME_LENGTH = 150
MAX_READING_LENGTH = 300
_MAX_WEIGHT = 1e9
_COLUMNS = ("name", "reading", "weight")
_TITLES = {
    "name": "name|names|word|名前|名称|氏名|表記|単語|漢字|用語"
    "|(バス)?停留所名?|バス停名?|(駅|地|人|施設|商品|会社|店舗?)名",
    "reading": r"reading|kana|yomi|furigana"
    r"|.*(読み|よみ|ヨミ|ふりがな|フリガナ|振り仮名|読み?仮名|カナ|かな)(方|がな|ガナ)?\)?",
    "weight": "weight|probability|重み|確率|優先度|頻度",
    "abbreviation": "abbreviation|略称|略語|通称|別名",
}
_PATTERNS = {column: re.compile(pattern) for column, pattern in _TITLES.items()}
_NAME_BESIDE_A_READING = re.compile(r".*(名|名称|名前|name)(\(漢字\))?")
_DELIMITER_BEFORE_KANA = re.compile(r'[^,;]*([,;])[\s"]*[ぁ-ヿｦ-ﾟ]')
_GROUPED_THOUSANDS = re.compile(r"[1-9]\d{0,2}([, ]\d{3})+(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"^(\d+),(\d+)$")
_AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_READING_HINT = re.compile("reading|kana|yomi|読|よみ|ヨミ|ふりがな|フリガナ|カナ")
_TOTAL = re.compile(r"(合|総|総合)?計|(grand )?total|sum", re.IGNORECASE)
_MAX_TITLE_LINES = 2

_log = logging.getLogger(__name__)


class Name(NamedTuple):
    """One way to say a row of a list."""

    full: str
    """The name as the list has it, which is what an application will look for."""
    text: str
    kana: str
    """The reading of `text` in katakana. It is empty where it is to be estimated."""
    weight: float
    is_abbreviation: bool
    """Whether the row gives an abbreviation, and not the name itself."""
    path: PathLike | None
    line: int

    def error(self, cause: str, cure: str) -> KikitoriError:
        """Return an error that points at this row."""
        return _locate(KikitoriError(cause, cure), self.path, self.line)


def read_names(source: Source, *, on_error: OnError = raise_error, other_titles: str = "name") -> list[Name]:
    """Read each way to say each name of a list. Repeats count once.

    `on_error` is called with the error of each bad row, and the other rows are returned. `other_titles` is a pattern
    for what else the column of names may be called.
    """
    path = source if isinstance(source, str | os.PathLike) else None
    names: dict[tuple[str, str, str], Name] = {}
    for row in _rows_from_values(source) if path is None else _rows_from_file(path, other_titles):
        try:
            for name in _parse_row(row, path):
                names.setdefault((name.full, name.text, name.kana), name)
        except KikitoriError as error:
            on_error(_locate(error, path, row.line))
    with_reading = {(full, text) for full, text, kana in names if kana}
    return [name for name in names.values() if name.kana or (name.full, name.text) not in with_reading]


def _parse_row(row: Row, path: PathLike | None) -> Iterator[Name]:
    full = " ".join(unicodedata.normalize("NFC", without_invisibles(row["name"])).split())
    if not full:
        if row["reading"] or row["abbreviation"]:
            raise KikitoriError("the name is empty.", "Fill it in, or remove the row.")
        return
    if max(len(full), len(row["abbreviation"])) > MAX_NAME_LENGTH or len(row["reading"]) > MAX_READING_LENGTH:
        cause = f"a name may have {MAX_NAME_LENGTH} letters, and its reading {MAX_READING_LENGTH}."
        raise KikitoriError(cause, "Put one name on each line.")
    weight = _parse_weight(row["weight"])
    if weight == 0:
        return
    for text, kana in spoken_forms(row["abbreviation"] or full, row["reading"]):
        yield Name(full, text, kana, weight, bool(row["abbreviation"]), path, row.line)


def _parse_weight(cell: str) -> float:
    try:
        weight = float(_plain_number(unicodedata.normalize("NFKC", cell)) or 1)
    except ValueError:
        weight = math.nan
    if not 0 <= weight <= _MAX_WEIGHT:
        raise KikitoriError(f'the weight "{cell}" is not a number from 0 up.', "Try 10 for ten times as likely.")
    return weight


def _plain_number(text: str) -> str:
    return re.sub("[, ]", "", text) if _GROUPED_THOUSANDS.fullmatch(text) else _DECIMAL_COMMA.sub(r"\1.\2", text)


def _locate(error: KikitoriError, path: PathLike | None, line: int) -> KikitoriError:
    return KikitoriError(f"name {line}: {error.cause}", error.cure) if path is None else error.at(path, line)


def _rows_from_values(source: Source) -> Iterator[Row]:
    assert not isinstance(source, os.PathLike)
    for number, item in enumerate(source.items() if isinstance(source, Mapping) else source, 1):
        cells = [item] if isinstance(item, str) else item
        if not isinstance(cells, list | tuple) or not 0 < len(cells) <= len(_COLUMNS):
            raise KikitoriError(f"name {number} is {item!r}.", "Give a string, or (name, reading, weight).")
        texts = ("" if cell is None else str(cell) for cell in cells)
        yield Row(number, dict(zip(_COLUMNS, texts, strict=False)))


def _rows_from_file(path: PathLike, other_titles: str) -> list[Row]:
    lines = "".join(read_blocks(path)).split("\n")
    if header := _find_names_header(lines, other_titles, path):
        rows = read_rows(lines, *header, path)
    else:
        lines = ["" if line.startswith("# ") else line for line in lines]
        rows = read_rows(lines, 0, _guess_delimiter(lines), list(_COLUMNS), path)
        _warn_of_title(rows, path)
    _check_decimal_marks(rows, path)
    if rows and rows[-1]["weight"] and not rows[-1]["reading"] and _TOTAL.fullmatch(rows[-1]["name"]):
        total = rows.pop()
        _log.warning("%s, line %d: this is taken as a total, and is left out.", path, total.line)
    return rows


def _find_names_header(lines: list[str], other_titles: str, path: PathLike) -> Header | None:
    def name_columns(titles: list[str]) -> list[str]:
        if "name" not in titles:
            alias = next((title for title in titles if re.fullmatch(other_titles, title)), None)
            titles = ["name" if title == alias else title for title in titles]
        return _column_names(titles)

    header = find_header(lines, ["name"], name_columns)
    if header is None or len(header.columns) > 1:
        return header
    # In a plain list, 名前 or 単語 may well be one of the names.
    lines_above = [line for line in lines[: header.line - 1] if line.strip(" \t,;")]
    if len(lines_above) > _MAX_TITLE_LINES:
        return None
    if lines_above:
        _log.warning("%s, line %d: this is taken as a header, and the lines above it as a title.", path, header.line)
    return header


def _warn_of_title(rows: list[Row], path: PathLike) -> None:
    """Warn if a list without a header seems to have a title, which the only blank line sets apart near the top."""
    gaps = [count for count, (row, following) in enumerate(pairwise(rows), 1) if following.line > row.line + 1]
    if len(gaps) == 1 and gaps[0] <= _MAX_TITLE_LINES < len(rows) - gaps[0] and not rows[0]["reading"]:
        message = '%s, line %d: "%s" is taken as part of the list. If it is a title, put the header "name" below it.'
        _log.warning(message, path, rows[0].line, rows[0]["name"])


def _check_decimal_marks(rows: list[Row], path: PathLike) -> None:
    """Refuse a weight that could mean two things. 1,500 is fifteen hundred, as in Japan, but beside 0,5 it may not be,
    and 1.500 may.
    """
    weights = [row["weight"] for row in rows]
    if not any(_DECIMAL_COMMA.match(weight) and not _GROUPED_THOUSANDS.fullmatch(weight) for weight in weights):
        return
    for row in rows:
        if _AMBIGUOUS_NUMBER.fullmatch(row["weight"]):
            cause = f'the weight "{row["weight"]}" could be in thousands or have decimals.'
            raise KikitoriError(cause, "Write all weights with a decimal point, and no other mark.", path, row.line)


def _column_names(titles: list[str]) -> list[str]:
    """Return the column that each title stands for, or an empty string.

    Where several titles would do for a column, one that is the column's very name wins, and then the first.
    """
    columns = [title if title in _PATTERNS else "" for title in titles]
    for column, pattern in _PATTERNS.items():
        if column in columns:
            continue
        for index, title in enumerate(titles):
            if not columns[index] and pattern.fullmatch(title):
                columns[index] = column
                break
    if "reading" in columns and "name" not in columns:
        # The names are then to the left of their readings: under the nearest title that fits, or else next to them.
        reading_index = columns.index("reading")
        if reading_index > 0 and _READING_HINT.search(titles[reading_index]):
            fitting = [index for index in range(reading_index) if _NAME_BESIDE_A_READING.fullmatch(titles[index])]
            columns[max(fitting, default=reading_index - 1)] = "name"
    return columns


def _guess_delimiter(lines: list[str]) -> str:
    """Guess the delimiter of a headerless list. A comma counts only where kana follow it, since a name may hold one."""
    punctuated = [line for line in lines if "," in line or ";" in line]
    delimiters = [match[1] for match in map(_DELIMITER_BEFORE_KANA.match, punctuated) if match]
    is_consistent = 2 * len(delimiters) >= len(punctuated) > 0
    return delimiters[0] if is_consistent and not any("\t" in line for line in lines) else "\t"
