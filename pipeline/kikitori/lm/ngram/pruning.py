"""N-gram pruning, by count cut-offs and by Stolcke's relative entropy."""

from collections.abc import Sequence

import numpy as np

from kikitori.lm.ngram.counts import NgramCounts
from kikitori.lm.ngram.model import NgramModel, leftover_mass
from kikitori.types import Floats


def apply_cutoffs(model: NgramModel, counts: NgramCounts, cutoffs: Sequence[int]) -> NgramModel:
    """Drop n-grams seen at most `cutoffs` times: the first is for bigrams, and the last holds for all higher orders."""
    if not any(cutoffs):
        return model
    cutoff_by_level = [0, *cutoffs] + [cutoffs[-1]] * len(counts.counts)
    keep = [level_counts > cutoff for level_counts, cutoff in zip(counts.counts, cutoff_by_level, strict=False)]
    return model.prune_to(keep)


def prune_by_entropy(model: NgramModel, frequencies: Floats, *, threshold: float) -> NgramModel:
    """Drop each n-gram whose loss alone would raise the model's perplexity by less than the fraction `threshold`.

    `frequencies` are the relative frequencies of the tokens in the text. Kneser-Ney's unigrams are no estimate of them.
    """
    index = model.index
    probabilities = model.probabilities()
    keep = [np.ones(index.vocabulary_size, bool)]
    history_probabilities = frequencies
    for level in range(1, index.order):
        contexts = index.contexts(level)
        leftover, lower_leftover = (mass[contexts] for mass in leftover_mass(index, probabilities, level))
        explicit = probabilities[level]
        lower = probabilities[level - 1][index.suffixes[level]]
        new_backoff = (leftover + explicit) / (lower_leftover + lower)
        # The log likelihood changes for the n-gram itself, and for all the tokens that its context backs off for.
        change = explicit * np.log(lower * new_backoff / explicit)
        change = change + leftover * np.log(new_backoff * lower_leftover / leftover)
        keep.append(np.expm1(-history_probabilities[contexts] * change) >= threshold)
        history_probabilities = history_probabilities[contexts] * explicit
    return model.prune_to(keep)
