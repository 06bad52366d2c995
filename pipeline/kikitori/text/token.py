"""The unit that text is split into."""

from typing import NamedTuple

NUMERAL = "数詞"
"""Numerals get a part of speech of their own, since they behave unlike other nouns."""
SYMBOL = "補助記号"
DEPENDENT = ("助詞", "助動詞", "接尾辞", SYMBOL)
"""The parts of speech that cannot begin a phrase."""
SPELT = "未知語"
"""That of the syllables with which a model spells out, in katakana, a word that it does not know."""


class Token(NamedTuple):
    """A word as written, its part of speech, and its pronunciation in katakana (empty when there is none)."""

    text: str
    pos: str
    reading: str

    @property
    def key(self) -> str:
        """How a language model spells the word."""
        return f"{self.text}+{self.pos}"


COMMA = Token("、", SYMBOL, "")
