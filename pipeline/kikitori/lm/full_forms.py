"""The lookup from a spoken form, such as an abbreviation, to the full names that it may stand for."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import xxhash

from kikitori.storage.cache import Arrays, pack_json, unpack_json


class FullForms:
    """A map from texts to full names, kept as sorted hashes so that a large list costs nothing to load."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays

    @classmethod
    def build(cls, names_of: Mapping[str, Sequence[str]], is_distinct: Mapping[str, bool]) -> "FullForms":
        """Index each text's names, which come with the likeliest first. A distinct text is no ordinary word."""
        texts = list(names_of)
        keys = np.array([_hash(text) for text in texts], np.uint64)
        order = np.argsort(keys)
        name_ids: dict[str, int] = {}
        ids_by_text = [
            [name_ids.setdefault(name, len(name_ids)) for name in names_of[texts[index]]] for index in order.tolist()
        ]
        arrays = {
            "form keys": keys[order],
            "form is distinct": np.array([is_distinct.get(text, False) for text in texts], bool)[order],
            "form firsts": np.cumsum([0, *map(len, ids_by_text)]),
            "form names": np.array([name_id for ids in ids_by_text for name_id in ids], np.int32),
            "names": pack_json(list(name_ids)),
        }
        return cls(arrays)

    def lookup(self, text: str, *, only_distinct: bool = False) -> tuple[str, ...]:
        """Return the names that a text may stand for, the likeliest first."""
        keys = self.arrays["form keys"]
        key = np.uint64(_hash(text))
        position = int(keys.searchsorted(key))
        if position == len(keys) or keys[position] != key:
            return ()
        if only_distinct and not self.arrays["form is distinct"][position]:
            return ()
        start, end = self.arrays["form firsts"][position : position + 2]
        return tuple(self._names[name_id] for name_id in self.arrays["form names"][start:end].tolist())

    def rows(self, texts: Sequence[str]) -> Iterator[tuple[str, str]]:
        """Yield each different text with each of its names."""
        return ((text, name) for text in dict.fromkeys(texts) for name in self.lookup(text))

    @cached_property
    def _names(self) -> list[str]:
        return unpack_json(self.arrays["names"])


def _hash(text: str) -> int:
    return xxhash.xxh3_64_intdigest(text.encode())
