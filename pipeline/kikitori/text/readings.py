"""Sharing out the reading of a whole sentence among its words."""

import unicodedata
from collections.abc import Sequence

from rapidfuzz.distance import Levenshtein

from kikitori.text.normalize import to_katakana
from kikitori.text.phones import kana_to_phones, split_morae
from kikitori.text.token import Token

# A mora as it is pronounced, and how kana spelling may write it.
_SPELLINGS = {"ー": "アイウエオ", "ワ": "ハ", "エ": "ヘ", "オ": "ヲ", "ユ": "イ"}
_UNREAD = "?"


def with_reading(words: Sequence[Token], reading: str) -> list[Token]:
    """The words, read as `reading` says. That may be kana spelling (きょうは) or pronunciation (キョーワ).

    A word that gets no share of the reading is joined to its neighbour.
    """
    kana = "".join(filter(str.isalnum, to_katakana(unicodedata.normalize("NFKC", reading))))
    kana_to_phones(kana)  # to refuse what is not kana
    given = split_morae(kana)
    estimated = [(index, mora) for index, word in enumerate(words) for mora in split_morae(word.reading or _UNREAD)]
    shares = [""] * len(words)
    for step in Levenshtein.opcodes([mora for _, mora in estimated], given):
        for offset, mora in enumerate(given[step.dest_start : step.dest_end]):
            is_paired = step.tag != "insert"
            index, guess = estimated[min(step.src_start + offset * is_paired, len(estimated) - 1)]
            shares[index] += guess if is_paired and mora in _SPELLINGS.get(guess, "") else mora

    read: list[Token] = []
    for word, share in zip(words, shares, strict=True):
        if read and not (kana_to_phones(share) and kana_to_phones(read[-1].reading)):
            read[-1] = Token(read[-1].text + word.text, read[-1].pos, read[-1].reading + share)
        else:
            read.append(word._replace(reading=share))
    return read
