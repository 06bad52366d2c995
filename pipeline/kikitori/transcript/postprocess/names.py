"""Saying which words of a transcript are names, and of what."""

from collections.abc import Sequence
from dataclasses import replace

from kikitori.names.biased_model import BiasedLm
from kikitori.transcript.hypothesis import Word, join_words

_MAX_WORDS_IN_A_NAME = 10


def mark_names(words: Sequence[Word], model: BiasedLm) -> tuple[Word, ...]:
    """A name that the language model knows anyway may come out in its own words. Those become one, and are marked."""
    marked, first = list[Word](), 0
    while first < len(words):
        word, end = words[first], first + 1
        if word.slot:
            word = replace(word, full_forms=model.full_forms(word.slot, word.text) or (word.text,))
        elif word.reading:
            for count in range(_unmarked(words[first : first + _MAX_WORDS_IN_A_NAME]), 0, -1):
                run = words[first : first + count]
                if found := model.find(text := join_words(own.text for own in run)):
                    reading, confidence = "".join(own.reading for own in run), min(own.confidence for own in run)
                    word = Word(text, reading, word.start, run[-1].end - word.start, confidence, "名詞", *found)
                    end = first + count
                    break
        marked.append(word)
        first = end
    return tuple(marked)


def _unmarked(words: Sequence[Word]) -> int:
    return next((index for index, word in enumerate(words) if word.slot or not word.reading), len(words))
