"""The addition of words and phrases that no text has to a finished n-gram."""

from collections.abc import Mapping, Sequence

import numpy as np

from kikitori.lm.ngram.model import START_ID, UNKNOWN_ID, NgramIndex, NgramModel
from kikitori.types import Floats, Ints

# The most that added n-grams may take of what follows a context.
_MAX_ADDED_SHARE = 0.7


def with_unigrams(model: NgramModel, vocabulary: Sequence[str], unigrams: Floats) -> NgramModel:
    """Give a model a longer vocabulary and other unigrams, which every context reaches by backing off."""
    index = model.index
    keys = [index.contexts(level) * len(vocabulary) + index.last_tokens(level) for level in range(1, index.order)]
    longer_index = NgramIndex([np.arange(len(vocabulary)), *keys])
    return NgramModel.from_probabilities(vocabulary, longer_index, [unigrams, *model.probabilities()[1:]])


def with_ngrams(model: NgramModel, tables: Sequence[Ints], masses: Sequence[Floats], frequencies: Floats) -> NgramModel:
    """Add a table of n-grams of each order from 2 up, so that each gains the relative frequency in `masses`.

    `frequencies` are those of the tokens. That of an n-gram's first word must include the n-gram's own.
    """
    size = len(model.vocabulary)
    index = NgramIndex.from_tables([*model.index.tables(), *tables], size)
    probabilities = [10 ** model.log_probabilities[0]]
    old_probabilities = probabilities[0]
    old_positions: Ints = np.arange(size)
    history_frequencies = frequencies
    for level, (table, mass) in enumerate(zip(tables, masses, strict=True), 1):
        contexts = index.contexts(level)
        backoffs = np.ones(len(index.keys[level - 1]))
        backoffs[old_positions] = 10 ** model.log_backoffs[level - 1]
        old_keys = old_positions[model.index.contexts(level)] * size + model.index.last_tokens(level)
        old_positions = np.searchsorted(index.keys[level], old_keys)
        old_probabilities = backoffs[contexts] * old_probabilities[index.suffixes[level]]
        old_probabilities[old_positions] = 10 ** model.log_probabilities[level]

        shares = np.bincount(index.find(table), mass, len(contexts)) / history_frequencies[contexts].clip(min=1e-30)
        totals = index.sum_by_context(level, shares)[contexts]
        shares *= _MAX_ADDED_SHARE / totals.clip(min=_MAX_ADDED_SHARE)
        probabilities.append((1 - totals.clip(max=_MAX_ADDED_SHARE)) * old_probabilities + shares)
        history_frequencies = history_frequencies[contexts] * probabilities[-1]
    return NgramModel.from_probabilities(model.vocabulary, index, probabilities)


def underrated_prefixes(
    model: NgramModel, phrases: Mapping[tuple[int, ...], float], frequencies: Floats
) -> tuple[list[Ints], list[Floats]]:
    """Return the prefixes of two words and more of the phrases that the model underrates, with their frequencies."""
    scorer = model.to_native()
    needed = {}
    for phrase, frequency in phrases.items():
        log_probabilities = scorer.score_sequence(np.array([UNKNOWN_ID, *phrase], np.uint32), START_ID)
        if frequencies[phrase[0]] * 10 ** float(log_probabilities[2:].sum()) < frequency / 2:
            needed[phrase] = frequency
    tables: list[Ints] = []
    masses: list[Floats] = []
    for length in range(2, model.index.order + 1):
        long_enough = [phrase for phrase in needed if len(phrase) >= length]
        tables.append(np.array([phrase[:length] for phrase in long_enough], np.int32).reshape(-1, length))
        masses.append(np.array([needed[phrase] for phrase in long_enough]))
    return tables, masses
