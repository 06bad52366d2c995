"""Marking the words of a transcript that are names from a list."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from kikitori.names.biased_model import BiasedLm
from kikitori.transcript.hypothesis import Word, join_words

_MAX_WORDS_IN_A_NAME = 10


def mark_names(words: Sequence[Word], lm: BiasedLm) -> tuple[Word, ...]:
    """Give each name its slot and its full forms.

    A name that the language model knows anyway may come out as several ordinary words. Those become one.
    """
    marked = []
    position = 0
    while position < len(words):
        word = words[position]
        length = 1
        if word.slot:
            word = replace(word, full_forms=lm.full_forms(word.slot, word.text) or (word.text,))
        elif match := _longest_name(words[position : position + _MAX_WORDS_IN_A_NAME], lm):
            word, length = match
        marked.append(word)
        position += length
    return tuple(marked)


def _longest_name(words: Sequence[Word], lm: BiasedLm) -> tuple[Word, int] | None:
    """Return the longest name that `words` begin with, and how many of them it takes."""
    run = list(takewhile(lambda word: not word.slot and not word.is_punctuation, words))
    while run:
        text = join_words(word.text for word in run)
        if listed := lm.find(text):
            slot, full_forms = listed
            name = Word(
                text=text,
                reading="".join(word.reading for word in run),
                start=run[0].start,
                duration=run[-1].end - run[0].start,
                confidence=min(word.confidence for word in run),
                pos="名詞",
                slot=slot,
                full_forms=full_forms,
            )
            return name, len(run)
        run.pop()
    return None
