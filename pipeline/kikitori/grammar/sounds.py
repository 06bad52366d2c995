"""How the words of a grammar are said."""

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

LONGEST_WORD = 300


@lru_cache(maxsize=1 << 17)
def tokens_of(text: str) -> tuple[Token, ...]:
    return tuple(token for token in tokenize(text) if token != COMMA)


def phones_of(text: str, reading: str = "") -> tuple[str, ...]:
    """`reading` is kana as they are spelt or said, or Julius's phones. Without one, it is estimated."""
    if max(len(text), len(reading) // 4) > LONGEST_WORD:
        raise KikitoriError(f"a word may have {LONGEST_WORD} letters.", "Put spaces between the words.")
    if reading and reading.isascii():
        if stranger := next((own for own in reading.split() if own not in (*SPEECH_PHONES, *SILENCES)), None):
            cause = f'the reading "{reading}" contains {stranger}, which is neither kana nor a phone.'
            raise KikitoriError(cause, "Write the reading in kana, or leave it out to have it estimated.")
        phones = tuple(reading.split())
    else:
        phones = kana_to_phones(_as_said(text, reading))
    if not phones:
        cause = f'the reading "{reading}" has no sound.' if reading else f'the reading of "{text}" is not known.'
        raise KikitoriError(cause, "Give its reading in kana, as in 京都:きょうと.")
    return phones


def phones_in_context(texts: Sequence[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """How words are said in a row, where the tokeniser finds the same words: 場 is ジョー after 駐車."""
    found, start = {}, 0
    for token in tokens_of("".join(texts)):
        found[start, token.text] = token.reading
        start += len(token.text)
    for start, text in zip(accumulate(map(len, texts), initial=0), texts, strict=False):
        if phones := kana_to_phones(found.get((start, text), "")):
            yield text, phones


def reading_of(text: str, phones: tuple[str, ...]) -> str:
    """The plainest reading that `phones_of` turns into these phones."""
    for reading in ("", phones_to_kana(phones)):
        try:
            if phones_of(text, reading) == phones:
                return reading
        except KikitoriError:
            continue
    return " ".join(phones)


def _as_said(text: str, reading: str) -> str:
    tokens = tokens_of(text)
    estimate = "".join(token.reading for token in tokens) if all(token.reading for token in tokens) else ""
    if not reading:
        return estimate
    reading = re.sub(r"[\s・]", "", normalize(reading))
    kana_to_phones(reading)  # to refuse what is not kana
    said = "".join(token.reading for token in with_reading(tokens, reading)) if tokens else to_katakana(reading)
    return said if said == estimate or "ー" in reading else pronounce(text, said)
