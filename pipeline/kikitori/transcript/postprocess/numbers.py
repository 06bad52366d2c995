"""Inverse text normalisation (ITN): from the tokens of the language model to words as people write them.

Decoders apply this to each hypothesis, ahead of the post-processors, because rescorers read the written text.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from kikitori.text.digit_strings import SEPARATOR
from kikitori.text.numbers import as_digits, join_number
from kikitori.text.token import COMMA, DIGIT, NUMERAL, OOV_POS
from kikitori.transcript.hypothesis import Word

# A pause does not end a telephone or postal number. It does end others, as in 305、306号室.
_SPANS_PAUSES = re.compile("0[0-9]{8,10}|[0-9]{7}")


def inverse_normalize(spoken: Iterable[Word]) -> tuple[Word, ...]:
    """Join the tokens of each number and the syllables of each OOV word, and keep commas only between words."""
    words: list[Word] = []
    for word in spoken:
        previous = words[-1] if words else None
        if previous and (text := _merged_text(previous, word)):
            words[-1] = _join([previous, word], text)
        elif word.text != COMMA.text or (previous and previous.text != COMMA.text):
            words.append(word)
    if words and words[-1].text == COMMA.text:
        words.pop()
    return tuple(_join_digit_strings(words))


def _join(words: Sequence[Word], text: str) -> Word:
    return replace(
        words[0],
        text=text,
        reading="".join(word.reading for word in words),
        duration=words[-1].end - words[0].start,
        confidence=min(word.confidence for word in words),
        _entries=tuple(entry for word in words for entry in word._entries),
    )


def _join_digit_strings(words: Iterable[Word]) -> Iterator[Word]:
    """Make one numeral of each string of digits, with a hyphen for each の inside it."""
    for is_run, group in groupby(words, lambda word: word.pos == DIGIT or word.text == COMMA.text):
        run = list(group)
        if not is_run:
            yield from run
            continue
        # Each word of a run is one character, so a match in the text is a slice of the run.
        text = "".join(word.text[:1] for word in run)
        spans_pauses = _SPANS_PAUSES.fullmatch(re.sub("[^0-9]", "", text))
        pattern = "[0-9](?:、?の?、?[0-9])*|." if spans_pauses else "[0-9](?:(?:の、?)?[0-9])*|."
        for match in re.finditer(pattern, text):
            pieces = [word for word in run[match.start() : match.end()] if word.text != COMMA.text]
            if match[0][0].isdecimal():
                written = "".join(word.text for word in pieces).replace(SEPARATOR.text, "-")
                yield replace(_join(pieces, written), pos=NUMERAL)
            else:
                yield replace(pieces[0], pos="助詞") if match[0] == SEPARATOR.text else run[match.start()]


def _merged_text(left: Word, right: Word) -> str | None:
    if left.pos == right.pos == OOV_POS:
        return left.text + right.text
    if not left.pos == right.pos == NUMERAL or not (left.text.isascii() or right.text.isascii()):
        return None
    # The search chooses the spelling of each token by itself, but nobody writes 二十5.
    number = as_digits(left.text)
    addition = as_digits(right.text)
    return join_number(number, addition) if number and addition else None
