"""Tables with a header, as spreadsheets and people save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_blocks

_HEADER_WITHIN = 20
_OTHER_TITLES = {
    "id": ("番号", "発話id"),
    "audio": ("音声", "音声ファイル", "ファイル"),
    "text": ("テキスト", "書き起こし", "文"),
    "word": ("単語", "語"),
    "class": ("クラス", "分類"),
    "speaker": ("話者",),
    "reading": ("読み", "よみ", "ふりがな", "フリガナ"),
}
_COLUMN_OF_TITLE = {title: column for column, titles in _OTHER_TITLES.items() for title in titles}
# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@]")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


def read_table(path: PathLike, *, required: Sequence[str], blocks: Iterable[str] | None = None) -> list[Row]:
    """The rows below the first line that names the `required` columns, split at tabs, commas or semicolons.

    A caller that has begun to read the file, which may be a pipe, hands over its `blocks`.
    """
    lines = "".join(read_blocks(path) if blocks is None else blocks).split("\n")
    if header := find_header(lines, required):
        return read_rows(lines, *header, path)
    cause = "no header row names the columns" if any(lines) else "the file is empty, but should have the columns"
    cure = f"Start the table with the line: {'<tab>'.join(required)}"
    raise KikitoriError(f"{cause} {' and '.join(required)}.", cure, path)


def read_rows(lines: list[str], header_line: int, delimiter: str, columns: list[str], path: PathLike) -> list[Row]:
    """Those below a header, which is line 0 for a table that has none."""
    titles = _titles(_split_line(lines[header_line - 1], delimiter)) if header_line else []
    if repeated := next((name for name in columns if name and columns.count(name) > 1), None):
        raise KikitoriError(f'two columns are called "{repeated}".', "Rename or remove one.", path, header_line)
    rows = []
    for line, cells in _split(lines, delimiter, header_line, path):
        if any(cells[len(columns) :]):
            raise KikitoriError(
                f"the row has {len(cells)} cells, but the header has {len(columns)}.",
                f"Put double quotes around a cell that holds {'a tab' if delimiter == chr(9) else repr(delimiter)}.",
                path,
                line,
            )
        if any(cells) and _titles(cells) != titles:  # joined files repeat their header
            rows.append(Row(line, {name: _unguard(cell) for name, cell in zip(columns, cells, strict=False)}))
    return rows


def has_column(text: str, column: str) -> bool:
    """Whether a file that starts with this text is a table with that column, and not prose."""
    header = find_header(text.split("\n", 10 * _HEADER_WITHIN)[:-1], [column])
    return header is not None and len(header[2]) > 1


def is_table_with(path: PathLike, column: str) -> bool:
    return has_column(next(read_blocks(path), ""), column)


def numbered_texts(path: PathLike, blocks: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines of plain text, or the `text` column of a table, each with the number of its line."""
    blocks = iter(blocks)
    first = next(blocks, "")
    if has_column(first, "text"):
        return ((row.line, row["text"]) for row in read_table(path, required=["text"], blocks=chain([first], blocks)))
    return enumerate((line for block in chain([first], blocks) for line in block[:-1].split("\n")), 1)


def format_row(cells: Iterable[object]) -> str:
    """One line of TSV that `read_table` reads back, and that a spreadsheet shows as plain text."""
    return "\t".join(_format_cell(str(cell)) for cell in cells) + "\n"


def _format_cell(cell: str) -> str:
    cell = re.sub(r"[\t\r\n]+", " ", cell)
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return '"' + cell.replace('"', '""') + '"' if cell.startswith('"') else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _titles(cells: list[str]) -> list[str]:
    return [unicodedata.normalize("NFKC", cell).strip().lower() for cell in cells]


def _column_names(titles: list[str]) -> list[str]:
    return [_COLUMN_OF_TITLE.get(title, title) for title in titles]


def find_header(
    lines: list[str], required: Sequence[str], naming: Callable[[list[str]], list[str]] = _column_names
) -> tuple[int, str, list[str]] | None:
    """Its line, its delimiter and its columns. `naming` gives the columns that a row of titles stands for."""
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;"))
    for number, line in islice(filled, _HEADER_WITHIN):
        for delimiter in "\t,;|":
            columns = naming(_titles(_split_line(line, delimiter)))
            if set(required) <= set(columns):
                return number, delimiter, columns
    return None


def _split_line(line: str, delimiter: str) -> list[str]:
    """A quote that does not enclose a whole cell is part of the text."""
    try:
        return next(csv.reader([line], delimiter=delimiter, strict=True, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def _split(lines: list[str], delimiter: str, header_line: int, path: PathLike) -> Iterator[tuple[int, list[str]]]:
    number = header_line
    while number < len(lines):
        first, record = number + 1, lines[number]
        number += 1
        opens_cell = re.search(rf'(^|{re.escape(delimiter)})"(?:[^"]|"")*$', record) and record.count('"') % 2
        if opens_cell and (end := _end_of_quoted_cell(lines, number, delimiter)) is not None:
            record, number = " ".join([record, *lines[number : end + 1]]), end + 1
        elif opens_cell and delimiter != "\t":
            raise KikitoriError("a quoted cell is never closed.", "Add the closing double quote.", path, first)
        yield first, [cell.strip() for cell in _split_line(record, delimiter)]


def _end_of_quoted_cell(lines: list[str], start: int, delimiter: str) -> int | None:
    """The line on which a cell with line breaks ends. In TSV, a tab on the way shows that the quote was only text."""
    for index in range(start, len(lines)):
        inside, quote, after = lines[index].replace('""', "").partition('"')
        if delimiter == "\t" and "\t" in inside:
            return None
        if quote:
            return index if not after or after.startswith(delimiter) else None
    return None
