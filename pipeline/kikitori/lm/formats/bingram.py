"""Julius's binary n-grams. Versions 3, 4 and 5 are read, and 5 is written."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.lm.formats.detection import BINGRAM_SIGNATURE
from kikitori.lm.ngram.model import LOG_OF_ZERO, SENTENCE_END, SENTENCE_START, NgramIndex, NgramModel, find_sorted
from kikitori.storage.files import atomic_file, open_input
from kikitori.text.encoding import decode_bytes
from kikitori.types import Floats, Ints

_HEADER_BYTES = 512
_MAX_ORDER = 20
_NULL_LINK = 0xFFFFFFFF
_NULL_LINK_24_BITS = 0xFF0000
_MAX_16_BIT_VOCABULARY = 65_535
_MAX_LOG_VALUE = 1e3  # anything larger is damage


@dataclass(slots=True)
class _BingramLevel:
    """The n-grams of one order, in the file's layout.

    An n-gram's parent is its context, one level down. A context has a slot in the arrays of back-off weights and of
    children. In a compacted level, only the n-grams that need one have a slot.
    """

    words: Ints
    log_probabilities: Floats
    child_starts: Ints | None = None
    """The position here of the first child of each slot of the level below, or -1."""
    child_counts: Ints | None = None
    """The number of children of each slot of the level below."""
    log_backoffs: Floats | None = None
    """The back-off weight of each slot."""
    slots: Ints | None = None
    """The slot of each n-gram, or -1. If the level is not compacted, this is None, and its slot is its position."""


class _BingramCursor:
    """A position in a bingram's bytes, which reads in the byte order and the word size that the header gives."""

    def __init__(self, data: bytes) -> None:
        header = data[:_HEADER_BYTES]
        self._data = data
        self._position = _HEADER_BYTES
        self.version = int(header[len(BINGRAM_SIGNATURE) :][:1])
        is_little_endian = self.version > 3 and re.match(rb".*\nword=\S+( short\))? byteorder=LE", header)
        self._byte_order = "<" if is_little_endian else ">"
        self._word_type = "u4" if re.match(rb".*\nword=4byte", header) else "u2"

    def read_array(self, dtype: str, count: int) -> np.ndarray:
        values = np.frombuffer(self._data, self._byte_order + dtype, count, self._position)
        self._position += values.nbytes
        return values

    def read_int(self, dtype: str = "u4") -> int:
        return int(self.read_array(dtype, 1)[0])

    def read_words(self, count: int) -> Ints:
        """Read integers of the size of a word id."""
        return self.read_array(self._word_type, count).astype(np.int64)

    def read_floats(self, count: int) -> Floats:
        return self.read_array("f4", count).astype(np.float32)

    def read_links(self, count: int, *, is_24_bits: bool) -> Ints:
        """Read positions in another array, with -1 for a null link."""
        if not is_24_bits:
            links = self.read_array("u4", count).astype(np.int64)
            return np.where(links == _NULL_LINK, -1, links)
        high_bytes = self.read_array("u1", count).astype(np.int64)
        links = high_bytes << 16 | self.read_array("u2", count)
        return np.where(links >= _NULL_LINK_24_BITS, -1, links)


def read_bingram(path: Path) -> tuple[NgramModel, bool]:
    """Return a bingram's model, and whether it is backward. A backward model's extra forward bigrams are left out."""
    with open_input(path) as file:
        data = file.read()
    try:
        model, is_backward = _parse(data, path)
    except (ValueError, IndexError):
        raise KikitoriError("the bingram is cut off or damaged.", "Copy or download it again.", path) from None
    if not {SENTENCE_START, SENTENCE_END} <= set(model.vocabulary):
        cure = "Train the model with those around each sentence."
        raise KikitoriError(f"the model has no {SENTENCE_START} or no {SENTENCE_END}.", cure, path)
    return model, is_backward


def _parse(data: bytes, path: Path) -> tuple[NgramModel, bool]:
    """Parse a bingram. A damaged one raises ValueError or IndexError."""
    cursor = _BingramCursor(data)
    if cursor.version not in (3, 4, 5):
        raise KikitoriError(f"this bingram has the unknown version {cursor.version}.", "Use its ARPA file.", path)
    if cursor.version == 5:
        order = cursor.read_int()
        is_backward = bool(cursor.read_int())
        bigrams_are_swapped = bool(cursor.read_int("u1"))
    else:
        order = 3
        is_backward = bigrams_are_swapped = True
    counts = cursor.read_array("u4", min(order, _MAX_ORDER)).tolist()
    bigram_slot_count = cursor.read_int() if cursor.version == 4 else None
    names = cursor.read_array("u1", cursor.read_int()).tobytes()
    vocabulary = decode_bytes(names.replace(b"\0", b"\n"), path).split("\n")[:-1]
    if len(set(vocabulary)) != counts[0] or len(vocabulary) != counts[0] or order > _MAX_ORDER:
        raise ValueError(counts)
    if cursor.version == 5:
        levels = _read_levels(cursor, counts)
    else:
        levels = _read_old_levels(cursor, counts, bigram_slot_count)
    return _build_model(vocabulary, levels, bigrams_are_swapped=bigrams_are_swapped), is_backward


