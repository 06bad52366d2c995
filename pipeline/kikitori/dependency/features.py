"""The features of words and of links, and their vocabulary."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kikitori.dependency.tree import Node
from kikitori.types import Ints


class WordFeatures(NamedTuple):
    """The features of a word, each of which has a table of embeddings in the network."""

    form: str
    """Its text in NFKC, with 0 for each run of digits."""
    first_letter: str
    last_letter: str
    xpos: str
    group: str
    """The first two levels of `xpos`."""
    upos: str


FEATURES = WordFeatures._fields
UNKNOWN, ROOT = 0, 1
"""The ids that every feature reserves, for an unknown value and for the root."""
DISTANCES = np.array([1, 2, 3, 4, 6, 9, 14, 24])
"""The lengths, in words, at which the classes of a link's length begin."""
# How often a value of each feature must be seen to get an id.
_MIN_COUNTS = (3, 3, 3, 1, 1, 1)


@lru_cache(maxsize=1 << 16)
def features_of(text: str, xpos: str, upos: str) -> WordFeatures:
    """Extract the features of a word."""
    form = re.sub(r"\d+", "0", unicodedata.normalize("NFKC", text)).replace(",", "、")
    group = "-".join(xpos.split("-")[:2])
    return WordFeatures(form, form[:1], form[-1:], xpos, group, upos)


@lru_cache(maxsize=256)
def distance_classes(size: int) -> Ints:
    """Return the class of each link's length and direction, of shape (size, size + 1): by word, and by head.

    Head 0 is the root, and has the class 0.
    """
    offsets = np.arange(size)[None, :] - np.arange(size)[:, None]
    classes = 1 + np.searchsorted(DISTANCES, np.abs(offsets), "right")
    classes[offsets < 0] += len(DISTANCES) + 1
    return np.column_stack([np.zeros(size, np.int64), classes])


@dataclass(frozen=True)
class FeatureVocabulary:
    """The values of features, and the labels of links, that a network knows."""

    values: Sequence[Sequence[str]]
    """The values of each feature, by id. Those at `UNKNOWN` and `ROOT` are empty."""
    labels: Sequence[str]

    @classmethod
    def from_words(cls, words: Iterable[Node]) -> "FeatureVocabulary":
        """Collect the labels of a treebank's words, and the values that are frequent enough."""
        counters = [Counter[str]() for _ in FEATURES]
        labels = {"root"}
        for word in words:
            labels.add(word.label or "dep")
            for counter, value in zip(counters, features_of(word.text, word.xpos, word.upos), strict=True):
                counter[value] += 1
        values = []
        for counter, min_count in zip(counters, _MIN_COUNTS, strict=True):
            frequent = sorted(value for value, count in counter.items() if value and count >= min_count)
            values.append(["", "", *frequent])
        return cls(values, sorted(labels))

    @cached_property
    def _ids(self) -> list[dict[str, int]]:
        return [{value: index for index, value in enumerate(values) if value} for values in self.values]

    def encode(self, words: Sequence[Node]) -> Ints:
        """Return the ids of a sentence's features, of shape (words + 1, features). The first row is the root."""
        rows = [[ROOT] * len(FEATURES)]
        for word in words:
            features = features_of(word.text, word.xpos, word.upos)
            rows.append([ids.get(value, UNKNOWN) for ids, value in zip(self._ids, features, strict=True)])
        return np.array(rows)
