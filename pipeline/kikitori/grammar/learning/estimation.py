"""Estimation from Viterbi parses: the rule probabilities, the bigram's counts, and the weight that mixes the two."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kikitori import _native
from kikitori.grammar.bigram import BOUNDARY, Member
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.parsing.binary import BinaryRule
from kikitori.grammar.parsing.chart import Chart
from kikitori.grammar.rules import Grammar
from kikitori.text.token import Token

_FOLDS = 5
_CANDIDATE_WEIGHTS = np.arange(1, 100) / 100
_DEFAULT_WEIGHT = 0.5
# This is added to the count of a rule or word of average weight. Others get more or less, by their written weights.
_PSEUDOCOUNT = 0.5


@dataclass(frozen=True, slots=True)
class ParsedSentence:
    """A training sentence, with all that is counted in it."""

    words: Sequence[Token]
    members: list[Member | None]
    """The class and text of each word, or None for an unknown word."""
    rule_indices: list[int]
    """The rules of the best parse. A rejected sentence has none."""

    @classmethod
    def from_chart(cls, words: Sequence[Token], chart: Chart) -> "ParsedSentence":
        leaves = (leaf for piece in chart.partial_parses for leaf in chart.leaves(piece))
        member_at = {leaf.start: (chart.grammar.names[leaf.symbol], leaf.text) for leaf in leaves}
        rule_indices: list[int] = []
        if chart.full_parse:
            for _, source in chart.walk(chart.full_parse):
                if isinstance(source, BinaryRule):
                    rule_indices += source.source_rules
        return cls(words, [member_at.get(position) for position in range(len(words))], rule_indices)


def estimate(model: GrammarModel, sentences: Sequence[ParsedSentence]) -> GrammarModel:
    """Return the model with the rule weights, word weights and bigram counts that its recipe asks for."""
    grammar = model.grammar
    has_bigram = model.recipe.bigram != "none"
    if model.recipe.scfg:
        grammar = _estimate_rule_weights(grammar, sentences)
    if model.recipe.scfg or has_bigram:
        grammar = _estimate_word_weights(grammar, sentences)
    return replace(model, grammar=grammar, counts=_count_bigrams(sentences if has_bigram else ()))


def _estimate_rule_weights(grammar: Grammar, sentences: Sequence[ParsedSentence]) -> Grammar:
    counts = Counter(index for sentence in sentences for index in sentence.rule_indices)
    mean_weights = {left: _mean(rule.weight for rule in rules) for left, rules in grammar.rules_of.items()}
    rules = tuple(
        replace(rule, weight=counts[index] + _PSEUDOCOUNT * rule.weight / mean_weights[rule.left])
        for index, rule in enumerate(grammar.rules)
    )
    return replace(grammar, rules=rules)


def _estimate_word_weights(grammar: Grammar, sentences: Sequence[ParsedSentence]) -> Grammar:
    counts = Counter(member for sentence in sentences for member in sentence.members)
    classes = {}
    for name, members in grammar.classes.items():
        mean_weight = _mean(members.values())
        classes[name] = {
            word: counts[name, word.text] + _PSEUDOCOUNT * weight / mean_weight for word, weight in members.items()
        }
    return replace(grammar, classes=classes)


def _count_bigrams(sentences: Sequence[ParsedSentence]) -> Counter[tuple[Member, Member]]:
    return Counter(
        (left, right)
        for sentence in sentences
        for left, right in pairwise([BOUNDARY, *sentence.members, BOUNDARY])
        if left and right
    )


def tune_weight(
    model: GrammarModel, sentences: Sequence[ParsedSentence], dev: Sequence[Sequence[Token]] | None
) -> float:
    """Return the grammar's interpolation weight that best predicts `dev`, or else `sentences` by cross-validation.

    Only sentences that the model accepts count, since it will never be asked to tell the others apart.
    """
    if dev is not None:
        probabilities = _word_probabilities(estimate(model, sentences), filter(model.accepts, dev))
    else:
        probabilities = []
        for fold in range(min(_FOLDS, len(sentences))):
            training = [sentence for index, sentence in enumerate(sentences) if index % _FOLDS != fold]
            held_out = (sentence.words for sentence in sentences[fold::_FOLDS])
            probabilities += _word_probabilities(estimate(model, training), filter(model.accepts, held_out))
    if not probabilities:
        return _DEFAULT_WEIGHT
    by_grammar, by_bigram = np.array(probabilities).T

    def log_likelihood(weight: float) -> float:
        return np.log(weight * by_grammar + (1 - weight) * by_bigram).sum()

    return float(max(_CANDIDATE_WEIGHTS, key=log_likelihood))


def _word_probabilities(model: GrammarModel, sentences: Iterable[Sequence[Token]]) -> list[tuple[float, float]]:
    """Return what the grammar and the bigram each give every word, up to the first that the grammar cannot take."""
    rules, bigram, language = model.arrays
    grammar_scorer = _native.GrammarModel(rules, None, 0, None)
    bigram_scorer = _native.GrammarModel(rules, bigram, 0, None if model.recipe.has_pairs else language)
    probabilities = []
    for words in sentences:
        by_grammar = pairwise([0.0, *model.prefix_scores(grammar_scorer, words)])
        by_bigram = pairwise([0.0, *model.prefix_scores(bigram_scorer, words)])
        for (grammar_before, grammar_after), (bigram_before, bigram_after) in zip(by_grammar, by_bigram, strict=True):
            if grammar_before > -np.inf and bigram_after > -np.inf:
                probabilities.append((10 ** (grammar_after - grammar_before), 10 ** (bigram_after - bigram_before)))
    return probabilities


def _mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))