def _read_levels(cursor: _BingramCursor, counts: list[int]) -> list[_BingramLevel]:
    """Read the levels of version 5."""
    levels: list[_BingramLevel] = []
    for count in counts:
        is_24_bits, _ = cursor.read_array("u1", 2).tolist()
        parent_slot_count, slot_count = cursor.read_array("u4", 2).tolist()
        if levels:
            child_starts = cursor.read_links(parent_slot_count, is_24_bits=is_24_bits)
            child_counts = cursor.read_words(parent_slot_count)
            words = cursor.read_words(count)
            level = _BingramLevel(words, cursor.read_floats(count), child_starts, child_counts)
        else:
            level = _BingramLevel(np.arange(count), cursor.read_floats(count))
        # Each optional array comes after a flag.
        if cursor.read_int() == 1:
            level.log_backoffs = cursor.read_floats(slot_count)
        if cursor.read_int() == 1:
            level.slots = cursor.read_links(count, is_24_bits=True)
        levels.append(level)
    return levels


def _read_old_levels(cursor: _BingramCursor, counts: list[int], bigram_slot_count: int | None) -> list[_BingramLevel]:
    """Read the levels of version 3 or 4: always a backward trigram, with a forward bigram's values in between.

    Only version 4 compacts its bigrams, and so has a `bigram_slot_count`.
    """
    word_count, bigram_count, trigram_count = counts
    is_compact = bigram_slot_count is not None
    slot_count = bigram_count if bigram_slot_count is None else bigram_slot_count

    log_probabilities = cursor.read_floats(word_count)
    cursor.read_floats(word_count)  # the forward back-off weights
    unigrams = _BingramLevel(np.arange(word_count), log_probabilities, log_backoffs=cursor.read_floats(word_count))

    child_starts = cursor.read_links(word_count, is_24_bits=False)
    child_counts = cursor.read_words(word_count)
    words = cursor.read_words(bigram_count)
    cursor.read_floats(bigram_count)  # the forward probabilities
    bigrams = _BingramLevel(words, cursor.read_floats(bigram_count), child_starts, child_counts)
    if is_compact:
        bigrams.slots = cursor.read_links(bigram_count, is_24_bits=True)
    bigrams.log_backoffs = cursor.read_floats(slot_count)

    child_starts = cursor.read_links(slot_count, is_24_bits=is_compact)
    child_counts = cursor.read_words(slot_count)
    words = cursor.read_words(trigram_count)
    trigrams = _BingramLevel(words, cursor.read_floats(trigram_count), child_starts, child_counts)
    return [unigrams, bigrams, trigrams]


def _build_model(vocabulary: list[str], levels: list[_BingramLevel], *, bigrams_are_swapped: bool) -> NgramModel:
    """Sort the levels into a model. Swapped bigrams are listed under the word that they predict."""
    size = len(vocabulary)
    sorted_positions: Ints = np.zeros(0, np.int64)  # where the n-grams of the level below went in sorting
    keys: list[Ints] = []
    log_probabilities: list[Floats] = []
    log_backoffs: list[Floats] = []
    for number, level in enumerate(level for level in levels if len(level.words)):
        unsorted_keys = level.words
        if number:
            parents = sorted_positions[_find_parents(levels[number - 1], level)]
            is_swapped = number == 1 and bigrams_are_swapped
            unsorted_keys = level.words * size + parents if is_swapped else parents * size + level.words
        rows = np.argsort(unsorted_keys, kind="stable")
        keys.append(unsorted_keys[rows])
        log_probabilities.append(level.log_probabilities[rows])
        log_backoffs.append(_backoffs_by_ngram(level, is_top=number + 1 == len(levels))[rows])
        values = np.concatenate([log_probabilities[-1], log_backoffs[-1]])
        has_repeats = not np.diff(keys[-1]).all()
        if level.words.max() >= size or has_repeats or not (values < _MAX_LOG_VALUE).all():
            raise ValueError(number)
        sorted_positions = find_sorted(keys[-1], unsorted_keys)
    return NgramModel(
        vocabulary,
        NgramIndex(keys),
        [values.clip(LOG_OF_ZERO) for values in log_probabilities],
        [values.clip(LOG_OF_ZERO) for values in log_backoffs[:-1]],
    )


