"""A class model as an ordinary n-gram over its tokens, for Julius and KenLM.

Each n-gram of classes stands for all the n-grams of their members. Where those are too many, the ones that matter most
are kept, and the rest are backed off.
"""

from collections.abc import Sequence

import numpy as np

from kikitori import _native
from kikitori.lm.classes.estimation import ClassNgram, shares
from kikitori.lm.classes.model import ClassModel, class_scorer
from kikitori.lm.ngram.model import NgramIndex, NgramModel
from kikitori.types import Floats, Ints

MAX_OF_EACH_ORDER = 1_000_000
_BISECTIONS = 14
_SPAN = 128.0  # more than any share's natural logarithm


def export_ngram(
    model: ClassModel, ngram: ClassNgram, weights: Floats, class_weight: float | None, wanted: Sequence[Ints]
) -> tuple[NgramModel, bool]:
    """And whether it is exact. `weights` say how common each token is, and `wanted` n-grams are listed in any case."""
    listed, is_exact = list(wanted), class_weight is None
    for level in range(1, ngram.model.index.order):
        rows, gains = _class_ngrams(ngram, level)
        for column, role in zip(range(level + 1), ("back", "from", "to")[-level - 1 :], strict=True):
            classes = model.members[role].astype(np.int64)
            kept, tokens, gains, is_whole = _best_members(gains, rows[:, column], classes, shares(weights, classes))
            rows, is_exact = rows[kept], is_exact and is_whole
            rows[:, column] = tokens
        listed.append(rows)
    index, scorer = NgramIndex.holding(listed, len(model.tokens)), class_scorer(model.to_arrays(), class_weight)
    scores = (
        _native.score_rows(scorer, index.tokens(level, slice(None)).astype(np.uint32), scorer.empty_history())
        for level in range(index.order)
    )
    return NgramModel.from_probabilities(
        model.tokens, index, [10 ** own.astype(np.float64) for own in scores]
    ), is_exact


def _class_ngrams(ngram: ClassNgram, level: int) -> tuple[Ints, Floats]:
    """Those that the text has, each with what the text would lose if it were backed off."""
    model, index = ngram.model, ngram.model.index
    backed_off = model.log_backoffs[level - 1][index.contexts(level)]
    backed_off = backed_off + model.log_probabilities[level - 1][index.suffixes[level]]
    gains: Floats = ngram.counts[level].astype(float) * np.maximum(model.log_probabilities[level] - backed_off, 1e-3)
    return index.tokens(level, slice(None))[gains > 0], gains[gains > 0]


def _best_members(gains: Floats, wanted: Ints, classes: Ints, share: Floats) -> tuple[Ints, Ints, Floats, bool]:
    """Pairs of an item and a token of the class that it wants, by the largest products of its gain and their share."""
    order = np.lexsort((-share, classes))
    keys = classes[order] * _SPAN - np.log(share[order])
    firsts, logs = np.searchsorted(classes[order], wanted), np.log(gains)

    def sizes(floor: float) -> Ints:
        return np.searchsorted(keys, wanted * _SPAN + np.clip(logs - floor, -0.5, _SPAN - 1), "right") - firsts

    counts = sizes(-np.inf)
    if not (is_whole := bool(counts.sum() <= MAX_OF_EACH_ORDER)):
        low, high = logs.min() + np.log(share.min()), logs.max() + 1
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if sizes(middle).sum() > MAX_OF_EACH_ORDER else (low, middle)
        counts = sizes(high)
    items = np.repeat(np.arange(len(gains)), counts)
    tokens = order[np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(len(items))]
    return items, tokens, gains[items] * share[tokens], is_whole
