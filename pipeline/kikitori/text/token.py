"""The unit that text is split into."""

from typing import NamedTuple

NUMERAL = "数詞"
"""Numerals get a part of speech of their own, since they behave unlike other nouns."""
SYMBOL = "補助記号"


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
