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
from kikitori.text.tables import Row, find_header, read_rows

__all__ = ["Name", "OnError", "Source", "raise_error", "read_names"]

Source: TypeAlias = PathLike | Iterable[str | tuple[str, str] | tuple[str, str, float]] | Mapping[str, str]
LONGEST_NAME, LONGEST_READING = 150, 300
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
_KANA_AFTER = re.compile(r'[^,;]*([,;])[\s"]*[ぁ-ヿｦ-ﾟ]')
_GROUPED, _DECIMAL_COMMA = re.compile(r"[1-9]\d{0,2}([, ]\d{3})+(\.\d+)?"), re.compile(r"^(\d+),(\d+)$")
_THREE_PLACES = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_TOTAL = re.compile(r"(合|総|総合)?計|(grand )?total|sum", re.IGNORECASE)
_LONGEST_TITLE = 2

_log = logging.getLogger(__name__)


class Name(NamedTuple):
    """One way to say a row of a list."""

    full: str
    """As the list has it, which is what an application will look for."""
    text: str
    kana: str
    """Empty where it is to be estimated."""
    weight: float
    is_short: bool
    """Whether the row gives an abbreviation, and not the name itself."""
    path: PathLike | None
    line: int

    def error(self, cause: str, cure: str) -> KikitoriError:
        return _placed(KikitoriError(cause, cure), self.path, self.line)


def read_names(source: Source, *, on_error: OnError = raise_error, other_titles: str = "name") -> list[Name]:
    """Repeats count once. `on_error` hears of each bad row, and the rest are returned.

    `other_titles` is a pattern for what else the column of names may be called.
    """
    path = source if isinstance(source, str | os.PathLike) else None
    found: dict[tuple[str, str, str], Name] = {}
    for row in _given_rows(source) if path is None else _file_rows(path, other_titles):
        try:
            for name in _names(row, path):
                found.setdefault((name.full, name.text, name.kana), name)
        except KikitoriError as error:
            on_error(_placed(error, path, row.line))
    read = {(full, text) for full, text, kana in found if kana}
    return [name for name in found.values() if name.kana or (name.full, name.text) not in read]


def _names(row: Row, path: PathLike | None) -> Iterator[Name]:
    full = " ".join(unicodedata.normalize("NFC", without_invisibles(row["name"])).split())
    if not full:
        if row["reading"] or row["abbreviation"]:
            raise KikitoriError("the name is empty.", "Fill it in, or remove the row.")
        return
    if max(len(full), len(row["abbreviation"])) > LONGEST_NAME or len(row["reading"]) > LONGEST_READING:
        cause = f"a name may have {LONGEST_NAME} letters, and its reading {LONGEST_READING}."
        raise KikitoriError(cause, "Put one name on each line.")
    weight = _weight(row["weight"])
    for text, kana in spoken_forms(row["abbreviation"] or full, row["reading"]) if weight else ():
        yield Name(full, text, kana, weight, bool(row["abbreviation"]), path, row.line)


def _weight(cell: str) -> float:
    try:
        weight = float(_plain_number(unicodedata.normalize("NFKC", cell)) or 1)
    except ValueError:
        weight = math.nan
    if not 0 <= weight <= 1e9:
        raise KikitoriError(f'the weight "{cell}" is not a number from 0 up.', "Try 10 for ten times as likely.")
    return weight


def _plain_number(text: str) -> str:
    return re.sub("[, ]", "", text) if _GROUPED.fullmatch(text) else _DECIMAL_COMMA.sub(r"\1.\2", text)


def _placed(error: KikitoriError, path: PathLike | None, line: int) -> KikitoriError:
    return KikitoriError(f"name {line}: {error.cause}", error.cure) if path is None else error.at(path, line)


def _given_rows(source: Source) -> Iterator[Row]:
    assert not isinstance(source, os.PathLike)
    for number, item in enumerate(source.items() if isinstance(source, Mapping) else source, 1):
        cells = [item] if isinstance(item, str) else item
        if not isinstance(cells, list | tuple) or not 0 < len(cells) <= len(_COLUMNS):
            raise KikitoriError(f"name {number} is {item!r}.", "Give a string, or (name, reading, weight).")
        yield Row(number, {c: "" if cell is None else str(cell) for c, cell in zip(_COLUMNS, cells, strict=False)})


