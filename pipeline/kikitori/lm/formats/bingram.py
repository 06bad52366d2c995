"""Julius's binary n-grams. Versions 3, 4 and 5 are read, and 5 is written."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.lm.ngram.model import LOG_OF_ZERO, SENTENCE_END, SENTENCE_START, NgramIndex, NgramModel, find_sorted
from kikitori.storage.files import atomic_file, open_input
from kikitori.text.encoding import decode_bytes
from kikitori.types import Floats, Ints

SIGNATURE = b"julius_bingram_v"
_HEADER_BYTES, _HIGHEST_ORDER = 512, 20
_NOWHERE, _NOWHERE_IN_24_BITS = 0xFFFFFFFF, 0xFF0000
_MAX_SHORT_WORDS = 65_535


def is_bingram(path: Path) -> bool:
    with open_input(path) as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


@dataclass(slots=True)
class _Level:
    """An n-gram's parent is its context, one level down. A `slot` is a place in the lists that contexts have."""

    words: Ints
    log_probabilities: Floats
    firsts: Ints | None = None
    """By the slots of the level below, as are `sizes`."""
    sizes: Ints | None = None
    weights: Floats | None = None
    slots: Ints | None = None
    """Of each n-gram, or -1. Without them, each has its own place."""


class _Cursor:
    def __init__(self, data: bytes) -> None:
        header = data[:_HEADER_BYTES]
        self._data, self._position, self.version = data, _HEADER_BYTES, int(header[len(SIGNATURE) :][:1])
        self._order = "<" if self.version > 3 and re.match(rb".*\nword=\S+( short\))? byteorder=LE", header) else ">"
        self._word = "u4" if re.match(rb".*\nword=4byte", header) else "u2"

    def take(self, kind: str, count: int) -> Any:
        values = np.frombuffer(self._data, self._order + kind, count, self._position)
        self._position += values.nbytes
        return values

    def number(self, kind: str = "u4") -> int:
        return int(self.take(kind, 1)[0])

    def words(self, count: int) -> Ints:
        return self.take(self._word, count).astype(np.int64)

    def floats(self, count: int) -> Floats:
        return self.take("f4", count).astype(np.float32)

    def places(self, count: int, *, is_24_bits: bool) -> Ints:
        if not is_24_bits:
            return np.where((values := self.take("u4", count).astype(np.int64)) == _NOWHERE, -1, values)
        values = self.take("u1", count).astype(np.int64) << 16 | self.take("u2", count)
        return np.where(values >= _NOWHERE_IN_24_BITS, -1, values)


def read_bingram(path: Path) -> tuple[NgramModel, bool]:
    """The model, and whether it is a backward one. Such a one's extra forward bigrams are left out."""
    with open_input(path) as file:
        data = file.read()
    try:
        cursor = _Cursor(data)
        if cursor.version not in (3, 4, 5):
            raise KikitoriError(f"this bingram has the unknown version {cursor.version}.", "Use its ARPA file.", path)
        order, is_backward, is_swapped = (
            (cursor.number(), cursor.number(), cursor.number("u1")) if cursor.version == 5 else (3, 1, 1)
        )
        counts = cursor.take("u4", min(order, _HIGHEST_ORDER)).tolist()
        contexts = cursor.number() if cursor.version == 4 else 0
        names = cursor.take("u1", cursor.number()).tobytes()
        vocabulary = decode_bytes(names.replace(b"\0", b"\n"), path).split("\n")[:-1]
        if len(set(vocabulary)) != counts[0] or len(vocabulary) != counts[0] or order > _HIGHEST_ORDER:
            raise ValueError(counts)
        levels = _levels(cursor, counts) if cursor.version == 5 else _old_levels(cursor, counts, contexts)
        model = _model(vocabulary, levels, bigrams_are_swapped=bool(is_swapped))
    except (ValueError, IndexError):
        raise KikitoriError("the bingram is cut off or damaged.", "Copy or download it again.", path) from None
    if not {SENTENCE_START, SENTENCE_END} <= set(vocabulary):
        cure = "Train the model with those around each sentence."
        raise KikitoriError(f"the model has no {SENTENCE_START} or no {SENTENCE_END}.", cure, path)
    return model, bool(is_backward)


def _levels(cursor: _Cursor, counts: list[int]) -> list[_Level]:
    levels = list[_Level]()
    for count in counts:
        (is_24_bits, _), (parents, contexts) = cursor.take("u1", 2).tolist(), cursor.take("u4", 2).tolist()
        links = (cursor.places(parents, is_24_bits=is_24_bits), cursor.words(parents)) if levels else (None, None)
        level = _Level(cursor.words(count) if levels else np.arange(count), cursor.floats(count), *links)
        level.weights = cursor.floats(contexts) if cursor.number() == 1 else None
        level.slots = cursor.places(count, is_24_bits=True) if cursor.number() == 1 else None
        levels.append(level)
    return levels


