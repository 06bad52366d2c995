"""A class model in its compact form, and its files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kikitori import _native
from kikitori.errors import KikitoriError
from kikitori.lm.formats.arpa import read_arpa, write_arpa
from kikitori.lm.ngram.model import MARKERS, SENTENCE_START, NgramModel
from kikitori.storage.cache import Arrays, pack_json, unpack_json
from kikitori.storage.files import write_text
from kikitori.text.tables import format_row, read_table

CLASSES, MEMBERS, WORDS = "classes.arpa", "classes.tsv", "words.arpa"
_COLUMNS = ("token", "to", "from", "back", "log10p")
_NO_CLASS = 2**32 - 1
# Mirrors `native/lm/class_ngram.h`.
MEMBER = np.dtype([("to", "u4"), ("from", "u4"), ("back", "u4"), ("log10p", "f4")])
_CURE = "Undo the change, or train the model again."


@dataclass(frozen=True, slots=True)
class ClassModel:
    """A token is all the words that have the same classes, and the dictionary shares it out among them.

    With a word n-gram, which tells those words apart, each has a token of its own.
    """

    tokens: Sequence[str]
    members: np.ndarray
    classes: NgramModel
    words: NgramModel | None

    @classmethod
    def build(
        cls, tokens: Sequence[str], columns: Sequence[Any], classes: NgramModel, words: NgramModel | None
    ) -> "ClassModel":
        members = np.zeros(len(tokens), MEMBER)
        for name, column in zip(_COLUMNS[1:], columns, strict=True):
            members[name] = column
        if _first_back(classes) == len(classes.vocabulary):
            members["back"] = _NO_CLASS
        return cls(tokens, members, classes, words)

    def save(self, folder: Path) -> None:
        write_arpa(self.classes, folder / CLASSES)
        if self.words:
            write_arpa(self.words, folder / WORDS)
        names = dict(enumerate(self.classes.vocabulary))
        rows = (
            [token, *(names.get(symbol, "") for symbol in symbols), f"{log10p:.6f}"]
            for token, (*symbols, log10p) in zip(self.tokens, self.members.tolist(), strict=True)
        )
        write_text(folder / MEMBERS, format_row(_COLUMNS) + "".join(map(format_row, rows)))

    @classmethod
    def load(cls, folder: Path, *, has_words: bool) -> "ClassModel":
        classes, words = read_arpa(folder / CLASSES), read_arpa(folder / WORDS) if has_words else None
        first_back, known = _first_back(classes), set(words.vocabulary if words else ())
        leading = {name: number for number, name in enumerate(classes.vocabulary[:first_back])}
        backs = {name: number for number, name in enumerate(classes.vocabulary[first_back:], first_back)} or {"": 0}
        records: dict[str, tuple[int, int, int, float]] = {}
        for row in read_table(folder / MEMBERS, required=_COLUMNS):
            try:
                record = leading[row["to"]], leading[row["from"]], backs[row["back"]], float(row["log10p"])
            except (KeyError, ValueError):
                cause = f"a class is not in {CLASSES}, or log10p is no number."
                raise KikitoriError(cause, _CURE, folder / MEMBERS, row.line) from None
            is_stranger = words and not known.issuperset(row["token"].split("|"))
            if row["token"] in records or is_stranger or not -math.inf < record[-1] <= 0:
                cause = f"the token is listed twice, or is not in {WORDS}, or log10p is above 0."
                raise KikitoriError(cause, _CURE, folder / MEMBERS, row.line)
            records[row["token"]] = record
        if list(records)[: len(MARKERS)] != list(MARKERS):
            raise KikitoriError(f"the first tokens are not {', '.join(MARKERS)}.", _CURE, folder / MEMBERS)
        return cls.build(list(records), list(zip(*records.values(), strict=True)), classes, words)

    def to_arrays(self) -> Arrays:
        first_back, contexts = _first_back(self.classes), sum(map(len, self.classes.log_backoffs))
        if (contexts + 1) * (len(self.classes.vocabulary) - first_back + 1) >= _NO_CLASS:
            raise KikitoriError("there are too many classes for order 3.", "Use fewer, or order 2.")
        arrays = {"vocabulary": pack_json(self.tokens), "members": self.members.view(np.uint8)}
        metadata = {"first_back": first_back, "classes": _size_and_start(self.classes)}
        arrays |= {f"classes {name}": array for name, array in self.classes.to_arrays().items()}
        if self.words:
            ids = {word: number for number, word in enumerate(self.words.vocabulary)}
            spellings = [[ids[word] for word in token.split("|")] for token in self.tokens]
            arrays["first_word"] = np.cumsum([0, *map(len, spellings)], dtype=np.uint32)
            arrays["words"] = np.array([word for own in spellings for word in own], np.uint32)
            arrays |= {f"words {name}": array for name, array in self.words.to_arrays().items()}
            metadata["words"] = _size_and_start(self.words)
        return arrays | {"about": pack_json(metadata)}


def class_scorer(arrays: Arrays, class_weight: float | None) -> _native.ClassNgram | _native.Interpolation:
    metadata: Mapping[str, Any] = unpack_json(arrays["about"])

    def ngram(part: str) -> _native.Ngram:
        return _native.Ngram({name.removeprefix(f"{part} "): own for name, own in arrays.items()}, *metadata[part])

    classes = _native.ClassNgram(ngram("classes"), arrays, metadata["first_back"], MARKERS.index(SENTENCE_START))
    return classes if class_weight is None else _native.Interpolation(classes, ngram("words"), arrays, class_weight)


def _size_and_start(model: NgramModel) -> object:
    return [len(model.vocabulary), model.vocabulary.index(SENTENCE_START)]


def _first_back(classes: NgramModel) -> int:
    return classes.vocabulary.index("b0") if "b0" in classes.vocabulary else len(classes.vocabulary)