def _file_rows(path: PathLike, other_titles: str) -> list[Row]:
    def naming(titles: list[str]) -> list[str]:
        other = next((title for title in titles if re.fullmatch(other_titles, title) and "name" not in titles), None)
        return _column_names(["name" if title == other else title for title in titles])

    lines = "".join(read_blocks(path)).split("\n")
    line, delimiter, columns = find_header(lines, ["name"], naming) or (0, "", [])
    above = [own for own in lines[: max(line - 1, 0)] if own.strip(" \t,;")]
    # In a plain list, 名前 or 単語 may well be one of the names.
    if len(columns) == 1 and len(above) > 2:
        line = 0
    elif len(columns) == 1 and above:
        _log.warning("%s, line %d: this is taken as a header, and the lines above it as a title.", path, line)
    if not line:
        lines = ["" if own.startswith("# ") else own for own in lines]
        delimiter, columns = _delimiter(lines), [*_COLUMNS]
    rows = read_rows(lines, line, delimiter, columns, path)
    if not line:
        _warn_of_title(rows, path)
    _check_decimal_marks(rows, path)
    if rows and rows[-1]["weight"] and not rows[-1]["reading"] and _TOTAL.fullmatch(rows[-1]["name"]):
        _log.warning("%s, line %d: this is taken as a total, and is left out.", path, rows.pop().line)
    return rows


def _warn_of_title(rows: list[Row], path: PathLike) -> None:
    """Without a header, only one blank line near the top sets a title apart."""
    gaps = [count for count, (row, after) in enumerate(pairwise(rows), 1) if after.line > row.line + 1]
    if len(gaps) == 1 and gaps[0] <= _LONGEST_TITLE < len(rows) - gaps[0] and not rows[0]["reading"]:
        message = '%s, line %d: "%s" is taken as part of the list. If it is a title, put the header "name" below it.'
        _log.warning(message, path, rows[0].line, rows[0]["name"])


def _check_decimal_marks(rows: list[Row], path: PathLike) -> None:
    """1,500 is a thousand and a half, as in Japan. Beside 0,5 it may not be, and 1.500 may."""
    weights = [row["weight"] for row in rows]
    has_decimal_comma = any(_DECIMAL_COMMA.match(own) and not _GROUPED.fullmatch(own) for own in weights)
    if has_decimal_comma and (row := next((own for own in rows if _THREE_PLACES.fullmatch(own["weight"])), None)):
        cause = f'the weight "{row["weight"]}" could be in thousands or have decimals.'
        raise KikitoriError(cause, "Write all weights with a decimal point, and no other mark.", path, row.line)


def _column_names(titles: list[str]) -> list[str]:
    """Where several titles would do for a column, one that is the column's own name wins, and then the first."""
    columns = [title if title in _PATTERNS else "" for title in titles]
    for column, pattern in _PATTERNS.items():
        matches = (index for index, title in enumerate(titles) if not columns[index] and pattern.fullmatch(title))
        if column not in columns and (index := next(matches, None)) is not None:
            columns[index] = column
    if "reading" in columns and "name" not in columns:
        before = range(columns.index("reading") - 1, -1, -1)
        is_sure = re.search("reading|kana|yomi|読|よみ|ヨミ|ふりがな|フリガナ|カナ", titles[columns.index("reading")])
        if is_sure and before:
            columns[next((i for i in before if _NAME_BESIDE_A_READING.fullmatch(titles[i])), before[0])] = "name"
    return columns


def _delimiter(lines: list[str]) -> str:
    """Of a list without a header. A comma counts only where kana follow it, since a name may hold one."""
    marked = [line for line in lines if "," in line or ";" in line]
    marks = [found[1] for line in marked if (found := _KANA_AFTER.match(line))]
    return marks[0] if 2 * len(marks) >= len(marked) > 0 and not any("\t" in line for line in lines) else "\t"
