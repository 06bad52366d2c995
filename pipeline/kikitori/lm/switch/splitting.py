"""The split of one n-gram into two, by sharing each count between the inside of a phrase and its boundary.

A count is shared after its discount, which is defined for whole numbers only. A history's back-off mass is shared like
the words that it backs off to. So this serves any order and any smoothing, and a model that was mixed or pruned.
"""

import numpy as np

from kikitori.lm.ngram.model import NgramModel
from kikitori.lm.switch.transitions import Transitions
from kikitori.text.word_groups import group_of
from kikitori.types import Floats, Ints


def split(base: NgramModel, transitions: Transitions) -> tuple[NgramModel, NgramModel]:
    """Return the model for words inside phrases, and the one for words after boundaries. Both list `base`'s n-grams."""
    groups = np.array(list(map(group_of, base.vocabulary)))
    boundary_shares = transitions.boundary_shares()
    return _build_side(base, groups, 1 - boundary_shares), _build_side(base, groups, boundary_shares)


def _build_side(base: NgramModel, groups: Ints, shares: Floats) -> NgramModel:
    """Build the side that takes `shares[a, b]` of each n-gram whose last two tokens are in the groups a and b."""
    index = base.index
    # A probability is a discounted count, in units of its history's total.
    counts = [values.astype(np.float64) for values in base.probabilities()]
    group_masses = np.bincount(groups, counts[0], len(shares))
    totals = shares @ group_masses
    # A back-off weight cannot depend on the next word, so the unigrams take their mean share after all groups.
    unigrams = counts[0] * (group_masses / totals @ shares)[groups]
    probabilities = [unigrams / unigrams.sum()]
    for level in range(1, index.order):
        contexts = index.contexts(level)
        context_groups = groups[index.last_tokens(level - 1)]
        ngram_shares = shares[context_groups[contexts], groups[index.last_tokens(level)]]
        listed = counts[level] * ngram_shares
        lower_totals = totals[context_groups] if level == 1 else totals[index.suffixes[level - 1]]
        unlisted = lower_totals - index.sum_by_context(level, counts[level - 1][index.suffixes[level]] * ngram_shares)
        totals = index.sum_by_context(level, listed) + 10.0 ** base.log_backoffs[level - 1] * unlisted.clip(0)
        probabilities.append(listed / totals[contexts])
    return NgramModel.from_probabilities(base.vocabulary, index, probabilities)
