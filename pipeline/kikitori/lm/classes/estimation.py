"""The two factors of a class model, from a text whose tokens have their classes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.lm.classes.assignment import positions_with_history
from kikitori.lm.classes.roles import Classes
from kikitori.lm.ngram.model import MARKERS, START_ID, NgramIndex, NgramModel
from kikitori.lm.ngram.smoothing import discounted
from kikitori.types import Flags, Floats, Ints

_MAX_FOR_AN_UNSEEN_TOKEN = 0.5


@dataclass(frozen=True, slots=True)
class ClassNgram:
    """An n-gram whose tokens are classes: t7 is a to-class, f7 a from-class and b7 a back-class.

    It predicts only to-classes. The other entries are there as contexts.
    """

    model: NgramModel
    symbols: Classes
    """The tokens that stand for the classes of each unit."""
    counts: Sequence[Ints]
    """How often the text has each entry."""

    @classmethod
    def estimate(cls, text: Ints, classes: Classes, *, order: int, smoothing: str) -> "ClassNgram":
        names, roles = list(MARKERS), []
        for letter, own in list(zip("tfb", (classes.to, classes.source, classes.back), strict=True))[:order]:
            roles.append(len(names) + own)
            names += [f"{letter}{number}" for number in range(own.max() + 1)]
        seen = []
        for level in range(order):
            ends = positions_with_history(text, level)
            seen.append(np.column_stack([roles[back][text[ends - back]] for back in range(level, -1, -1)]))
        index = NgramIndex.holding(seen, len(names))
        counts = [np.bincount(index.find(rows), None, len(keys)) for rows, keys in zip(seen, index.keys, strict=True)]
        is_predicted = np.isin(index.keys[0], np.delete(roles[0], START_ID))
        counts[0] *= is_predicted
        probabilities = _smooth(index, counts, is_predicted, roles[1][START_ID], smoothing)
        model = NgramModel.from_probabilities(names, index, probabilities)
        return cls(model, Classes(roles[0], roles[1], roles[-1]), counts)


def _smooth(index: NgramIndex, counts: Sequence[Ints], is_predicted: Flags, start: int, smoothing: str) -> list[Floats]:
    """Every method is interpolated here, since a class is often followed by most others."""
    probabilities: list[Floats] = []
    for level, own in enumerate(counts):
        contexts = index.contexts(level)
        if smoothing == "kneser-ney" and level + 1 < index.order:
            predecessors = np.bincount(index.suffixes[level + 1][counts[level + 1] > 0], None, len(own))
            own = np.where((contexts == start) & (level == 1), own, predecessors)
        kept, given_up = discounted(own, smoothing)
        reserved = index.sum_by_context(level, given_up)
        reserved[reserved == 0] = 1
        lower = probabilities[-1][index.suffixes[level]] if level else is_predicted / is_predicted.sum()
        probabilities.append(
            (kept + reserved[contexts] * lower) / (index.sum_by_context(level, kept) + reserved)[contexts]
        )
    return probabilities


def token_weights(counts: Ints) -> Floats:
    """Counts, where the unseen tokens together get what those seen once have, as Good and Turing reckon."""
    unseen = min(max((counts == 1).sum(), 1) / max((counts == 0).sum(), 1), _MAX_FOR_AN_UNSEEN_TOKEN)
    return np.maximum(counts, unseen)


def shares(weights: Floats, groups: Ints) -> Floats:
    """Of each in its group."""
    return weights / np.bincount(groups, weights)[groups]
