"""The estimation of a class model's two factors: the n-gram of classes, and each token's share of its class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.lm.classes.assignment import positions_with_history
from kikitori.lm.classes.roles import ROLES, WordClasses
from kikitori.lm.ngram.model import MARKERS, START_ID, NgramIndex, NgramModel
from kikitori.lm.ngram.smoothing import discount_counts
from kikitori.types import Flags, Floats, Ints

_MAX_UNSEEN_COUNT = 0.5


@dataclass(frozen=True, slots=True)
class ClassNgramEstimate:
    """An n-gram whose tokens are classes: t7 is a to-class, f7 a from-class and b7 a back-class.

    It predicts only to-classes. The other entries are there as contexts.
    """

    model: NgramModel
    class_ids: WordClasses
    """The classes of each unit, as token ids of `model`."""
    counts: Sequence[Ints]
    """The count of each entry in the text, level by level."""

    @classmethod
    def from_text(cls, text: Ints, classes: WordClasses, *, order: int, smoothing: str) -> "ClassNgramEstimate":
        """Count and smooth the class n-grams of a text of unit ids."""
        vocabulary = list(MARKERS)
        ids_by_role = []
        for role, role_classes in zip(ROLES[:order], classes.by_role(), strict=False):
            ids_by_role.append(len(vocabulary) + role_classes)
            vocabulary += [f"{role[0]}{number}" for number in range(role_classes.max() + 1)]
        to_ids, from_ids = ids_by_role[:2]
        tables = []
        for level in range(order):
            positions = positions_with_history(text, level)
            columns = [ids_by_role[distance][text[positions - distance]] for distance in range(level, -1, -1)]
            tables.append(np.column_stack(columns))
        index = NgramIndex.from_tables(tables, len(vocabulary))
        counts = [
            np.bincount(index.find(table), minlength=len(keys)) for table, keys in zip(tables, index.keys, strict=True)
        ]
        is_predicted = np.isin(index.keys[0], np.delete(to_ids, START_ID))
        counts[0] *= is_predicted
        probabilities = _smooth(index, counts, is_predicted, from_ids[START_ID], smoothing)
        model = NgramModel.from_probabilities(vocabulary, index, probabilities)
        return cls(model, WordClasses(to_ids, from_ids, ids_by_role[-1]), counts)


def _smooth(
    index: NgramIndex, counts: Sequence[Ints], is_predicted: Flags, start_class: int, smoothing: str
) -> list[Floats]:
    """Return each level's probabilities. Every method is interpolated here, since most classes can follow a class."""
    probabilities: list[Floats] = []
    for level, level_counts in enumerate(counts):
        contexts = index.contexts(level)
        if smoothing == "kneser-ney" and level + 1 < index.order:
            seen_suffixes = index.suffixes[level + 1][counts[level + 1] > 0]
            continuation_counts = np.bincount(seen_suffixes, minlength=len(level_counts))
            starts_sentence = (contexts == start_class) & (level == 1)
            level_counts = np.where(starts_sentence, level_counts, continuation_counts)
        discounted, discounts = discount_counts(level_counts, smoothing)
        backoff_mass = index.sum_by_context(level, discounts)
        backoff_mass[backoff_mass == 0] = 1
        totals = index.sum_by_context(level, discounted) + backoff_mass
        lower = probabilities[-1][index.suffixes[level]] if level else is_predicted / is_predicted.sum()
        probabilities.append((discounted + backoff_mass[contexts] * lower) / totals[contexts])
    return probabilities


def floor_unseen_counts(counts: Ints) -> Floats:
    """Return counts in which the unseen tokens together get what those seen once have, as in Good-Turing."""
    singleton_count = max((counts == 1).sum(), 1)
    unseen_count = max((counts == 0).sum(), 1)
    return np.maximum(counts, min(singleton_count / unseen_count, _MAX_UNSEEN_COUNT))


def shares_in_groups(weights: Floats, groups: Ints) -> Floats:
    """Return each weight as a fraction of its group's total."""
    return weights / np.bincount(groups, weights)[groups]
