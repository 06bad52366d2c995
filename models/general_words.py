"""The words of the lexicons, added to the n-gram of the texts and to its dictionary."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from general_backoff import underrated_prefixes, with_ngrams, with_unigrams
from general_classes import class_bigrams
from general_lexicons import Phrase, latin_readings, mend_reading, subtitle_words
from general_mix import TextModel
from kikitori.lm.corpus.vocabulary import build_dictionary
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.ngram.mixing import tune_weights
from kikitori.lm.ngram.model import END_ID, NgramModel
from kikitori.text.phones import kana_to_phones
from kikitori.text.token import Token
from kikitori.text.tokenizer import tokenize
from kikitori.types import Floats

# The unigrams are reached by backing off, which costs about this factor. The lexicons' words make up for it.
_BACKOFF_COST = 3
# A lexicon's reading of a word that the texts have must be at least this share of all its readings.
_MIN_READING_SHARE = 0.02
_log = logging.getLogger(__name__)


def add_lexicons(text: TextModel, phrases: Mapping[Phrase, float], folder: Path) -> tuple[NgramModel, list[Entry]]:
    """Return the n-gram and the dictionary of the whole model.

    Its unigrams mix three classes of words: those of the texts, of TUBELEX's subtitles, and of the other lexicons.
    """
    subtitles = _subtitle_forms(text, folder)
    first_words: dict[Token, float] = defaultdict(float)
    for phrase, frequency in phrases.items():
        first_words[phrase[0]] += frequency
    lexicon_forms: dict[Token, float] = defaultdict(float)
    for phrase, frequency in phrases.items():
        for form in phrase:
            lexicon_forms[form] += frequency

    new_keys = {form.key for form in [*subtitles, *lexicon_forms]} - set(text.vocabulary.tokens)
    tokens = [*text.vocabulary.tokens, *sorted(new_keys)]
    token_ids = {token: number for number, token in enumerate(tokens)}

    def by_token(frequencies: Mapping[Token, float]) -> Floats:
        ids = [token_ids[form.key] for form in frequencies]
        return np.bincount(ids, list(frequencies.values()), len(tokens)).astype(np.float64)

    text_unigrams = np.pad(10 ** text.ngram.log_probabilities[0], (0, len(new_keys)))
    weight = _tune_subtitle_weight(text, token_ids, np.array([text_unigrams, by_token(subtitles)]))
    unigrams = (1 - weight) * text_unigrams + weight * by_token(subtitles) + _BACKOFF_COST * by_token(first_words)
    unigrams += by_token(lexicon_forms) * (unigrams == 0)  # a word that only continues phrases
    model = with_unigrams(text.ngram, tokens, unigrams / unigrams.sum())

    text_frequencies = np.pad(text.vocabulary.token_frequencies(text.frequencies), (0, len(new_keys)))
    frequencies = np.maximum(text_frequencies + by_token(first_words), unigrams / _BACKOFF_COST)
    phrase_ids = {tuple(token_ids[form.key] for form in phrase): mass for phrase, mass in phrases.items() if phrase[1:]}
    tables, masses = underrated_prefixes(model, phrase_ids, frequencies)
    outside_phrases = (frequencies - np.bincount(tables[0][:, 0], masses[0], len(tokens))).clip(min=0)
    bigrams, bigram_masses = class_bigrams(model, text.followers, outside_phrases)
    tables[0], masses[0] = np.concatenate([tables[0], bigrams]), np.append(masses[0], bigram_masses)
    model = with_ngrams(model, tables, masses, frequencies)

    for form, frequency in subtitles.items():
        if form.key in new_keys:
            lexicon_forms[form] += weight * frequency / _BACKOFF_COST
    return model, _dictionary(text, lexicon_forms, dict(zip(tokens, text_frequencies.tolist(), strict=True)))


def _subtitle_forms(text: TextModel, folder: Path) -> dict[Token, float]:
    """Return a distribution over TUBELEX's words. They lack parts of speech, and take those that the texts show."""
    seen: dict[str, dict[Token, float]] = defaultdict(dict)
    for form, frequency in zip(text.forms, text.frequencies.tolist(), strict=True):
        if frequency and kana_to_phones(form.reading):
            seen[form.text][form] = frequency
    latin = latin_readings(folder)
    counts: dict[Token, float] = defaultdict(float)
    for word, reading, channels in subtitle_words(folder):
        uses = seen.get(word)
        if not uses:
            alone = tokenize(word)
            if len(alone) != 1:
                continue
            form = mend_reading(alone[0]._replace(reading=alone[0].reading or reading), latin)
            uses = {form: 1.0} if kana_to_phones(form.reading) else {}
        for form, frequency in uses.items():
            counts[form] += channels * frequency / sum(uses.values())
    total = sum(counts.values())
    return {form: count / total for form, count in counts.items()}


def _tune_subtitle_weight(text: TextModel, token_ids: Mapping[str, int], unigrams: Floats) -> float:
    """Return the weight of the second of two unigrams, tuned on the dev text's words that no bigram predicts."""
    tokens = np.array([token_ids.get(text.forms[form].key, form if form <= END_ID else 0) for form in text.dev])
    size = text.ngram.index.vocabulary_size
    has_bigram = np.isin(tokens[:-1] * size + tokens[1:], text.ngram.index.keys[1]) & (tokens[1:] < size)
    probabilities = unigrams[:, tokens[1:][~has_bigram & (tokens[1:] > END_ID)]]
    weight = float(tune_weights(probabilities[:, probabilities.any(axis=0)])[1])
    _log.info("TUBELEX has %.3f of the unigrams", weight)
    return weight


def _dictionary(text: TextModel, added: Mapping[Token, float], text_frequencies: Mapping[str, float]) -> list[Entry]:
    """Return the texts' entries and those of the `added` forms, with each word's readings weighed together."""
    weights: dict[str, dict[Entry, float]] = defaultdict(lambda: defaultdict(float))
    for entry in build_dictionary(text.vocabulary, text.forms, text.frequencies):
        frequency = text_frequencies[entry.token] + 1e-12
        weights[entry.token][replace(entry, log_probability=0.0)] = frequency * 10**entry.log_probability
    for form, frequency in added.items():
        if phones := kana_to_phones(form.reading):
            readings = weights[form.key]
            entry = Entry(form.key, form.text, phones)
            if entry in readings or frequency >= _MIN_READING_SHARE * text_frequencies[form.key]:
                readings[entry] += frequency
    return [
        replace(entry, log_probability=round(float(np.log10(weight / sum(readings.values()))), 2) + 0.0)
        for readings in weights.values()
        for entry, weight in readings.items()
    ]
