"""The pronunciations of a grammar's words."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate

from kikitori.errors import KikitoriError
from kikitori.names.morphemes import pronounce
from kikitori.text.normalize import normalize, to_katakana
from kikitori.text.phones import SILENCES, SPEECH_PHONES, kana_to_phones, phones_to_kana
from kikitori.text.readings import with_reading
from kikitori.text.token import COMMA, Token
from kikitori.text.tokenizer import tokenize

MAX_WORD_LENGTH = 300
# A reading takes more characters than its word, above all when it is written in phones.
_READING_CHARACTERS_PER_LETTER = 4


@lru_cache(maxsize=1 << 17)
def tokenize_words(text: str) -> tuple[Token, ...]:
    """Tokenise a text, leaving out its commas."""
    return tuple(token for token in tokenize(text) if token != COMMA)


def phones_of(text: str, reading: str = "") -> tuple[str, ...]:
    """Return the phones of a word.

    `reading` is kana, as spelt or as pronounced, or Julius's phones. Without one, the reading is estimated.
    """
    if max(len(text), len(reading) // _READING_CHARACTERS_PER_LETTER) > MAX_WORD_LENGTH:
        raise KikitoriError(f"a word may have {MAX_WORD_LENGTH} letters.", "Put spaces between the words.")
    if reading and reading.isascii():
        phones = tuple(reading.split())
        for phone in phones:
            if phone not in SPEECH_PHONES and phone not in SILENCES:
                cause = f'the reading "{reading}" contains {phone}, which is neither kana nor a phone.'
                raise KikitoriError(cause, "Write the reading in kana, or leave it out to have it estimated.")
    else:
        phones = kana_to_phones(_spoken_kana(text, reading))
    if not phones:
        cause = f'the reading "{reading}" has no sound.' if reading else f'the reading of "{text}" is not known.'
        raise KikitoriError(cause, "Give its reading in kana, as in 京都:きょうと.")
    return phones


def phones_in_context(texts: Sequence[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield consecutive words with the phones that they have together: 場 is ジョー after 駐車.

    A word is left out unless the tokeniser finds that same word in the joined text.
    """
    readings = {}
    offset = 0
    for token in tokenize_words("".join(texts)):
        readings[offset, token.text] = token.reading
        offset += len(token.text)
    offsets = accumulate(map(len, texts), initial=0)
    for offset, text in zip(offsets, texts, strict=False):
        if phones := kana_to_phones(readings.get((offset, text), "")):
            yield text, phones


def reading_of(text: str, phones: tuple[str, ...]) -> str:
    """Return the plainest reading that `phones_of` turns into these phones: none, kana, or the phones themselves."""
    for reading in ("", phones_to_kana(phones)):
        try:
            if phones_of(text, reading) == phones:
                return reading
        except KikitoriError:
            continue
    return " ".join(phones)


def _spoken_kana(text: str, reading: str) -> str:
    """Return a word's katakana as it is pronounced, or the empty string if that is unknown."""
    tokens = tokenize_words(text)
    estimate = "".join(token.reading for token in tokens) if all(token.reading for token in tokens) else ""
    if not reading:
        return estimate
    reading = re.sub(r"[\s・]", "", normalize(reading))
    kana_to_phones(reading)  # to refuse what is not kana
    kana = "".join(token.reading for token in with_reading(tokens, reading)) if tokens else to_katakana(reading)
    is_as_pronounced = kana == estimate or "ー" in reading
    return kana if is_as_pronounced else pronounce(text, kana)
