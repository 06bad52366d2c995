"""A grammar, or its mix with a bigram, as an ordinary n-gram and its dictionary."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from kikitori.grammar.bigram import Bigram, with_edge
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.rules import Grammar
from kikitori.grammar.sounds import tokens_of
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.ngram.model import END_ID, MARKERS, START_ID, NgramIndex, NgramModel
from kikitori.types import Floats

_UNSEEN, _UNKNOWN = 1e-4, 1e-7
_MAX_BIGRAMS, _CELLS_AT_ONCE = 1_000_000, 1 << 22


def tokens_for(grammar: Grammar) -> list[str]:
    """How a language model spells each word. Words that are written alike are numbered."""
    tokens, seen = [], Counter[str]()
    for word in grammar.words:
        parts = tokens_of(word.text)
        pos = parts[0].pos if len(parts) == 1 else ""
        seen[token := (re.sub(r"[^\w.]", "_", word.text) or "_") + "+" + pos] += 1
        tokens.append(token + f"+{seen[token]}" * (seen[token] > 1))
    return tokens


def entries_for(grammar: Grammar, tokens: Sequence[str]) -> list[Entry]:
    return [
        Entry(token, word.text, phones, line=grammar.place_of(word).line)
        for token, word in zip(tokens, grammar.words, strict=True)
        for phones in word.sounds
    ]


def as_ngram(model: GrammarModel) -> tuple[NgramModel, list[Entry]]:
    """A bigram. The grammar's part is how often it expects each pair of words, over all its sentences."""
    parts, tokens, size = _parts(model), tokens_for(model.grammar), len(model.numbers) + 1
    unigrams = sum(share * own.unigrams for share, own in parts)
    assert isinstance(unigrams, np.ndarray)
    # Our last word is both ends of a sentence.
    befores, afters = (np.append(np.arange(size - 1) + len(MARKERS), edge) for edge in (START_ID, END_ID))
    keys, values, step = [], [], max(_CELLS_AT_ONCE // size, 1)
    for first in range(0, size, step):
        rows = sum(share * own.rows(slice(first, first + step)) for share, own in parts)
        assert isinstance(rows, np.ndarray)
        before, after = _worth_listing(rows, unigrams, max(_MAX_BIGRAMS // size, 100))
        keys.append(befores[first + before] * (len(tokens) + len(MARKERS)) + afters[after])
        values.append(rows[before, after] * (1 - _UNKNOWN))
    singles = np.zeros(len(tokens) + len(MARKERS))
    singles[afters], singles[0] = unigrams * (1 - _UNKNOWN), _UNKNOWN
    order = np.argsort(all_keys := np.concatenate(keys))
    index = NgramIndex([np.arange(len(singles)), all_keys[order]])
    ngram = NgramModel.from_probabilities([*MARKERS, *tokens], index, [singles, np.concatenate(values)[order]])
    return ngram, entries_for(model.grammar, tokens)


def _parts(model: GrammarModel) -> list[tuple[float, Bigram]]:
    is_paired = model.recipe.has_pairs and not model.bigram
    grammar = model.paired.matrices.binary.grammar if is_paired else model.grammar
    neighbours = model.paired.neighbours() if is_paired else model.matrices.neighbours()
    expected = Bigram.from_neighbours(with_edge(grammar, model.numbers), neighbours, unseen=_UNSEEN)
    weight = model.recipe.weight or 0.0
    return [(weight, expected), (1 - weight, model.bigram)] if model.bigram else [(1.0, expected)]


def _worth_listing(rows: Floats, unigrams: Floats, most: int) -> tuple[np.ndarray, ...]:
    """Those that stand out from what backing off would give. Of too many, the likeliest."""
    ratios = rows / unigrams
    listed = np.where(ratios > 1.2 * ratios.min(axis=1, keepdims=True), rows, 0)
    if rows.shape[1] > most:
        np.put_along_axis(listed, np.argpartition(listed, -most, axis=1)[:, :-most], 0, axis=1)
    return listed.nonzero()
