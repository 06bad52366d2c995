"""A weighted mix of n-grams over one vocabulary, as one back-off model."""

from collections.abc import Sequence

import numpy as np

from kikitori.lm.ngram.model import NgramIndex, NgramModel
from kikitori.types import Floats, Ints

_MIN_FREQUENCY = 1e-9


def tune_weights(probabilities: Floats) -> Floats:
    """The likeliest weights, by EM, given each model's (row's) probability of each token of a held-out text."""
    weights = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(500):
        previous, weights = weights, weights * (probabilities / (weights @ probabilities)).mean(axis=1)
        if np.abs(weights - previous).max() < 1e-6:
            break
    return weights


def mix(models: Sequence[NgramModel], weights: Sequence[float], frequencies: Floats | None = None) -> NgramModel:
    """Exact for every n-gram that some model lists. The rest are backed off, which approximates the mix.

    Given the `frequencies` of the tokens in each model's text, the weights follow the history: after words that are
    typical of one text, its model weighs more. This is Bayesian interpolation.
    """
    index, positions = _union([model.index for model in models])
    mixed: list[Floats] = [np.zeros(len(keys)) for keys in index.keys]
    totals: list[Floats] = [np.zeros(1), *(np.zeros(len(keys)) for keys in index.keys[:-1])]
    for number, (model, weight, own) in enumerate(zip(models, weights, positions, strict=True)):
        log_probabilities = model.log_probabilities[0]
        mixed[0] += weight * 10**log_probabilities
        totals[0] += weight
        shares = np.full(index.vocabulary_size, weight)
        if frequencies is not None:
            shares *= frequencies[number] + _MIN_FREQUENCY
        for level in range(1, index.order):
            contexts, backoffs = index.contexts(level), np.zeros(len(index.keys[level - 1]))
            backoffs[own[level - 1]] = model.log_backoffs[level - 1]
            log_probabilities = backoffs[contexts] + log_probabilities[index.suffixes[level]]
            log_probabilities[own[level]] = model.log_probabilities[level]
            joint = shares[contexts] * 10**log_probabilities
            mixed[level] += joint
            totals[level] += shares
            shares = shares[contexts] if frequencies is None else joint
    for level, total in enumerate(totals):
        mixed[level] /= total[index.contexts(level)]
    return NgramModel.from_probabilities(models[0].vocabulary, index, mixed)


def _union(indexes: Sequence[NgramIndex]) -> tuple[NgramIndex, list[list[Ints]]]:
    """All their n-grams, and for each index and level, where its own are among them."""
    keys = [indexes[0].keys[0]]
    positions = [[keys[0]] for _ in indexes]
    for level in range(1, indexes[0].order):
        own_keys = [
            own[-1][index.contexts(level)] * len(keys[0]) + index.last_tokens(level)
            for index, own in zip(indexes, positions, strict=True)
        ]
        merged = np.sort(np.concatenate(own_keys))
        keys.append(merged[np.diff(merged, prepend=-1) > 0])
        for own, level_keys in zip(positions, own_keys, strict=True):
            own.append(np.searchsorted(keys[-1], level_keys))
    return NgramIndex(keys), positions
