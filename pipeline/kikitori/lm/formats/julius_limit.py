"""Cutting a model down to the number of words that Julius takes."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES, Entry
from kikitori.lm.ngram.model import LOG_OF_ZERO, MARKERS, SENTENCE_END, SENTENCE_START, NgramModel

_ROOM_FOR_MARKERS, _STEPS = 5, 6


def likeliest(entries: Sequence[Entry], unigrams: Mapping[str, float]) -> list[int]:
    """The places of the entries to keep, in order. `unigrams` are the log probabilities of the tokens."""
    scores = [0 if e.token in MARKERS else unigrams.get(e.token, LOG_OF_ZERO) + e.log_probability for e in entries]
    return np.sort(np.argsort(-np.array(scores), kind="stable")[: JULIUS_MAX_ENTRIES - _ROOM_FOR_MARKERS]).tolist()


def unigrams_of(model: NgramModel) -> dict[str, float]:
    """The log10 of how often each token comes, by a short walk over the bigrams. Kneser-Ney's own unigrams are low for
    a common word that always follows the same one, as a particle does a slot.
    """
    shares = lowest = 10 ** model.log_probabilities[0].astype(float)
    if model.index.order > 1:
        before, after, backoffs = model.index.contexts(1), model.index.last_tokens(1), 10 ** model.log_backoffs[0]
        beyond_backoff = 10 ** model.log_probabilities[1] - backoffs[before] * lowest[after]
        start, end = (model.vocabulary.index(own) for own in (SENTENCE_START, SENTENCE_END))
        for _ in range(_STEPS):
            histories = shares.copy()
            histories[[start, end]] = shares[end], 0
            listed = np.bincount(after, histories[before] * beyond_backoff, len(shares))
            shares = (shares + listed + (histories @ backoffs) * lowest) / 2
    return dict(zip(model.vocabulary, np.log10(shares.clip(1e-30)).tolist(), strict=True))


def restricted(model: NgramModel, tokens: Collection[str]) -> NgramModel:
    """To these tokens and the markers. Sentences of them score as they did."""
    index, tokens = model.index, {*tokens, *MARKERS, "<UNK>"}
    keep = [np.array([token in tokens for token in model.vocabulary])]
    for level in range(1, index.order):
        keep.append(keep[-1][index.contexts(level)] & keep[0][index.last_tokens(level)])
    return NgramModel(
        [token for token in model.vocabulary if token in tokens],
        index.select(keep),
        [values[flags] for values, flags in zip(model.log_probabilities, keep, strict=True)],
        [values[flags] for values, flags in zip(model.log_backoffs, keep, strict=False)],
    )
