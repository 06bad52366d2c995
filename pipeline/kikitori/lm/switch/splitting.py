"""One n-gram into two, by sharing each count between the inside of a phrase and its boundary.

A count is shared after its discount, which is defined for whole numbers only. What a history gave up is shared like the
words that it backs off to. So this serves any order and any smoothing, and a model that was mixed or pruned.
"""

import numpy as np

from kikitori.lm.ngram.model import NgramModel
from kikitori.lm.switch.transitions import Transitions
from kikitori.text.word_groups import group_of
from kikitori.types import Floats, Ints


def split(base: NgramModel, transitions: Transitions) -> tuple[NgramModel, NgramModel]:
    """The model inside phrases, and the one at boundaries. Both list the n-grams of `base`."""
    groups, shares = np.array(list(map(group_of, base.vocabulary))), transitions.boundary_shares()
    return _share_of(base, groups, 1 - shares), _share_of(base, groups, shares)


def _share_of(base: NgramModel, groups: Ints, shares: Floats) -> NgramModel:
    """The last two words of an n-gram decide its share. Counts are in units of their history's total."""
    index, counts = base.index, [own.astype(np.float64) for own in base.probabilities()]
    sizes = np.bincount(groups, counts[0], len(shares))
    totals = shares @ sizes
    # A back-off weight cannot depend on the next word, so the unigrams take their mean share after all groups.
    unigrams = counts[0] * (sizes / totals @ shares)[groups]
    probabilities = [unigrams / unigrams.sum()]
    for level in range(1, index.order):
        contexts, before = index.contexts(level), groups[index.last_tokens(level - 1)]
        own_shares = shares[before[contexts], groups[index.last_tokens(level)]]
        listed = counts[level] * own_shares
        below = totals[before] if level == 1 else totals[index.suffixes[level - 1]]
        unlisted = below - index.sum_by_context(level, counts[level - 1][index.suffixes[level]] * own_shares)
        totals = index.sum_by_context(level, listed) + 10.0 ** base.log_backoffs[level - 1] * unlisted.clip(0)
        probabilities.append(listed / totals[contexts])
    return NgramModel.from_probabilities(base.vocabulary, index, probabilities)
