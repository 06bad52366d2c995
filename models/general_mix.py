"""The n-gram of the general model's texts: a model of each genre, interpolated by history."""

import logging
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from general_classes import Followers, count_followers
from general_digits import digit_sentences
from general_lexicons import latin_readings, mend_reading, missing_readings, subtitle_interjections
from general_spelling import modern_forms
from general_talk import Disfluencies, short_turns
from general_texts import SOURCES, TokenisedTexts
from kikitori.lm.corpus.vocabulary import Vocabulary
from kikitori.lm.ngram.counts import count_ngrams
from kikitori.lm.ngram.mixing import mix, tune_weights
from kikitori.lm.ngram.model import END_ID, START_ID, NgramModel
from kikitori.lm.ngram.pruning import apply_cutoffs, prune_by_entropy
from kikitori.lm.ngram.smoothing import estimate
from kikitori.text.token import Token
from kikitori.types import Floats, Ints

ORDER = 4
TEXT_WORDS = 200_000
PRUNING_THRESHOLD = 6e-9
# The dev text is read or typed, and so cannot tell how common these are in speech.
_FIXED_WEIGHTS = {"digits": 0.004, "short turns": 0.05}
_UNIFORM_WEIGHT = 0.1  # as in `train_lm`, for choosing the words
_DIGIT_SENTENCES = 30_000
_VERBATIM = ("spoken/koniwa-radio", "spoken/jcre3-home-speech")
_OLD_GENRES = ("literature", "history")
_EDITED_GENRES = ("chat", "casual", "minutes")
# Pruning would drop the 4-grams that these have once, and dropping them first saves gigabytes.
_LARGE_WRITTEN_GENRES = ("literature", "history", "encyclopaedia", "minutes")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class TextModel:
    """The n-gram of the texts, with what is needed to make its dictionary and to add to it."""

    ngram: NgramModel
    vocabulary: Vocabulary
    forms: list[Token]
    frequencies: Floats
    """The relative frequency of each form."""
    followers: Followers
    dev: Ints
    """The dev text, as form ids."""
    genres: list[dict[str, str | int | float]]
    """The name, size and weight of each genre."""


def train_text_model(data: Path, work: Path) -> TextModel:
    """Train on the texts under `data`, keeping them tokenised in `work`."""
    store = TokenisedTexts(data, work)
    dev = store.dev_text()
    texts = _read_genres(store, data / "lexicon")
    forms = _mend_readings(store.forms, data / "lexicon")

    def count_forms() -> Ints:
        return np.array([np.bincount(text, minlength=len(forms)) for text in texts.values()])

    counts = dict(zip(texts, count_forms(), strict=True))
    modern_counts = np.sum([row for genre, row in counts.items() if genre not in _OLD_GENRES], axis=0)
    texts["literature"] = modern_forms(forms, counts["literature"], modern_counts)[texts["literature"]]

    form_counts = count_forms()
    shares = form_counts / form_counts.sum(axis=1, keepdims=True)
    is_seen = (dev >= END_ID) & shares.any(axis=0)[dev]
    weights = (1 - _UNIFORM_WEIGHT) * _tune(list(texts), shares[:, dev[is_seen]]) + _UNIFORM_WEIGHT / len(texts)
    vocabulary = Vocabulary.select(forms, weights @ shares, size=TEXT_WORDS, seen_once=form_counts.sum(axis=0) == 1)

    models = [_train_genre(genre, text, vocabulary) for genre, text in texts.items()]
    dev_tokens = vocabulary.token_of_form[dev].astype(np.uint32)
    scores = np.array([model.to_native().score_sequence(dev_tokens, START_ID) for model in models], np.float64)
    weights = _tune(list(texts), 10 ** scores[:, dev_tokens >= END_ID])
    genres: list[dict[str, str | int | float]] = [
        {"name": genre, "words": int((text > END_ID).sum()), "weight": round(float(weight), 6)}
        for (genre, text), weight in zip(texts.items(), weights, strict=True)
    ]
    _log.info("Mixing %s", genres)
    mixed = mix(models, weights.tolist(), np.array(list(map(vocabulary.token_frequencies, shares))))
    del models
    frequencies = weights @ shares
    pruned = prune_by_entropy(mixed, vocabulary.token_frequencies(frequencies), threshold=PRUNING_THRESHOLD)
    modern_texts = (text for genre, text in texts.items() if genre not in _OLD_GENRES)
    followers = count_followers(modern_texts, forms, form_counts.sum(axis=0), vocabulary.token_of_form)
    return TextModel(pruned, vocabulary, forms, frequencies, followers, dev, genres)


def _read_genres(store: TokenisedTexts, lexicons: Path) -> dict[str, Ints]:
    """Return the text of each genre, with those that are made by rule."""
    by_source = {source.name: store.training_text(source) for source in SOURCES}
    parts: dict[str, list[Ints]] = defaultdict(list)
    for source in SOURCES:
        parts[source.genre].append(by_source[source.name])
    texts = {genre: np.concatenate(genre_parts) for genre, genre_parts in parts.items()}
    chat_counts = np.bincount(np.append(texts["chat"], texts["casual"])).tolist()
    interjections = subtitle_interjections(lexicons, dict(zip(store.forms, chat_counts, strict=False)))
    spoken_counts = np.array(list(interjections.values()))
    texts["short turns"] = short_turns(texts["casual"], store.ids_of(interjections), spoken_counts)
    disfluencies = Disfluencies(np.concatenate([by_source[name] for name in _VERBATIM]), store.ids_of)
    _log.info("A filler begins %.1f%% of the clauses", 100 * disfluencies.filler_rate)
    texts |= {genre: disfluencies.add_to(texts[genre]) for genre in _EDITED_GENRES}
    sentences = digit_sentences(_DIGIT_SENTENCES)
    texts["digits"] = np.concatenate([[START_ID, *store.ids_of(sentence), END_ID] for sentence in sentences])
    return texts


def _mend_readings(forms: list[Token], lexicons: Path) -> list[Token]:
    readings = missing_readings(lexicons, {form.text for form in forms if not form.reading}) | latin_readings(lexicons)
    return [mend_reading(form, readings) for form in forms]


def _train_genre(genre: str, text: Ints, vocabulary: Vocabulary) -> NgramModel:
    _log.info("Counting %s", genre)
    tokens = vocabulary.encode(text)
    counts = count_ngrams(lambda: [tokens], vocabulary_size=len(vocabulary.tokens), order=ORDER)
    model = estimate(counts, vocabulary.tokens, smoothing="kneser-ney")
    return apply_cutoffs(model, counts, [0, 0, 1] if genre in _LARGE_WRITTEN_GENRES else [])


def _tune(genres: list[str], probabilities: Floats) -> Floats:
    """Return the weights of the genres, from their probabilities of the dev text's tokens."""
    weights = np.array([_FIXED_WEIGHTS.get(genre, 0) for genre in genres])
    is_tuned = weights == 0
    tuned = probabilities[is_tuned]
    weights[is_tuned] = (1 - weights.sum()) * tune_weights(tuned[:, tuned.any(axis=0)])
    return weights
