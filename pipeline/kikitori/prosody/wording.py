"""Where phrases begin, by the words alone: logistic regression on the words around each joint."""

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
_FIELDS = r"%m\t%f[0]\t%f[0]-%f[1]-%f[2]\t%f[5]\t%f[12]\t%f[23]\t%f[24]\n"
# Each names some traits of the words around a joint: -1 is the word before it, and 0 the word after.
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
    text: str = ""
    morae: int = 0
    pos: str = ""
    tag: str = ""
    form: str = ""
    origin: str = ""
    accent: str = ""
    """As the dictionary has it for the word alone, and `joining` is how it changes in a compound."""
    joining: str = ""


@dataclass(frozen=True, slots=True)
class WordingModel:
    weights: Floats

    def log_odds(self, words: Sequence[Token]) -> Floats:
        """That a phrase begins at each word."""
        return self.weights[joint_features(words)].sum(axis=1)


def traits_of(words: Sequence[Token]) -> list[Traits]:
    """Those of the morpheme that each word begins in, when they are analysed together."""
    lines = tagger(_FIELDS, r"%m\t%f[0]\t%f[0]-%f[1]\n").parse("".join(word.text for word in words)).split("\n")
    morphemes = [line.split("\t") for line in lines]
    ends, starts = np.cumsum([len(own[0]) for own in morphemes]), accumulate((len(w.text) for w in words), initial=0)
    places = np.searchsorted(ends, list(starts), "right").clip(max=len(ends) - 1)
    return [
        Traits(word.text, min(len(split_morae(word.reading)), 6), *morphemes[place][1:])
        for word, place in zip(words, places, strict=False)
    ]


def joint_features(words: Sequence[Token]) -> Ints:
    """A row of places in the table of weights, for the joint before each word."""
    traits = [Traits(), Traits(), *traits_of(words), Traits(), Traits()]
    rows = [
        [hashed(number, *[getattr(traits[at + by], name) for by, name in own]) for number, own in enumerate(_TEMPLATES)]
        for at in range(2, len(words) + 2)
    ]
    return np.array(rows, np.int64).reshape(-1, len(_TEMPLATES))


def hashed(*parts: object) -> int:
    return crc32(" ".join(map(str, parts)).encode()) % TABLE_SIZE