def _old_levels(cursor: _Cursor, counts: list[int], contexts: int) -> list[_Level]:
    """Always a backward trigram, with the forward bigram's figures between its own."""
    (words, pairs, triples), is_compact = counts, cursor.version == 4
    unigrams, _, weights = (cursor.floats(words) for _ in range(3))
    links, seconds = (cursor.places(words, is_24_bits=False), cursor.words(words)), cursor.words(pairs)
    _, bigrams = (cursor.floats(pairs) for _ in range(2))
    slots, contexts = (cursor.places(pairs, is_24_bits=True), contexts) if is_compact else (None, pairs)
    middle = _Level(seconds, bigrams, *links, cursor.floats(contexts), slots)
    links = cursor.places(contexts, is_24_bits=is_compact), cursor.words(contexts)
    top = _Level(cursor.words(triples), cursor.floats(triples), *links)
    return [_Level(np.arange(words), unigrams, weights=weights), middle, top]


def _model(vocabulary: list[str], levels: list[_Level], *, bigrams_are_swapped: bool) -> NgramModel:
    size = len(vocabulary)
    ranks: Ints = np.zeros(0, np.int64)  # where the n-grams of the level below went in sorting
    keys, log_probabilities, log_backoffs = list[Ints](), list[Floats](), list[Floats]()
    for number, level in enumerate(level for level in levels if len(level.words)):
        own = level.words
        if number:
            parents = ranks[_parents(levels[number - 1], level)]
            own = own * size + parents if number == 1 and bigrams_are_swapped else parents * size + own
        rows, weights = np.argsort(own, kind="stable"), np.zeros(len(own), np.float32)
        if level.weights is not None and number + 1 < len(levels):
            weights = level.weights if level.slots is None else np.append(level.weights, np.float32(0))[level.slots]
        keys.append(own[rows])
        log_probabilities.append(level.log_probabilities[rows])
        log_backoffs.append(weights[rows])
        values = np.concatenate([log_probabilities[-1], log_backoffs[-1]])
        if level.words.max() >= size or not np.diff(keys[-1]).all() or not (values < 1e3).all():
            raise ValueError(number)
        ranks = find_sorted(keys[-1], own)
    floored = [[own.clip(LOG_OF_ZERO) for own in values] for values in (log_probabilities, log_backoffs[:-1])]
    return NgramModel(vocabulary, NgramIndex(keys), *floored)


def _parents(below: _Level, level: _Level) -> Ints:
    assert level.firsts is not None and level.sizes is not None
    slots = np.arange(len(below.words)) if below.slots is None else below.slots
    firsts, sizes = np.append(level.firsts, -1)[slots], np.append(level.sizes, 0)[slots]
    owners = np.flatnonzero((firsts >= 0) & (sizes > 0))
    owners = owners[np.argsort(firsts[owners])]
    if not np.array_equal(np.append(0, sizes[owners].cumsum()), np.append(firsts[owners], len(level.words))):
        raise ValueError("the lists do not cover the level")
    return np.repeat(owners, sizes[owners])


def write_bingram(model: NgramModel, path: Path, *, is_backward: bool = False) -> None:
    """Laid out as `mkbingram` does, with 24-bit links above the bigrams, and in UTF-8."""
    index, names = model.index, "".join(f"{token}\0" for token in model.vocabulary).encode()
    is_short, counts = index.vocabulary_size <= _MAX_SHORT_WORDS, [len(keys) for keys in index.keys if len(keys)]
    word, size = ("<u2", b"2byte(unsigned short)") if is_short else ("<u4", b"4byte(int)")
    parts = [(b"%s5\nword=%s byteorder=LE\nfrom kikitori\n" % (SIGNATURE, size)).ljust(_HEADER_BYTES)]
    parts += [struct.pack(f"<IIB{len(counts)}II", len(counts), is_backward, 0, *counts, len(names)), names]
    children = np.zeros(0, np.int64)
    for level, count in enumerate(counts):
        is_top, is_24_bits = level + 1 == len(counts), level > 1 and count < _NOWHERE_IN_24_BITS
        own = np.zeros(count, np.int64) if is_top else np.bincount(index.contexts(level + 1), minlength=count)
        has_slot = np.full(count, not is_top)
        if is_compact := level > 0 and not is_top and count < _NOWHERE_IN_24_BITS:
            has_slot = (own > 0) | (model.log_backoffs[level] != 0)
        parts.append(struct.pack("<BBII", is_24_bits, is_compact, len(children), has_slot.sum()))
        values = model.log_probabilities[level].astype("<f4")
        if level:
            parts.append(_places(np.where(children > 0, children.cumsum() - children, -1), is_24_bits=is_24_bits))
            parts += [children.astype(word).tobytes(), index.last_tokens(level).astype(word).tobytes()]
        elif not is_backward:  # with any other value Julius's second pass often fails
            values[model.vocabulary.index(SENTENCE_START)] = LOG_OF_ZERO
        parts += [values.tobytes(), struct.pack("<I", not is_top)]
        parts += [] if is_top else [model.log_backoffs[level][has_slot].astype("<f4").tobytes()]
        parts.append(struct.pack("<I", is_compact))
        parts += [_places(np.where(has_slot, has_slot.cumsum() - 1, -1), is_24_bits=True)] if is_compact else []
        children = own[has_slot]
    with atomic_file(path) as file:
        file.writelines([*parts, struct.pack("<II", 0, 0)])


def _places(values: Ints, *, is_24_bits: bool) -> bytes:
    if not is_24_bits:
        return values.astype("<i4").tobytes()
    values = np.where(values < 0, _NOWHERE_IN_24_BITS, values)
    return (values >> 16).astype("u1").tobytes() + values.astype("<u2").tobytes()
