"""What the network sees of a word."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kikitori.dependency.tree import Node
from kikitori.types import Ints

FEATURES = ("form", "first", "last", "xpos", "group", "upos")
UNKNOWN, ROOT = 0, 1
DISTANCES = np.array([1, 2, 3, 4, 6, 9, 14, 24])
"""Where the classes of a link's length begin."""


@lru_cache(maxsize=1 << 16)
def features_of(text: str, xpos: str, upos: str) -> tuple[str, ...]:
    form = re.sub(r"\d+", "0", unicodedata.normalize("NFKC", text)).replace(",", "、")
    return form, form[:1], form[-1:], xpos, "-".join(xpos.split("-")[:2]), upos


@lru_cache(maxsize=256)
def distance_classes(size: int) -> Ints:
    """By word and head, where head 0 is the root and has the class 0."""
    offsets = np.arange(size)[None, :] - np.arange(size)[:, None]
    classes = 1 + np.searchsorted(DISTANCES, np.abs(offsets), "right") + (len(DISTANCES) + 1) * (offsets < 0)
    return np.column_stack([np.zeros(size, np.int64), classes])


@dataclass(frozen=True)
class FeatureVocabulary:
    values: Sequence[Sequence[str]]
    """Of each feature. The first two places of each are for an unknown value and for the root."""
    labels: Sequence[str]

    @classmethod
    def from_words(cls, words: Iterable[Node]) -> "FeatureVocabulary":
        counts, labels = [Counter[str]() for _ in FEATURES], {"root"}
        for word in words:
            labels.add(word.label or "dep")
            for own, value in zip(counts, features_of(word.text, word.xpos, word.upos), strict=True):
                own[value] += 1
        least = [3, 3, 3, 1, 1, 1]
        values = [sorted(v for v, n in own.items() if v and n >= at) for own, at in zip(counts, least, strict=True)]
        return cls([["", "", *own] for own in values], sorted(labels))

    @cached_property
    def _numbers(self) -> list[dict[str, int]]:
        return [{value: number for number, value in enumerate(own) if value} for own in self.values]

    def encode(self, words: Sequence[Node]) -> Ints:
        """The root, and then a row for each word."""
        rows = (zip(self._numbers, features_of(own.text, own.xpos, own.upos), strict=True) for own in words)
        return np.array([[ROOT] * len(FEATURES), *([known.get(own, UNKNOWN) for known, own in row] for row in rows)])
