"""Alignment of the reading of a whole sentence with its words."""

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
    """Give each word its share of `reading`, which may be kana spelling (きょうは) or pronunciation (キョーワ).

    A word that gets no share of the reading is joined to its neighbour.
    """
    kana = "".join(filter(str.isalnum, to_katakana(unicodedata.normalize("NFKC", reading))))
    kana_to_phones(kana)  # to refuse what is not kana
    read_words: list[Token] = []
    for word, share in zip(words, _split_reading(words, kana), strict=True):
        if read_words and not (kana_to_phones(share) and kana_to_phones(read_words[-1].reading)):
            previous = read_words[-1]
            read_words[-1] = Token(previous.text + word.text, previous.pos, previous.reading + share)
        else:
            read_words.append(word._replace(reading=share))
    return read_words


def _split_reading(words: Sequence[Token], kana: str) -> list[str]:
    """Split `kana` among the words, by aligning its morae with those of their estimated readings."""
    given = split_morae(kana)
    estimated = [(index, mora) for index, word in enumerate(words) for mora in split_morae(word.reading or _UNREAD)]
    shares = [""] * len(words)
    for edit in Levenshtein.opcodes([mora for _, mora in estimated], given):
        is_paired = edit.tag != "insert"
        for offset, mora in enumerate(given[edit.dest_start : edit.dest_end]):
            position = edit.src_start + offset if is_paired else edit.src_start
            index, estimate = estimated[min(position, len(estimated) - 1)]
            spells_estimate = is_paired and mora in _SPELLINGS.get(estimate, "")
            shares[index] += estimate if spells_estimate else mora
    return shares
