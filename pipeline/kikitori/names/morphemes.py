"""A name as the dictionary's words, and the readings that the dictionary allows each."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from kikitori.text.counters import join_counter
from kikitori.text.mecab import tagger
from kikitori.text.normalize import to_katakana
from kikitori.text.phones import is_kana, lengthen_vowels
from kikitori.text.token import NUMERAL, Token
from kikitori.text.tokenizer import tokenize

LATIN, UNKNOWN = "latin", "?"
_RUN = re.compile(r"([\W_]*?)(?:([0-9]+(?:\.[0-9]+)?|[A-Za-z]+|[%&])|([^\W0-9A-Za-z_]+))")
_KNOWN, _NOT_KNOWN = r"%m\t%f[0]-%f[1]-%f[2]\t%f[17]\t%f[9]\n", r"%m\t?\t\t\n"
_VOICED = dict(zip("カキクケコサシスセソタチツテトハヒフヘホ", "ガギグゲゴザジズゼゾダヂヅデドバビブベボ", strict=True))
_LONGEST_COMPOSED, _MAX_COMPOSED = 4, 200


class Morpheme(NamedTuple):
    """A word of a name."""

    text: str
    kana: str
    """Its reading in katakana, as that is spelt: キョウト. Empty if it is not known."""
    kind: str
    """Its part of speech, such as 名詞-固有名詞-地名."""
    gap: str = ""
    """The spaces and marks between it and the word before."""

    @property
    def is_proper(self) -> bool:
        return self.kind.startswith("名詞-固有名詞") or self.kind in (LATIN, UNKNOWN)

    @property
    def is_numeral(self) -> bool:
        return NUMERAL in self.kind


def analyse(text: str) -> list[Morpheme]:
    """MeCab's best guess. A number in digits, or a Latin word, is one piece."""
    pieces: list[Morpheme] = []
    for gap, spelled, japanese in _RUN.findall(unicodedata.normalize("NFKC", text)):
        own = list(_japanese_pieces(japanese)) if japanese else [_spelled_piece(spelled)]
        pieces += [own[0]._replace(gap=gap), *own[1:]] if gap else own
    for index in range(len(pieces) - 1):
        if pieces[index].is_numeral and "助数詞" in pieces[index + 1].kind and pieces[index + 1].kana:
            pair = pieces[index : index + 2]
            alone = not (index and pieces[index - 1].is_numeral)
            tokens = join_counter(*(Token(p.text, "", pronounce(p.text, p.kana)) for p in pair), stands_alone=alone)
            for place, (piece, token) in enumerate(zip(pair, tokens, strict=True), index):
                if token.reading != pronounce(piece.text, piece.kana):
                    pieces[place] = piece._replace(kana=token.reading)
    return pieces


def merged(pieces: list[Morpheme], kana: str | None = None) -> Morpheme:
    if len(pieces) == 1:
        return pieces[0] if kana is None or kana == pieces[0].kana else pieces[0]._replace(kana=kana)
    return Morpheme(text_of(pieces), kana_of(pieces) if kana is None else kana, UNKNOWN, pieces[0].gap)


def text_of(pieces: Iterable[Morpheme]) -> str:
    return "".join([piece.text for piece in pieces])


def kana_of(pieces: Iterable[Morpheme]) -> str:
    return "".join([piece.kana for piece in pieces])


@lru_cache(maxsize=1 << 17)
def pronounce(text: str, kana: str) -> str:
    """The dictionary knows that 井上 has no long vowel. For a word that it lacks, spelling is all there is to go by."""
    if (lengthened := lengthen_vowels(kana)) == kana and kana not in ("ハ", "ヘ") and not kana.endswith("チハ"):
        return kana
    return _dictionary(text).get(kana, lengthened)


@lru_cache(maxsize=1 << 17)
def possible_readings(text: str) -> frozenset[str]:
    """The dictionary's, as they are spelt and as they are said, with the changes that a compound brings."""
    known = _dictionary(text)
    readings = {*known, *known.values(), *([to_katakana(text)] if is_kana(text) else [])}
    readings |= {own[:-1] + "ッ" for own in readings if own[-1] in "チツクキ" and len(own) > 1}
    readings |= {_VOICED[own[0]] + own[1:] for own in readings if own[0] in _VOICED}
    return frozenset(readings)


@lru_cache(maxsize=1 << 15)
def composed_readings(text: str) -> frozenset[str]:
    """Those that a short word could have, character by character."""
    readings = {""}
    for character in text:
        readings = {before + own for before in readings for own in possible_readings(character)}
        if len(text) > _LONGEST_COMPOSED or len(readings) > _MAX_COMPOSED:
            return frozenset()
    return frozenset(readings)


@lru_cache(maxsize=1 << 17)
def _dictionary(text: str) -> dict[str, str]:
    """The pronunciation of each reading of this word."""
    found: dict[str, str] = {}
    for line in tagger(r"%m\t%f[17]\t%f[9]\n", "\\e", "--all-morphs").parse(text).split("\n"):
        word, kana, sound = [*line.split("\t"), "", ""][:3]  # the last line has lost its empty fields
        if word == text and is_kana(kana) and is_kana(sound):
            found.setdefault(kana, sound)
    return found


def _japanese_pieces(text: str) -> Iterator[Morpheme]:
    return map(_piece, tagger(_KNOWN, _NOT_KNOWN).parse(text).split("\n"))


@lru_cache(maxsize=1 << 17)
def _piece(line: str) -> Morpheme:
    text, kind, kana = [*line.split("\t"), ""][:3]
    if is_kana(text) and text not in "ヶケヵ":
        kana = to_katakana(text)
    elif not is_kana(kana):
        firsts = [to_katakana(own) if is_kana(own) else next(iter(_dictionary(own)), "") for own in text]
        kana = "".join(firsts) if all(firsts) else ""
    return Morpheme(text, kana, kind.rstrip("-"))


def _spelled_piece(text: str) -> Morpheme:
    kana = "".join(token.reading for token in tokenize(text))
    return Morpheme(text, kana, f"名詞-{NUMERAL}" if text[0].isdigit() else LATIN)
