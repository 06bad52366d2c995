"""One spelling for text that can be typed in several ways."""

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
    """NFKC, without invisible characters or thousands separators, and with 、 for every comma.

    >>> normalize("ﾊﾞｽは１，２００円，です")
    'バスは1200円、です'
    """
    # Line by line, since most lines need no change and that is quick to see.
    text = without_invisibles("\n".join([unicodedata.normalize("NFKC", line) for line in text.split("\n")]))
    if "," in text:
        text = _THOUSANDS.sub(lambda number: number[0].replace(",", ""), text).replace(",", "、")
    return text


def without_invisibles(text: str) -> str:
    return _INVISIBLE.sub("", text)


def split_sentences(text: str) -> list[str]:
    """The sentences of normalised text, without their final marks."""
    return [sentence for part in _SENTENCE_END.split(text) if (sentence := part.strip())]


def letters_and_digits(text: str) -> str:
    """What is left for character accuracy to count."""
    return "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c)[0] in "LN")


def to_katakana(text: str) -> str:
    return text.translate(_TO_KATAKANA)


def to_hiragana(text: str) -> str:
    return text.translate(_TO_HIRAGANA)
