"""A backward n-gram as a forward one that gives every sentence the same probability."""

import numpy as np

from kikitori.lm.ngram.model import LOG_OF_ZERO, SENTENCE_END, SENTENCE_START, NgramIndex, NgramModel
from kikitori.types import Floats, Ints

_DEFAULT_END = -1.3


def with_true_ends(model: NgramModel) -> NgramModel:
    """A toolkit that was given reversed sentences calls their end <s>, and never predicts it."""
    if model.log_probabilities[0][model.vocabulary.index(SENTENCE_START)] > LOG_OF_ZERO:
        return model
    swapped = {SENTENCE_START: SENTENCE_END, SENTENCE_END: SENTENCE_START}
    vocabulary = [swapped.get(token, token) for token in model.vocabulary]
    return NgramModel(vocabulary, model.index, model.log_probabilities, model.log_backoffs)


def turned_forward(model: NgramModel) -> NgramModel:
    """By Bayes' rule: the joint probability of an n-gram over that of its history.

    Backing off costs a backward model by the words that follow, so each n-gram is charged its own weight in advance,
    and no history has one.
    """
    size, start, end = len(model.vocabulary), *map(model.vocabulary.index, (SENTENCE_START, SENTENCE_END))
    listed = _tables(model.index)
    whole = NgramIndex.holding(listed, size)
    scores: list[Floats] = []
    weights: list[Floats] = []
    joints: list[Floats] = []
    for level, table in enumerate(listed):
        places, contexts, suffixes = whole.find(table), whole.contexts(level), whole.suffixes[level]
        scores.append(weights[-1][contexts] + scores[-1][suffixes] if level else np.zeros(size))
        weights.append(np.zeros(len(contexts)))
        scores[-1][places] = model.log_probabilities[level]
        if level < len(model.log_backoffs):
            weights[-1][places] = model.log_backoffs[level]
        if not level:  # the two cancel over a sentence
            scores[0][[start, end]] = scores[0][start] if scores[0][start] > LOG_OF_ZERO else _DEFAULT_END
        joints.append(scores[-1] + (joints[-1][contexts] if level else 0))

    tables = [table[:, ::-1] for table in _tables(whole)]
    index, values = NgramIndex.holding(tables, size), []
    for level, table in enumerate(tables):
        own = joints[level] - (joints[level - 1][whole.suffixes[level]] if level else 0)
        values.append(np.empty(len(own), np.float32))
        values[-1][index.find(table)] = own + weights[level] * (table[:, 0] != start)
    values[0][start] = LOG_OF_ZERO
    return NgramModel(model.vocabulary, index, values, [np.zeros(len(own), np.float32) for own in values[:-1]])


def _tables(index: NgramIndex) -> list[Ints]:
    return [index.tokens(level, slice(None)).astype(np.int32) for level in range(index.order)]
