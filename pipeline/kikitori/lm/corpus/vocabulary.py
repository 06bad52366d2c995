"""Choosing a model's words, and the readings of each."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES, Entry
from kikitori.lm.ngram.model import MARKERS, SENTENCE_END, SENTENCE_START, UNKNOWN_ID
from kikitori.text.phones import END_SILENCE, PAUSE, START_SILENCE, kana_to_phones
from kikitori.text.token import COMMA, OOV_POS, Token, slot_of
from kikitori.text.tokenizer import dictionary_readings
from kikitori.types import Flags, Floats, Ints

JULIUS_MAX_VOCABULARY = 65_000
# Julius reads lines of 800 bytes.
_LONGEST_WORD = 40
# What the dictionary's other readings weigh, beside 1 for all that the text shows. The tokeniser always reads a word
# the same way in the same context, so the text alone would miss many.
_UNSEEN_READING_WEIGHTS = (0.1, 0.04, 0.02)
_MAY_HAVE_OTHER_READINGS = re.compile("[々一-鿿]|^いう$")
_SYLLABLE = re.compile("ン|ッ?[^ァィゥェォャュョヮッー][ァィゥェォャュョ]?ー?")
_BOUNDARIES = [Entry(SENTENCE_START, "", (START_SILENCE,)), Entry(SENTENCE_END, "", (END_SILENCE,))]


@dataclass(frozen=True, slots=True)
class Vocabulary:
    tokens: list[str]
    """The markers, the comma, and then the words."""
    token_of_form: Ints
    syllables: list[Token]
    """The last of the tokens."""
    _spellings: Ints
    _spelling_starts: Ints

    @classmethod
    def select(
        cls, forms: Sequence[Token], frequencies: Floats, *, size: int, seen_once: Flags | None = None
    ) -> "Vocabulary":
        """The `size` commonest words that can be pronounced. The comma is always there: it is Julius's pause.

        Given which forms were `seen_once`, those and all that are left out are spelt in syllables, from which a model
        learns where unknown words come and how they sound.
        """
        totals: dict[str, float] = defaultdict(float)
        for form, frequency in zip(forms, frequencies.tolist(), strict=True):
            if frequency and _can_be_listed(form):
                totals[form.key] += frequency
        chosen = set(sorted(totals, key=lambda key: (-totals[key], key))[:size])
        spelt = {
            number: _syllables(form)
            for number, form in enumerate(forms)
            if seen_once is not None and frequencies[number] and _can_be_listed(form)
            if form.key not in chosen or (seen_once[number] and totals[form.key] == frequencies[number])
        }
        syllables = sorted({syllable for own in spelt.values() for syllable in own})
        tokens = [*MARKERS, COMMA.key, *sorted(chosen), *(syllable.key for syllable in syllables)]
        numbers = {token: number for number, token in enumerate(tokens)}
        token_of_form = np.array([numbers.get(form.key, UNKNOWN_ID) for form in forms], np.int32)
        token_of_form[: len(MARKERS)] = range(len(MARKERS))
        spellings = [
            [numbers[syllable.key] for syllable in spelt.get(number, ())] or [token]
            for number, token in enumerate(token_of_form.tolist())
        ]
        flat = np.array([token for spelling in spellings for token in spelling], np.int32)
        return cls(tokens, token_of_form, syllables, flat, np.cumsum([0, *map(len, spellings)]))

    @property
    def word_count(self) -> int:
        return len(self.tokens) - len(MARKERS) - 1

    def encode(self, forms: Ints) -> Ints:
        """The tokens that a model learns from, for a text of these forms."""
        if not self.syllables:
            return self.token_of_form[forms]
        lengths = np.diff(self._spelling_starts)[forms]
        shifts = self._spelling_starts[forms] - (np.cumsum(lengths) - lengths)
        return self._spellings[np.repeat(shifts, lengths) + np.arange(lengths.sum())]

    def token_frequencies(self, form_frequencies: Floats) -> Floats:
        weights = np.repeat(form_frequencies, np.diff(self._spelling_starts))
        return np.bincount(self._spellings, weights, len(self.tokens)).astype(np.float64)


def _can_be_listed(form: Token) -> bool:
    return len(form.text) <= _LONGEST_WORD and bool(kana_to_phones(form.reading) or slot_of(form.key))


def _syllables(word: Token) -> list[Token]:
    return [Token(kana, OOV_POS, kana) for kana in _SYLLABLE.findall(word.reading) if kana_to_phones(kana)]


def build_dictionary(
    vocabulary: Vocabulary, forms: Sequence[Token], frequencies: Floats, *, reserved: int = 0
) -> list[Entry]:
    """Every word with its readings. While the words and `reserved` lines fit Julius, the least likely extra readings
    make way.
    """
    seen: dict[int, dict[tuple[str, ...], float]] = defaultdict(lambda: defaultdict(float))
    words: dict[int, Token] = {}
    for form, token, frequency in zip(forms, vocabulary.token_of_form.tolist(), frequencies.tolist(), strict=True):
        if token >= len(MARKERS) and frequency and (phones := kana_to_phones(form.reading)):
            seen[token][phones] += frequency
            words[token] = form
    readings = {token: _with_dictionary_readings(words[token], seen[token]) for token in sorted(words)}

    entries = [*_BOUNDARIES, Entry(COMMA.key, COMMA.text, (PAUSE,))]
    entries += [Entry(token.key, token.text, kana_to_phones(token.reading)) for token in vocabulary.syllables]
    if vocabulary.word_count <= JULIUS_MAX_VOCABULARY:
        extras = [(-weight, token, phones) for token, own in readings.items() for phones, weight in [*own.items()][1:]]
        for _, token, phones in sorted(extras)[max(JULIUS_MAX_ENTRIES - reserved - len(entries) - len(readings), 0) :]:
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
