"""Prediction of phrase boundaries from the text alone: logistic regression on the words around each junction."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple
from zlib import crc32

import numpy as np

from kikitori.text.mecab import tagger
from kikitori.text.phones import split_morae
from kikitori.text.token import Token
from kikitori.types import Floats, Ints

TABLE_SIZE = 1 << 17
# The surface, and then the fields of `Traits` from `pos` on.
_KNOWN_FIELDS = r"%m\t%f[0]\t%f[0]-%f[1]-%f[2]\t%f[5]\t%f[12]\t%f[23]\t%f[24]\n"
_UNKNOWN_FIELDS = r"%m\t%f[0]\t%f[0]-%f[1]\n"
_MAX_MORAE = 6
_WINDOW = 2
# Each names some traits of the words around a junction: -1 is the word before it, and 0 the word after.
_TEMPLATES = [
    [(int(part.partition(":")[0]), part.partition(":")[2]) for part in template.split()]
    for template in """-1:text, 0:text, -2:text, 1:text, -1:text 0:text, -2:text -1:text 0:text, -1:text 0:text 1:text,
    -1:tag, 0:tag, -1:tag 0:tag, -1:text 0:tag, -1:tag 0:text, -1:pos 0:pos, -1:tag -1:form 0:tag,
    -2:tag -1:tag 0:tag, -1:tag 0:tag 1:tag, -2:pos -1:pos 0:pos 1:pos, -2:tag -1:text 0:pos, -1:pos 0:text 1:text,
    -1:pos 0:pos -1:morae 0:morae, -1:tag 0:tag 0:morae, -1:tag 0:tag -1:morae, -1:pos 0:pos -1:origin 0:origin,
    -1:pos 0:pos -1:accent 0:accent, -1:pos 0:pos 0:joining, -2:accent -1:text 0:pos, -2:accent -1:pos 0:text,
    -1:accent 0:text, -2:accent -2:morae -1:pos 0:pos 0:morae, -1:pos 0:pos 1:pos 2:pos""".split(",")
]


class Traits(NamedTuple):
    """The traits of a word that features are made of. The defaults stand for the padding beyond the text."""

    text: str = ""
    morae: int = 0
    pos: str = ""
    tag: str = ""
    """Its part of speech with two subtypes."""
    form: str = ""
    """Its inflected form."""
    origin: str = ""
    accent: str = ""
    """The accent type that the dictionary gives the word alone."""
    joining: str = ""
    """The rule by which its accent changes in a compound."""


@dataclass(frozen=True, slots=True)
class WordingModel:
    """A logistic regression on `TABLE_SIZE` hashed features."""

    weights: Floats

    def log_odds(self, words: Sequence[Token]) -> Floats:
        """Return the log odds that a phrase begins at each word."""
        return self.weights[junction_features(words)].sum(axis=1)


def traits_of(words: Sequence[Token]) -> list[Traits]:
    """Return each word's traits, from the morpheme that it begins in when all the words are analysed together."""
    analysis = tagger(_KNOWN_FIELDS, _UNKNOWN_FIELDS).parse("".join(word.text for word in words))
    morphemes = [line.split("\t") for line in analysis.split("\n")]
    morpheme_ends = np.cumsum([len(fields[0]) for fields in morphemes])
    word_starts = list(accumulate((len(word.text) for word in words), initial=0))
    indices = np.searchsorted(morpheme_ends, word_starts, "right").clip(max=len(morphemes) - 1)
    return [
        Traits(word.text, min(len(split_morae(word.reading)), _MAX_MORAE), *morphemes[index][1:])
        for word, index in zip(words, indices, strict=False)
    ]


def junction_features(words: Sequence[Token]) -> Ints:
    """Return the hashed features of the junction before each word, of shape (words, templates)."""
    padding = [Traits()] * _WINDOW
    traits = [*padding, *traits_of(words), *padding]
    rows = [
        [
            hash_feature(number, *[getattr(traits[index + offset], name) for offset, name in template])
            for number, template in enumerate(_TEMPLATES)
        ]
        for index in range(_WINDOW, len(words) + _WINDOW)
    ]
    return np.array(rows, np.int64).reshape(-1, len(_TEMPLATES))


def hash_feature(*parts: object) -> int:
    """Return the index of a feature in the table of weights."""
    return crc32(" ".join(map(str, parts)).encode()) % TABLE_SIZE
