"""What every decoder returns."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from kikitori.grammar.tree import Tree
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.text.numbers import as_digits, join_number
from kikitori.text.phones import kana_to_phones
from kikitori.text.token import COMMA, NUMERAL, OOV_POS
from kikitori.types import Seconds

# Latin words, and numbers that are not single digits, would run together.
_NEEDS_SPACE = re.compile(r"[A-Za-z] [A-Za-z]|[0-9]{2} [0-9]|[0-9] [0-9]{2}")


@dataclass(frozen=True, slots=True)
class Phone:
    """An aligned phone, timed from the start of its recording."""

    name: str
    start: Seconds
    duration: Seconds

    @property
    def end(self) -> Seconds:
        return self.start + self.duration


@dataclass(frozen=True, slots=True)
class Word:
    """A recognised word, timed from the start of its recording."""

    text: str
    reading: str
    """The pronunciation, in katakana. A comma has none."""
    start: Seconds
    duration: Seconds
    confidence: float
    """From 0 to 1."""
    pos: str = ""
    slot: str = ""
    """For a name from a list, the slot that it fills, or "name" where its list has none."""
    full_forms: tuple[str, ...] = ()
    """The names of that list that it may stand for, as the list writes them, the likeliest first."""
    _entries: tuple[Entry, ...] = field(default=(), compare=False, repr=False)
    """Those of the dictionary that it was put together from."""

    @property
    def end(self) -> Seconds:
        return self.start + self.duration


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """One transcript of a recording. Scores are log10."""

    words: tuple[Word, ...] = ()
    acoustic_score: float = 0.0
    lm_score: float = 0.0
    """Weighted, and with the word penalties, so that it adds to the acoustic score."""
    complete: bool = True
    """False if the search reached no end of a sentence, as in speech that is cut off. The words are its best so far."""
    phones: tuple[Phone, ...] = ()
    """Only forced alignment times these. They include silences and pauses, and so cover the whole recording."""
    matched: bool | None = None
    """With a grammar, whether any of its sentences was heard. Where none was, there are no words."""
    parse: tuple[Tree, ...] = ()
    """With a grammar: a tree for each sentence, or its partial trees if only learned pairs allow it."""

    @property
    def text(self) -> str:
        return join_words(word.text for word in self.words)

    @property
    def reading(self) -> str:
        return "".join(word.reading for word in self.words)

    @property
    def score(self) -> float:
        return self.acoustic_score + self.lm_score


def join_words(texts: Iterable[str]) -> str:
    return "".join(" " * bool(_NEEDS_SPACE.search(f"{a[-2:]} {b[:2]}")) + b for a, b in pairwise(["", *texts]))


def words_of_entry(entry: Entry, start: Seconds, end: Seconds, confidence: float) -> Iterator[Word]:
    """An entry that stands for several words shares its time out by their numbers of phones."""
    phones = entry.phones
    for token, size in entry.words():
        own, phones = Entry(token.key, token.text, phones[:size]) if entry.parts else entry, phones[size:]
        duration = (end - start) * size / len(entry.phones)
        if token.text:
            yield Word(token.text, token.reading, start, duration, confidence, token.pos, entry.slot, (), (own,))
        start, end = start + duration, end + duration


def entries_of(word: Word) -> tuple[Entry, ...]:
    """What the search heard. A mark or a name that was made afterwards stands for itself."""
    return word._entries or (Entry(word.slot or word.text, word.text, kana_to_phones(word.reading)),)


def inverse_normalize(spoken: Iterable[Word]) -> tuple[Word, ...]:
    """Put the pieces of each number or unknown word together, and keep commas only between words."""
    words: list[Word] = []
    for word in spoken:
        last = words[-1] if words else None
        if last and (joined := _as_one_word(last, word)):
            words[-1] = replace(
                last,
                text=joined,
                reading=last.reading + word.reading,
                duration=word.end - last.start,
                confidence=min(last.confidence, word.confidence),
                _entries=last._entries + word._entries,
            )
        elif word.text != COMMA.text or (last and last.text != COMMA.text):
            words.append(word)
    return tuple(words[:-1] if words and words[-1].text == COMMA.text else words)


def _as_one_word(first: Word, second: Word) -> str | None:
    if first.pos == second.pos == OOV_POS:
        return first.text + second.text
    if not first.pos == second.pos == NUMERAL or not (first.text.isascii() or second.text.isascii()):
        return None
    # The search takes each piece on its merits, but nobody writes 二十5.
    number, piece = as_digits(first.text), as_digits(second.text)
    return join_number(number, piece) if number and piece else None
