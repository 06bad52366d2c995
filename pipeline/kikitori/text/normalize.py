"""Text normalisation: one spelling for text that can be typed in several ways."""

import re
import unicodedata

_INVISIBLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\xad\u200b-\u200f\u2028-\u202e\u2060\ufe00-\ufe0f\ufeff\ud800-\udfff]"
)
_THOUSANDS = re.compile(r"(?<![0-9,.])[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])")
# A full stop between two letters or digits ends nothing.
_SENTENCE_END = re.compile(r"[。!?\n.](?!(?<=[0-9A-Za-z]\.)[0-9A-Za-z])")
_TO_KATAKANA = {code: code + 0x60 for code in [*range(ord("ぁ"), ord("ゖ") + 1), ord("ゝ"), ord("ゞ")]}
_TO_HIRAGANA = {katakana: hiragana for hiragana, katakana in _TO_KATAKANA.items()}


def normalize(text: str) -> str:
    """Return the text in NFKC, without invisible characters or thousands separators, and with 、 for every comma.

    >>> normalize("ﾊﾞｽは１，２００円，です")
    'バスは1200円、です'
    """
    # Line by line, since most lines need no change and that is quick to see.
    text = without_invisibles("\n".join([unicodedata.normalize("NFKC", line) for line in text.split("\n")]))
    if "," in text:
        text = _THOUSANDS.sub(lambda number: number[0].replace(",", ""), text).replace(",", "、")
    return text


def without_invisibles(text: str) -> str:
    """Remove control characters but tabs and line feeds, zero-width marks, variation selectors and surrogates."""
    return _INVISIBLE.sub("", text)


def split_sentences(text: str) -> list[str]:
    """Split normalised text into sentences, without their final marks."""
    return [sentence for part in _SENTENCE_END.split(text) if (sentence := part.strip())]


def letters_and_digits(text: str) -> str:
    """Return only the letters and digits, in NFKC. These are what the character error rate counts."""
    return "".join(letter for letter in unicodedata.normalize("NFKC", text) if unicodedata.category(letter)[0] in "LN")


def to_katakana(text: str) -> str:
    return text.translate(_TO_KATAKANA)


def to_hiragana(text: str) -> str:
    return text.translate(_TO_HIRAGANA)
