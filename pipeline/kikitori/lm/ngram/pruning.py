"""Smaller n-grams: by count, and by Stolcke's relative entropy."""

from collections.abc import Sequence

import numpy as np

from kikitori.lm.ngram.counts import NgramCounts
from kikitori.lm.ngram.model import NgramModel, leftover_mass
from kikitori.types import Floats


def apply_cutoffs(model: NgramModel, counts: NgramCounts, cutoffs: Sequence[int]) -> NgramModel:
    """Drop n-grams seen at most `cutoffs` times: the first is for bigrams, and the last holds for all higher orders."""
    if not any(cutoffs):
        return model
    by_level = [0, *cutoffs, *[cutoffs[-1]] * len(counts.counts)]
    return model.keeping([level_counts > cutoff for level_counts, cutoff in zip(counts.counts, by_level, strict=False)])


def prune_by_entropy(model: NgramModel, frequencies: Floats, *, threshold: float) -> NgramModel:
    """Drop each n-gram whose loss alone would raise the model's perplexity by less than the fraction `threshold`.

    `frequencies` are those of the tokens in the text. Kneser-Ney's unigrams are no estimate of them.
    """
    index, probabilities = model.index, model.probabilities()
    keep, history = [np.ones(index.vocabulary_size, bool)], frequencies
    for level in range(1, index.order):
        contexts = index.contexts(level)
        left, left_below = (mass[contexts] for mass in leftover_mass(index, probabilities, level))
        own, below = probabilities[level], probabilities[level - 1][index.suffixes[level]]
        new_backoff = (left + own) / (left_below + below)
        change = own * np.log(below * new_backoff / own) + left * np.log(new_backoff * left_below / left)
        keep.append(np.expm1(-history[contexts] * change) >= threshold)
        history = history[contexts] * own
    return model.keeping(keep)
