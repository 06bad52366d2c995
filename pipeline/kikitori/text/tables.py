"""Tables with a header, as spreadsheets and people save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_blocks

# The header must be among this many lines from the top, not counting blank ones.
_MAX_HEADER_LINE = 20
_TITLE_ALIASES = {
    "id": ("番号", "発話id"),
    "audio": ("音声", "音声ファイル", "ファイル"),
    "text": ("テキスト", "書き起こし", "文"),
    "word": ("単語", "語"),
    "class": ("クラス", "分類"),
    "speaker": ("話者",),
    "reading": ("読み", "よみ", "ふりがな", "フリガナ"),
}
_COLUMN_OF_TITLE = {title: column for column, titles in _TITLE_ALIASES.items() for title in titles}
# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@]")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@dataclass(frozen=True, slots=True)
class Row:
    """A row of a table, with its line number. A column that the table lacks reads as empty."""

    line: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


class Header(NamedTuple):
    """The header of a table: its line number from 1, the delimiter of its cells, and the names of its columns."""

    line: int
    delimiter: str
    columns: list[str]


def read_table(path: PathLike, *, required: Sequence[str], blocks: Iterable[str] | None = None) -> list[Row]:
    """Read the rows below the first line that names the `required` columns, split at tabs, commas or semicolons.

    A caller that has begun to read the file, which may be a pipe, hands over its `blocks`.
    """
    lines = "".join(read_blocks(path) if blocks is None else blocks).split("\n")
    if header := find_header(lines, required):
        return read_rows(lines, *header, path)
    cause = "no header row names the columns" if any(lines) else "the file is empty, but should have the columns"
    cure = f"Start the table with the line: {'<tab>'.join(required)}"
    raise KikitoriError(f"{cause} {' and '.join(required)}.", cure, path)


def read_rows(lines: list[str], header_line: int, delimiter: str, columns: list[str], path: PathLike) -> list[Row]:
    """Parse the rows below a header. `header_line` counts from 1, and is 0 for a table that has no header."""
    titles = _normalize_titles(_split_line(lines[header_line - 1], delimiter)) if header_line else []
    if repeated := next((name for name in columns if name and columns.count(name) > 1), None):
        raise KikitoriError(f'two columns are called "{repeated}".', "Rename or remove one.", path, header_line)
    rows = []
    for line, cells in _split_records(lines, delimiter, header_line, path):
        if any(cells[len(columns) :]):
            delimiter_name = "a tab" if delimiter == "\t" else repr(delimiter)
            raise KikitoriError(
                f"the row has {len(cells)} cells, but the header has {len(columns)}.",
                f"Put double quotes around a cell that holds {delimiter_name}.",
                path,
                line,
            )
        if any(cells) and _normalize_titles(cells) != titles:  # joined files repeat their header
            rows.append(Row(line, {name: _unescape_formula(cell) for name, cell in zip(columns, cells, strict=False)}))
    return rows


def has_column(text: str, column: str) -> bool:
    """Return whether a file that starts with this text is a table with that column, and not prose."""
    header = find_header(text.split("\n", 10 * _MAX_HEADER_LINE)[:-1], [column])
    return header is not None and len(header.columns) > 1


def is_table_with(path: PathLike, column: str) -> bool:
    """Return whether a file is a table with that column."""
    return has_column(next(read_blocks(path), ""), column)


def numbered_texts(path: PathLike, blocks: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yield the lines of plain text, or the `text` column of a table, each after its line number."""
    blocks = iter(blocks)
    first_block = next(blocks, "")
    blocks = chain([first_block], blocks)
    if has_column(first_block, "text"):
        return ((row.line, row["text"]) for row in read_table(path, required=["text"], blocks=blocks))
    return enumerate((line for block in blocks for line in block[:-1].split("\n")), 1)


def format_row(cells: Iterable[object]) -> str:
    """Format one line of TSV that `read_table` reads back, and that a spreadsheet shows as plain text."""
    return "\t".join(_format_cell(str(cell)) for cell in cells) + "\n"


def _format_cell(cell: str) -> str:
    cell = re.sub(r"[\t\r\n]+", " ", cell)
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return '"' + cell.replace('"', '""') + '"' if cell.startswith('"') else cell


def _unescape_formula(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _normalize_titles(cells: list[str]) -> list[str]:
    return [unicodedata.normalize("NFKC", cell).strip().lower() for cell in cells]


def _column_names(titles: list[str]) -> list[str]:
    return [_COLUMN_OF_TITLE.get(title, title) for title in titles]


def find_header(
    lines: list[str], required: Sequence[str], naming: Callable[[list[str]], list[str]] = _column_names
) -> Header | None:
    """Find the first line that names the `required` columns. `naming` maps a row of titles to column names."""
    non_blank = ((number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;"))
    for number, line in islice(non_blank, _MAX_HEADER_LINE):
        for delimiter in "\t,;|":
            columns = naming(_normalize_titles(_split_line(line, delimiter)))
            if set(required) <= set(columns):
                return Header(number, delimiter, columns)
    return None


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split a line into cells. A quote that does not enclose a whole cell is part of the text."""
    try:
        return next(csv.reader([line], delimiter=delimiter, strict=True, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def _split_records(
    lines: list[str], delimiter: str, header_line: int, path: PathLike
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each record. A quoted cell may run over several lines."""
    open_cell = re.compile(rf'(^|{re.escape(delimiter)})"(?:[^"]|"")*$')
    index = header_line
    while index < len(lines):
        record = lines[index]
        line_number = index + 1
        if open_cell.search(record) and record.count('"') % 2:
            last_index = _end_of_quoted_cell(lines, index + 1, delimiter)
            if last_index is not None:
                record = " ".join(lines[index : last_index + 1])
                index = last_index
            elif delimiter != "\t":
                raise KikitoriError(
                    "a quoted cell is never closed.", "Add the closing double quote.", path, line_number
                )
        yield line_number, [cell.strip() for cell in _split_line(record, delimiter)]
        index += 1


def _end_of_quoted_cell(lines: list[str], start: int, delimiter: str) -> int | None:
    """Return the index of the line that closes a quoted cell. In TSV, a tab on the way shows that it was no cell."""
    for index in range(start, len(lines)):
        inside, quote, after = lines[index].replace('""', "").partition('"')
        if delimiter == "\t" and "\t" in inside:
            return None
        if quote:
            return index if not after or after.startswith(delimiter) else None
    return None
