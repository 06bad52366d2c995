"""Choosing a model's words, and the readings of each."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.arrays import Floats, Ints
from kikitori.lm.dictionary import JULIUS_MAX_ENTRIES, Entry
from kikitori.lm.ngram import MARKERS, SENTENCE_END, SENTENCE_START, UNKNOWN_ID
from kikitori.text.phones import END_SILENCE, PAUSE, START_SILENCE, kana_to_phones
from kikitori.text.token import COMMA, Token
from kikitori.text.tokenizer import dictionary_readings

JULIUS_MAX_VOCABULARY = 65_000
# Julius reads lines of 800 bytes.
_LONGEST_WORD = 40
# What the dictionary's other readings weigh, beside 1 for all that the text shows. The tokeniser always reads a word
# the same way in the same context, so the text alone would miss many.
_UNSEEN_READING_WEIGHTS = (0.1, 0.04, 0.02)
_MAY_HAVE_OTHER_READINGS = re.compile("[々一-鿿]|^いう$")
_BOUNDARIES = [Entry(SENTENCE_START, "", (START_SILENCE,)), Entry(SENTENCE_END, "", (END_SILENCE,))]


@dataclass(frozen=True, slots=True)
class Vocabulary:
    tokens: list[str]
    """The markers, the comma, and then the words."""
    token_of_form: Ints
    frequencies: Floats

    @classmethod
    def select(cls, forms: Sequence[Token], frequencies: Floats, *, size: int) -> "Vocabulary":
        """The `size` commonest words that can be pronounced. The comma is always there: it is Julius's pause."""
        totals: dict[str, float] = defaultdict(float)
        for form, frequency in zip(forms, frequencies.tolist(), strict=True):
            if frequency and len(form.text) <= _LONGEST_WORD and kana_to_phones(form.reading):
                totals[form.key] += frequency
        chosen = sorted(totals, key=lambda key: (-totals[key], key))[:size]
        tokens = [*MARKERS, COMMA.key, *sorted(chosen)]
        numbers = {token: number for number, token in enumerate(tokens)}
        token_of_form = np.array([numbers.get(form.key, UNKNOWN_ID) for form in forms], np.int32)
        token_of_form[: len(MARKERS)] = range(len(MARKERS))
        return cls(tokens, token_of_form, np.bincount(token_of_form, frequencies, len(tokens)).astype(np.float64))

    @property
    def word_count(self) -> int:
        return len(self.tokens) - len(MARKERS) - 1


def build_dictionary(vocabulary: Vocabulary, forms: Sequence[Token], frequencies: Floats) -> list[Entry]:
    """Every word with its readings. While the words alone fit Julius, the least likely extra readings make way."""
    seen: dict[int, dict[tuple[str, ...], float]] = defaultdict(lambda: defaultdict(float))
    words: dict[int, Token] = {}
    for form, token, frequency in zip(forms, vocabulary.token_of_form.tolist(), frequencies.tolist(), strict=True):
        if token >= len(MARKERS) and frequency and (phones := kana_to_phones(form.reading)):
            seen[token][phones] += frequency
            words[token] = form
    readings = {token: _with_dictionary_readings(words[token], seen[token]) for token in sorted(words)}

    entries = [*_BOUNDARIES, Entry(COMMA.key, COMMA.text, (PAUSE,))]
    if vocabulary.word_count <= JULIUS_MAX_VOCABULARY:
        extras = [(-weight, token, phones) for token, own in readings.items() for phones, weight in [*own.items()][1:]]
        for _, token, phones in sorted(extras)[JULIUS_MAX_ENTRIES - len(entries) - len(readings) :]:
            del readings[token][phones]
    for token, own in readings.items():
        total = sum(own.values())
        entries += [
            Entry(words[token].key, words[token].text, p, math.log10(weight / total)) for p, weight in own.items()
        ]
    return entries


def _with_dictionary_readings(word: Token, seen: dict[tuple[str, ...], float]) -> dict[tuple[str, ...], float]:
    """Readings with their weights, the heaviest first."""
    weights, total = dict(seen), sum(seen.values())
    shares = iter(_UNSEEN_READING_WEIGHTS)
    for phones in other_pronunciations(word):
        if weights.get(phones, 0) < total * _UNSEEN_READING_WEIGHTS[-1] and (share := next(shares, None)):
            weights[phones] = weights.get(phones, 0) + share * total
    return dict(sorted(weights.items(), key=lambda pair: (-pair[1], pair[0])))


def other_pronunciations(word: Token) -> list[tuple[str, ...]]:
    """The dictionary's pronunciations of a word, whatever its context, the likeliest first."""
    if not _MAY_HAVE_OTHER_READINGS.search(word.text):
        return []
    return list(dict.fromkeys(filter(None, map(kana_to_phones, dictionary_readings(word.text, word.pos)))))
