"""Static interpolation: a weighted mix of n-grams over one vocabulary, as one back-off model."""

from collections.abc import Sequence

import numpy as np

from kikitori.lm.ngram.model import NgramIndex, NgramModel, sorted_unique_keys
from kikitori.types import Floats, Ints

_MIN_FREQUENCY = 1e-9
_MAX_EM_ITERATIONS = 500
_EM_TOLERANCE = 1e-6


def tune_weights(probabilities: Floats) -> Floats:
    """Find the likeliest interpolation weights by EM, from held-out probabilities of shape (models, tokens)."""
    weights = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(_MAX_EM_ITERATIONS):
        previous = weights
        weights = weights * (probabilities / (weights @ probabilities)).mean(axis=1)
        if np.abs(weights - previous).max() < _EM_TOLERANCE:
            break
    return weights


def mix(models: Sequence[NgramModel], weights: Sequence[float], frequencies: Floats | None = None) -> NgramModel:
    """Interpolate models. The result is exact for every n-gram that one of them lists, and backs off for the rest.

    `frequencies`, of shape (models, vocabulary), are those of the tokens in each model's text. With them the weights
    follow the history (Bayesian interpolation): after words that are typical of one text, its model weighs more.
    """
    index, positions_by_model = _union([model.index for model in models])
    mixed: list[Floats] = [np.zeros(len(keys)) for keys in index.keys]
    total_weights: list[Floats] = [np.zeros(1), *(np.zeros(len(keys)) for keys in index.keys[:-1])]
    for number, (model, weight, positions) in enumerate(zip(models, weights, positions_by_model, strict=True)):
        log_probabilities = model.log_probabilities[0]
        mixed[0] += weight * 10**log_probabilities
        total_weights[0] += weight
        history_weights = np.full(index.vocabulary_size, weight)
        if frequencies is not None:
            history_weights *= frequencies[number] + _MIN_FREQUENCY
        for level in range(1, index.order):
            contexts = index.contexts(level)
            log_backoffs = np.zeros(len(index.keys[level - 1]))
            log_backoffs[positions[level - 1]] = model.log_backoffs[level - 1]
            log_probabilities = log_backoffs[contexts] + log_probabilities[index.suffixes[level]]
            log_probabilities[positions[level]] = model.log_probabilities[level]
            weighted = history_weights[contexts] * 10**log_probabilities
            mixed[level] += weighted
            total_weights[level] += history_weights
            history_weights = history_weights[contexts] if frequencies is None else weighted
    for level, totals in enumerate(total_weights):
        mixed[level] /= totals[index.contexts(level)]
    return NgramModel.from_probabilities(models[0].vocabulary, index, mixed)


def _union(indexes: Sequence[NgramIndex]) -> tuple[NgramIndex, list[list[Ints]]]:
    """Return an index of all their n-grams, and the positions in it of each index's n-grams, level by level."""
    unigrams = indexes[0].keys[0]
    keys = [unigrams]
    positions_by_index = [[unigrams] for _ in indexes]
    for level in range(1, indexes[0].order):
        keys_by_index = [
            positions[-1][index.contexts(level)] * len(unigrams) + index.last_tokens(level)
            for index, positions in zip(indexes, positions_by_index, strict=True)
        ]
        keys.append(sorted_unique_keys(keys_by_index))
        for positions, index_keys in zip(positions_by_index, keys_by_index, strict=True):
            positions.append(np.searchsorted(keys[-1], index_keys))
    return NgramIndex(keys), positions_by_index
