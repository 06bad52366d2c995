"""The reduction of a model to the number of dictionary entries that Julius takes."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES, Entry
from kikitori.lm.ngram.model import LOG_OF_ZERO, MARKERS, SENTENCE_END, SENTENCE_START, NgramModel

_ENTRIES_RESERVED_FOR_MARKERS = 5
_POWER_ITERATIONS = 6
_MIN_FREQUENCY = 1e-30


def select_likeliest_entries(entries: Sequence[Entry], unigrams: Mapping[str, float]) -> list[int]:
    """Return the sorted indices of the likeliest entries that fit. `unigrams` are the tokens' log10 probabilities."""
    scores = [
        0 if entry.token in MARKERS else unigrams.get(entry.token, LOG_OF_ZERO) + entry.log_probability
        for entry in entries
    ]
    ranking = np.argsort(-np.array(scores), kind="stable")
    return np.sort(ranking[: JULIUS_MAX_ENTRIES - _ENTRIES_RESERVED_FOR_MARKERS]).tolist()


def estimate_log_frequencies(model: NgramModel) -> dict[str, float]:
    """Estimate the log10 frequency of each token, by a few steps toward the stationary distribution of the bigram.

    Kneser-Ney's unigrams will not do: they are low for a common word that always follows the same one, as a particle
    follows a slot.
    """
    unigrams = 10 ** model.log_probabilities[0].astype(float)
    frequencies = unigrams
    if model.index.order > 1:
        contexts = model.index.contexts(1)
        tokens = model.index.last_tokens(1)
        backoffs = 10 ** model.log_backoffs[0]
        excess_over_backoff = 10 ** model.log_probabilities[1] - backoffs[contexts] * unigrams[tokens]
        start = model.vocabulary.index(SENTENCE_START)
        end = model.vocabulary.index(SENTENCE_END)
        for _ in range(_POWER_ITERATIONS):
            histories = frequencies.copy()
            histories[start] = frequencies[end]  # a new sentence starts wherever one ends
            histories[end] = 0
            from_bigrams = np.bincount(tokens, histories[contexts] * excess_over_backoff, len(frequencies))
            from_backoff = (histories @ backoffs) * unigrams
            frequencies = (frequencies + from_bigrams + from_backoff) / 2
    return dict(zip(model.vocabulary, np.log10(frequencies.clip(_MIN_FREQUENCY)).tolist(), strict=True))


def restrict_vocabulary(model: NgramModel, tokens: Collection[str]) -> NgramModel:
    """Restrict a model's vocabulary to these tokens and the markers. Sentences made of them score as they did."""
    index = model.index
    kept_tokens = {*tokens, *MARKERS, "<UNK>"}
    keep = [np.array([token in kept_tokens for token in model.vocabulary])]
    for level in range(1, index.order):
        keep.append(keep[-1][index.contexts(level)] & keep[0][index.last_tokens(level)])
    return NgramModel(
        [token for token in model.vocabulary if token in kept_tokens],
        index.select(keep),
        [values[mask] for values, mask in zip(model.log_probabilities, keep, strict=True)],
        [values[mask] for values, mask in zip(model.log_backoffs, keep, strict=False)],
    )
