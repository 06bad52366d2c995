"""ARPA files: read leniently, written so strictly that Julius and KenLM both load them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kikitori import _native
from kikitori.errors import KikitoriError
from kikitori.lm.ngram.model import SENTENCE_END, SENTENCE_START, NgramIndex, NgramModel, find_sorted
from kikitori.storage.files import atomic_file
from kikitori.text.encoding import read_blocks
from kikitori.types import Floats, Ints

_ENTRIES_AT_ONCE = 1 << 20
_MARKER = re.compile(r"\\(data\\|end\\|(\d{1,3})-grams:)[ \t]*\n")
_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,18})")
_EXPORT_AGAIN = "Mend the line, or export the model again."


def write_arpa(model: NgramModel, path: Path) -> None:
    index = model.index
    order = sum(len(keys) > 0 for keys in index.keys)  # readers disagree about an empty top order
    with atomic_file(path) as file:
        file.write(b"\\data\\\n")
        file.writelines(b"ngram %d=%d\n" % (level + 1, len(index.keys[level])) for level in range(order))
        for level in range(order):
            file.write(b"\n\\%d-grams:\n" % (level + 1))
            backoffs = model.log_backoffs[level] if level + 1 < order else np.zeros(0)
            for start in range(0, len(index.keys[level]), _ENTRIES_AT_ONCE):
                rows = slice(start, start + _ENTRIES_AT_ONCE)
                tokens = index.tokens(level, rows).astype(np.uint32)
                values = (column[rows].astype(np.float32) for column in (model.log_probabilities[level], backoffs))
                file.write(_native.format_arpa_entries(model.vocabulary, tokens, *values))
        file.write(b"\n\\end\\\n")


def read_arpa(path: Path) -> NgramModel:
    """Entries may come in any order, with any spacing, and with or without back-off weights."""
    reader = _Reader(path)
    for block in read_blocks(path):
        position = 0
        for marker in _MARKER.finditer(block):
            reader.read_text(block[position : marker.start()])
            if reader.read_marker(marker[1], int(marker[2] or 0)):
                return reader.model()
            position = marker.end()
        reader.read_text(block[position:], may_be_last=True)
    if reader.order is None:
        raise KikitoriError(
            "this is not an ARPA file: it has no \\data\\ line.", "Give an n-gram in ARPA format.", path
        )
    raise KikitoriError(
        "the ARPA file is cut off: it has no \\end\\ line.", "Copy or export it again.", path, reader.line - 1
    )


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._parser = _native.ArpaParser()
        self._declared: dict[int, int] = {}
        self._keys: list[Ints] = []
        self._log_probabilities: list[Floats] = []
        self._log_backoffs: list[Floats] = []
        self.order: int | None = None  # of the section being read; 0 in the header
        self.line = 1

    def read_text(self, text: str, *, may_be_last: bool = False) -> None:
        if self.order == 0:
            self._declared |= {int(order): int(count) for order, count in _COUNT.findall(text)}
        elif self.order:
            try:
                self._parser.parse(text, self.order, self.line)
            except ValueError as error:
                on_last_line = may_be_last and self._parser.line == self.line + text.count("\n") - 1
                cure = "The file seems cut off: copy or export it again." if on_last_line else _EXPORT_AGAIN
                raise KikitoriError(f"{error}.", cure, self._path, self._parser.line) from None
        self.line += text.count("\n")

    def read_marker(self, marker: str, order: int) -> bool:
        """True at the end of the model."""
        if self.order:
            self._close_section(self.order)
        is_end = marker == "end\\"
        if is_end:
            missing = [order for order, count in self._declared.items() if count and order > len(self._keys)]
            if missing or not self._keys:
                raise self._error(f"the {min(missing, default=1)}-grams are missing.", "Copy or export it again.")
        elif order != (0 if self.order is None else self.order + 1):
            raise self._error(
                f"\\{marker} is out of order.", "Begin with \\data\\, then the 1-grams, the 2-grams and so on."
            )
        self.order = order
        self.line += 1
        return is_end

    def model(self) -> NgramModel:
        vocabulary = self._parser.vocabulary()
        for marker in (SENTENCE_START, SENTENCE_END):
            if marker not in vocabulary:
                cure = "Train the model with <s> and </s> around each sentence."
                raise KikitoriError(f"the model has no {marker} among its 1-grams.", cure, self._path)
        order = sum(len(keys) > 0 for keys in self._keys)
        index = NgramIndex(self._keys[:order])
        return NgramModel(vocabulary, index, self._log_probabilities[:order], self._log_backoffs[: order - 1])

    def _error(self, cause: str, cure: str, line: int | None = None) -> KikitoriError:
        return KikitoriError(cause, cure, self._path, self.line if line is None else int(line))

    def _close_section(self, order: int) -> None:
        tokens, log_probabilities, log_backoffs, lines = self._parser.take_section()
        if len(lines) != (declared := self._declared.get(order, 0)):
            cause = f"the header promises {declared} {order}-grams, but there are {len(lines)}."
            raise self._error(cause, "If you changed the entries, correct the count. If not, copy the file again.")
        keys = self._to_keys(tokens.reshape(-1, order).T, lines)
        rows = np.argsort(keys, kind="stable")
        keys = keys[rows]
        if len(repeats := np.flatnonzero(keys[1:] == keys[:-1])):
            cause = f"this {order}-gram is also on line {lines[rows[repeats[0]]]}."
            raise self._error(cause, "Remove one of the two.", lines[rows[repeats[0] + 1]])
        self._keys.append(keys)
        self._log_probabilities.append(log_probabilities[rows])
        self._log_backoffs.append(log_backoffs[rows])

    def _to_keys(self, columns: Sequence[Ints] | Ints, lines: Ints) -> Ints:
        keys = columns[0].astype(np.int64)
        for known, column in zip(self._keys, columns[1:], strict=True):
            contexts = find_sorted(known, keys)
            if len(orphans := np.flatnonzero(np.append(known, -1)[contexts] != keys)):
                raise self._error("the context of this n-gram is not in the model.", _EXPORT_AGAIN, lines[orphans[0]])
            keys = contexts * len(self._keys[0]) + column
        return keys
