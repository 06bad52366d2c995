"""The unit that text is split into."""

from typing import NamedTuple

from kikitori.errors import KikitoriError

NUMERAL = "数詞"
"""Numerals get a part of speech of their own, since they behave unlike other nouns."""
SYMBOL = "補助記号"
DEPENDENT = ("助詞", "助動詞", "接尾辞", SYMBOL)
"""The parts of speech that cannot begin a phrase."""
OOV_POS = "未知語"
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
LONGEST_SLOT = 32


def slot_token(slot: str) -> Token:
    """A place for any name of a list. No word has braces, since the tokeniser drops them."""
    return Token(f"{{{slot}}}", "名詞", "")


def slot_of(key: str) -> str:
    """Empty for the token of a word."""
    return key[1:].partition("}")[0] if key.startswith("{") and key.endswith("}+名詞") else ""


def check_slot(slot: str) -> str:
    if not slot.isidentifier() or len(slot) > LONGEST_SLOT:
        cure = f"Use up to {LONGEST_SLOT} letters, digits and _, beginning with a letter, as in stop."
        raise KikitoriError(f'"{slot}" cannot name a slot.', cure)
    return slot
