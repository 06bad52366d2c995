"""Telephone, postal and room numbers, which are said digit by digit."""

from collections.abc import Container

from kikitori.text.token import DIGIT, NUMERAL, Token

DIGIT_STRING = "|".join(
    [
        r"[0-9]+(?:-[0-9]+){2,}",  # 03-1234-5678
        r"0[0-9]{1,4}(?:[-の][0-9]{2,4}(?![0-9])){1,2}",  # 03の1234の5678
        r"[0-9]{3}[-の](?:0[0-9]{3}|[0-9]{2}(?!00)[0-9]{2})(?![0-9年円])",  # 604-8571, but not a range such as 500-1000
        r"0[0-9]{2,}(?![0-9.])",  # 0312345678
        r"[1-9][0-9]?0[1-9](?=号室)",  # 305号室
    ]
)
"""A regular expression for the numbers whose form shows that they are no quantity."""
SEPARATOR = Token("の", DIGIT, "ノ")
"""The word that is said between two groups of digits, where a hyphen is written."""
DIGIT_READINGS = {
    "0": ("ゼロ", "マル", "レー"),
    "1": ("イチ",),
    "2": ("ニ", "ニー"),
    "3": ("サン",),
    "4": ("ヨン",),
    "5": ("ゴ", "ゴー"),
    "6": ("ロク",),
    "7": ("ナナ", "シチ"),
    "8": ("ハチ",),
    "9": ("キュー",),
}
"""The ways to say each digit of a string, the plainest first."""


def read_digit_string(text: str) -> list[Token]:
    """Return a token for each digit and each の. A hyphen gives none, since it may be said as a pause or not at all.

    >>> [token.reading for token in read_digit_string("03の12-4")]
    ['ゼロ', 'サン', 'ノ', 'イチ', 'ニ', 'ヨン']
    """
    return [
        SEPARATOR if character == SEPARATOR.text else Token(character, DIGIT, DIGIT_READINGS[character][0])
        for character in text.replace("-", "")
    ]


def known_form(token: Token, vocabulary: Container[str]) -> Token:
    """Return a token of a digit string as an ordinary word if a model lacks it, as those of earlier releases do."""
    if token.pos != DIGIT or token.key in vocabulary:
        return token
    return token._replace(pos="助詞" if token.text == SEPARATOR.text else NUMERAL)
