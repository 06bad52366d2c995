"""Inverse text normalisation (ITN): from the tokens of the language model to words as people write them.

Decoders apply this to each hypothesis, ahead of the post-processors, because rescorers read the written text.
"""

from collections.abc import Iterable
from dataclasses import replace

from kikitori.text.numbers import as_digits, join_number
from kikitori.text.token import COMMA, NUMERAL, OOV_POS
from kikitori.transcript.hypothesis import Word


def inverse_normalize(spoken: Iterable[Word]) -> tuple[Word, ...]:
    """Join the tokens of each number and the syllables of each OOV word, and keep commas only between words."""
    words: list[Word] = []
    for word in spoken:
        previous = words[-1] if words else None
        if previous and (text := _merged_text(previous, word)):
            words[-1] = replace(
                previous,
                text=text,
                reading=previous.reading + word.reading,
                duration=word.end - previous.start,
                confidence=min(previous.confidence, word.confidence),
                _entries=previous._entries + word._entries,
            )
        elif word.text != COMMA.text or (previous and previous.text != COMMA.text):
            words.append(word)
    if words and words[-1].text == COMMA.text:
        words.pop()
    return tuple(words)


def _merged_text(left: Word, right: Word) -> str | None:
    if left.pos == right.pos == OOV_POS:
        return left.text + right.text
    if not left.pos == right.pos == NUMERAL or not (left.text.isascii() or right.text.isascii()):
        return None
    # The search chooses the spelling of each token by itself, but nobody writes 二十5.
    number = as_digits(left.text)
    addition = as_digits(right.text)
    return join_number(number, addition) if number and addition else None