def _backoffs_by_ngram(level: _BingramLevel, *, is_top: bool) -> Floats:
    if level.log_backoffs is None or is_top:
        return np.zeros(len(level.words), np.float32)
    if level.slots is None:
        return level.log_backoffs
    return np.append(level.log_backoffs, np.float32(0))[level.slots]  # the slot -1 takes the 0


def _find_parents(lower: _BingramLevel, level: _BingramLevel) -> Ints:
    """Return the position in `lower` of the parent of each n-gram of `level`."""
    assert level.child_starts is not None and level.child_counts is not None
    slots = np.arange(len(lower.words)) if lower.slots is None else lower.slots
    starts = np.append(level.child_starts, -1)[slots]
    counts = np.append(level.child_counts, 0)[slots]
    parents = np.flatnonzero((starts >= 0) & (counts > 0))
    parents = parents[np.argsort(starts[parents])]
    if not np.array_equal(np.append(0, counts[parents].cumsum()), np.append(starts[parents], len(level.words))):
        raise ValueError("the lists do not cover the level")
    return np.repeat(parents, counts[parents])


def write_bingram(model: NgramModel, path: Path, *, is_backward: bool = False) -> None:
    """Write a model as `mkbingram` lays it out, with 24-bit links above the bigrams, and in UTF-8."""
    index = model.index
    counts = [len(keys) for keys in index.keys if len(keys)]
    is_16_bits = index.vocabulary_size <= _MAX_16_BIT_VOCABULARY
    word_type = "<u2" if is_16_bits else "<u4"
    parts = [_pack_header(model, counts, is_16_bits=is_16_bits, is_backward=is_backward)]
    sizes_by_parent = np.zeros(0, np.int64)  # the number of children of each slot of the level below
    for level, count in enumerate(counts):
        is_top = level + 1 == len(counts)
        is_24_bits = level > 1 and count < _NULL_LINK_24_BITS
        is_compact = level > 0 and not is_top and count < _NULL_LINK_24_BITS
        child_counts = np.zeros(count, np.int64) if is_top else np.bincount(index.contexts(level + 1), minlength=count)
        has_slot = (child_counts > 0) | (model.log_backoffs[level] != 0) if is_compact else np.full(count, not is_top)
        parts.append(struct.pack("<BBII", is_24_bits, is_compact, len(sizes_by_parent), has_slot.sum()))
        log_probabilities = model.log_probabilities[level].astype("<f4")
        if level:
            starts = np.where(sizes_by_parent > 0, sizes_by_parent.cumsum() - sizes_by_parent, -1)
            parts.append(_pack_links(starts, is_24_bits=is_24_bits))
            parts.append(sizes_by_parent.astype(word_type).tobytes())
            parts.append(index.last_tokens(level).astype(word_type).tobytes())
        elif not is_backward:  # with any other value Julius's second pass often fails
            log_probabilities[model.vocabulary.index(SENTENCE_START)] = LOG_OF_ZERO
        parts.append(log_probabilities.tobytes())
        parts.append(struct.pack("<I", not is_top))
        if not is_top:
            parts.append(model.log_backoffs[level][has_slot].astype("<f4").tobytes())
        parts.append(struct.pack("<I", is_compact))
        if is_compact:
            parts.append(_pack_links(np.where(has_slot, has_slot.cumsum() - 1, -1), is_24_bits=True))
        sizes_by_parent = child_counts[has_slot]
    parts.append(struct.pack("<II", 0, 0))  # no extra forward bigram follows
    with atomic_file(path) as file:
        file.writelines(parts)


def _pack_header(model: NgramModel, counts: list[int], *, is_16_bits: bool, is_backward: bool) -> bytes:
    """Return all that comes before the levels: the text header, the counts and the vocabulary."""
    word_size = b"2byte(unsigned short)" if is_16_bits else b"4byte(int)"
    text = b"%s5\nword=%s byteorder=LE\nfrom kikitori\n" % (BINGRAM_SIGNATURE, word_size)
    names = "".join(f"{token}\0" for token in model.vocabulary).encode()
    bigrams_are_swapped = False
    fields = struct.pack(f"<IIB{len(counts)}II", len(counts), is_backward, bigrams_are_swapped, *counts, len(names))
    return text.ljust(_HEADER_BYTES) + fields + names


def _pack_links(links: Ints, *, is_24_bits: bool) -> bytes:
    if not is_24_bits:
        return links.astype("<i4").tobytes()
    links = np.where(links < 0, _NULL_LINK_24_BITS, links)
    return (links >> 16).astype("u1").tobytes() + links.astype("<u2").tobytes()
