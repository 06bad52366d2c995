"""The expansion of a class model into an ordinary n-gram over its tokens, for Julius and KenLM.

Each n-gram of classes stands for all the n-grams of their members. Where those are too many, the ones that matter most
are kept, and the rest are backed off.
"""

from collections.abc import Sequence

import numpy as np

from kikitori import _native
from kikitori.lm.classes.estimation import ClassNgramEstimate, shares_in_groups
from kikitori.lm.classes.model import ClassModel, class_scorer
from kikitori.lm.classes.roles import ROLES
from kikitori.lm.ngram.model import NgramIndex, NgramModel
from kikitori.types import Floats, Ints

MAX_NGRAMS_PER_ORDER = 1_000_000
_MIN_LOG_GAIN = 1e-3
_BISECTIONS = 14
_CLASS_STRIDE = 128.0  # more than the negative natural logarithm of any share


def export_ngram(
    model: ClassModel,
    estimate: ClassNgramEstimate,
    token_weights: Floats,
    class_weight: float | None,
    required: Sequence[Ints],
) -> tuple[NgramModel, bool]:
    """Return the expanded n-gram, and whether it is exact.

    `token_weights` say how common each token is. The rows of the `required` tables are listed in any case.
    """
    tables = list(required)
    is_exact = class_weight is None
    for level in range(1, estimate.model.index.order):
        rows, gains = _seen_class_ngrams(estimate, level)
        # One column at a time, classes are replaced by their members.
        for column, role in enumerate(reversed(ROLES[: level + 1])):
            class_of_token = model.members[role].astype(np.int64)
            shares = shares_in_groups(token_weights, class_of_token)
            source_rows, tokens, gains, is_complete = _expand_classes(gains, rows[:, column], class_of_token, shares)
            rows = rows[source_rows]
            rows[:, column] = tokens
            is_exact = is_exact and is_complete
        tables.append(rows)
    index = NgramIndex.from_tables(tables, len(model.tokens))
    scorer = class_scorer(model.to_arrays(), class_weight)
    probabilities = []
    for level in range(index.order):
        scores = _native.score_rows(scorer, index.tokens(level).astype(np.uint32), scorer.empty_history())
        probabilities.append(10 ** scores.astype(np.float64))
    return NgramModel.from_probabilities(model.tokens, index, probabilities), is_exact


def _seen_class_ngrams(estimate: ClassNgramEstimate, level: int) -> tuple[Ints, Floats]:
    """Return the class n-grams that the text has, and the log likelihood that each gains over backing off."""
    model = estimate.model
    index = model.index
    log_backoffs = model.log_backoffs[level - 1][index.contexts(level)]
    backed_off = log_backoffs + model.log_probabilities[level - 1][index.suffixes[level]]
    gain_per_count = np.maximum(model.log_probabilities[level] - backed_off, _MIN_LOG_GAIN)
    gains: Floats = estimate.counts[level].astype(float) * gain_per_count
    return index.tokens(level)[gains > 0], gains[gains > 0]


def _expand_classes(
    gains: Floats, class_of_row: Ints, class_of_token: Ints, shares: Floats
) -> tuple[Ints, Ints, Floats, bool]:
    """Pair each row with the tokens of its class, keeping the pairs where its gain times their share is largest.

    Return the row, the token and that product for each pair, and whether all pairs were kept.
    """
    # The tokens are sorted by class and then by falling share, so a row keeps the start of its class's range.
    order = np.lexsort((-shares, class_of_token))
    sort_keys = class_of_token[order] * _CLASS_STRIDE - np.log(shares[order])
    class_starts = np.searchsorted(class_of_token[order], class_of_row)
    log_gains = np.log(gains)

    def count_pairs(log_threshold: float) -> Ints:
        limits = class_of_row * _CLASS_STRIDE + np.clip(log_gains - log_threshold, -0.5, _CLASS_STRIDE - 1)
        return np.searchsorted(sort_keys, limits, "right") - class_starts

    counts = count_pairs(-np.inf)
    is_complete = bool(counts.sum() <= MAX_NGRAMS_PER_ORDER)
    if not is_complete:
        low = log_gains.min() + np.log(shares.min())
        high = log_gains.max() + 1
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if count_pairs(middle).sum() > MAX_NGRAMS_PER_ORDER:
                low = middle
            else:
                high = middle
        counts = count_pairs(high)
    rows = np.repeat(np.arange(len(gains)), counts)
    pair_starts = np.cumsum(counts) - counts
    tokens = order[np.repeat(class_starts - pair_starts, counts) + np.arange(len(rows))]
    return rows, tokens, gains[rows] * shares[tokens], is_complete
