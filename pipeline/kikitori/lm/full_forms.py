"""From what was said to the names that it may stand for."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import xxhash

from kikitori.storage.cache import Arrays, pack_json, unpack_json


class FullForms:
    """Sorted hashes of the texts, so that a large list costs nothing to load."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays

    @classmethod
    def build(cls, names_of: Mapping[str, Sequence[str]], is_distinct: Mapping[str, bool]) -> "FullForms":
        """The names of each text come with the likeliest first. A distinct text is no ordinary word."""
        keys = np.array([_key(text) for text in names_of], np.uint64)
        order, texts, numbers = np.argsort(keys), list(names_of), dict[str, int]()
        lists = [[numbers.setdefault(name, len(numbers)) for name in names_of[texts[i]]] for i in order.tolist()]
        arrays = {
            "form keys": keys[order],
            "form is distinct": np.array([is_distinct.get(text, False) for text in texts], bool)[order],
            "form firsts": np.cumsum([0, *map(len, lists)]),
            "form names": np.array([number for own in lists for number in own], np.int32),
            "names": pack_json(list(numbers)),
        }
        return cls(arrays)

    def of(self, text: str, *, only_distinct: bool = False) -> tuple[str, ...]:
        keys, key = self.arrays["form keys"], np.uint64(_key(text))
        place = int(keys.searchsorted(key))
        if place == len(keys) or keys[place] != key or (only_distinct and not self.arrays["form is distinct"][place]):
            return ()
        first, end = self.arrays["form firsts"][place : place + 2]
        return tuple(self._names[number] for number in self.arrays["form names"][first:end].tolist())

    def rows(self, texts: Sequence[str]) -> Iterator[tuple[str, str]]:
        return ((text, name) for text in dict.fromkeys(texts) for name in self.of(text))

    @cached_property
    def _names(self) -> list[str]:
        return unpack_json(self.arrays["names"])


def _key(text: str) -> int:
    return xxhash.xxh3_64_intdigest(text.encode())
