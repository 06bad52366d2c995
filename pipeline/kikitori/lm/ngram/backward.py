"""The conversion of a backward (right-to-left) n-gram to a forward one with the same sentence probabilities."""

import numpy as np

from kikitori.lm.ngram.model import LOG_OF_ZERO, SENTENCE_END, SENTENCE_START, NgramIndex, NgramModel
from kikitori.types import Floats

_DEFAULT_MARKER_LOG10P = -1.3


def restore_sentence_markers(model: NgramModel) -> NgramModel:
    """Swap `<s>` and `</s>` in a backward model that never predicts `<s>`.

    A toolkit that was given reversed sentences calls their true end `<s>`.
    """
    if model.log_probabilities[0][model.vocabulary.index(SENTENCE_START)] > LOG_OF_ZERO:
        return model
    swapped = {SENTENCE_START: SENTENCE_END, SENTENCE_END: SENTENCE_START}
    vocabulary = [swapped.get(token, token) for token in model.vocabulary]
    return NgramModel(vocabulary, model.index, model.log_probabilities, model.log_backoffs)


def to_forward(model: NgramModel) -> NgramModel:
    """Convert a backward model by Bayes' rule: the joint probability of an n-gram over that of its history.

    A backward model's back-off weights depend on the words that follow. So each n-gram is charged its weight in
    advance, and the result's back-off weights are all 0.
    """
    size, start = model.size_and_start()
    backward, log_joints, log_backoffs = _joint_probabilities(model)
    tables = [table[:, ::-1] for table in backward.tables()]
    forward = NgramIndex.from_tables(tables, size)
    log_probabilities = []
    for level, table in enumerate(tables):
        log_histories = log_joints[level - 1][backward.suffixes[level]] if level else 0
        prepaid_backoffs = log_backoffs[level] * (table[:, 0] != start)
        values = np.empty(len(table), np.float32)
        values[forward.find(table)] = log_joints[level] - log_histories + prepaid_backoffs
        log_probabilities.append(values)
    log_probabilities[0][start] = LOG_OF_ZERO
    zero_backoffs = [np.zeros(len(values), np.float32) for values in log_probabilities[:-1]]
    return NgramModel(model.vocabulary, forward, log_probabilities, zero_backoffs)


def _joint_probabilities(model: NgramModel) -> tuple[NgramIndex, list[Floats], list[Floats]]:
    """Return an index of the n-grams and all their parts, with their log10 joint probabilities and back-off weights."""
    size, start = model.size_and_start()
    end = model.vocabulary.index(SENTENCE_END)
    tables = model.index.tables()
    index = NgramIndex.from_tables(tables, size)
    log_conditionals: list[Floats] = []
    log_backoffs: list[Floats] = []
    log_joints: list[Floats] = []
    for level, table in enumerate(tables):
        listed = index.find(table)
        contexts = index.contexts(level)
        # An n-gram that the model does not list is backed off.
        scores = log_backoffs[-1][contexts] + log_conditionals[-1][index.suffixes[level]] if level else np.zeros(size)
        scores[listed] = model.log_probabilities[level]
        if level == 0:  # the two markers cancel over a sentence
            scores[[start, end]] = scores[start] if scores[start] > LOG_OF_ZERO else _DEFAULT_MARKER_LOG10P
        backoffs = np.zeros(len(contexts))
        if level < len(model.log_backoffs):
            backoffs[listed] = model.log_backoffs[level]
        log_conditionals.append(scores)
        log_backoffs.append(backoffs)
        log_joints.append(scores + (log_joints[-1][contexts] if level else 0))
    return index, log_joints, log_backoffs
