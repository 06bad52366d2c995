"""Probabilities from parses: those of the rules, the bigram's counts, and the weight that mixes the two."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kikitori import _native
from kikitori.grammar.bigram import EDGE, Member
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.parsing.binary import Step
from kikitori.grammar.parsing.chart import Chart
from kikitori.text.token import Token

FOLDS = 5
_WEIGHTS = np.arange(1, 100) / 100
# What an alternative of average weight counts for before anything is seen.
_UNSEEN = 0.5


@dataclass(frozen=True, slots=True)
class Parsed:
    """All that is counted in a sentence."""

    words: Sequence[Token]
    members: list[Member | None]
    """None for an unknown word."""
    rules: list[int]
    """Of its best parse, if the grammar accepts it."""

    @classmethod
    def from_chart(cls, words: Sequence[Token], chart: Chart) -> "Parsed":
        leaves = (leaf for piece in chart.pieces for leaf in chart.leaves(piece))
        members = {leaf.start: (chart.grammar.names[leaf.symbol], leaf.text) for leaf in leaves}
        steps = (made for _, made in chart.walk(chart.whole) if isinstance(made, Step)) if chart.whole else ()
        return cls(words, list(map(members.get, range(len(words)))), [rule for own in steps for rule in own.rules])


def counted(model: GrammarModel, sentences: Sequence[Parsed]) -> GrammarModel:
    grammar, recipe = model.grammar, model.recipe
    if recipe.scfg:
        uses = Counter(number for own in sentences for number in own.rules)
        means = {left: _mean(rule.weight for rule in rules) for left, rules in grammar.rules_of.items()}
        rules = (replace(r, weight=uses[n] + _UNSEEN * r.weight / means[r.left]) for n, r in enumerate(grammar.rules))
        grammar = replace(grammar, rules=tuple(rules))
    if recipe.scfg or recipe.bigram != "none":
        seen = Counter(member for own in sentences for member in own.members)
        means = {name: _mean(members.values()) for name, members in grammar.classes.items()}
        classes = {
            name: {word: seen[name, word.text] + _UNSEEN * weight / means[name] for word, weight in members.items()}
            for name, members in grammar.classes.items()
        }
        grammar = replace(grammar, classes=classes)
    pairs = ((a, b) for own in sentences for a, b in pairwise([EDGE, *own.members, EDGE]) if a and b)
    return replace(model, grammar=grammar, counts=Counter(pairs if recipe.bigram != "none" else ()))


def tuned_weight(model: GrammarModel, sentences: Sequence[Parsed], dev: Sequence[Sequence[Token]] | None) -> float:
    """The one that best predicts the dev sentences, or else each fold of the sentences from the counts of the rest.

    Only those that the model accepts count, since it will never be asked to tell the others apart.
    """
    if dev is not None:
        rows = _predictions(counted(model, sentences), filter(model.accepts, dev))
    else:
        rows = []
        for fold in range(min(FOLDS, len(sentences))):
            rest = [own for number, own in enumerate(sentences) if number % FOLDS != fold]
            rows += _predictions(
                counted(model, rest), filter(model.accepts, (own.words for own in sentences[fold::FOLDS]))
            )
    if not rows:
        return 0.5
    by_grammar, by_bigram = np.array(rows).T
    return float(max(_WEIGHTS, key=lambda weight: np.log(weight * by_grammar + (1 - weight) * by_bigram).sum()))


def _predictions(model: GrammarModel, sentences: Iterable[Sequence[Token]]) -> list[tuple[float, float]]:
    """What the grammar and the bigram each give a word, up to the first that the grammar cannot take."""
    (rules, bigram, language), rows = model.arrays, []
    language = None if model.recipe.has_pairs else language
    scorers = [_native.GrammarModel(rules, None, 0, None), _native.GrammarModel(rules, bigram, 0, language)]
    for words in sentences:
        by_grammar, by_bigram = ([0.0, *model.word_scores(scorer, words)] for scorer in scorers)
        for (a, b), (c, d) in zip(pairwise(by_grammar), pairwise(by_bigram), strict=True):
            if a > -np.inf and d > -np.inf:
                rows.append((10 ** (b - a), 10 ** (d - c)))
    return rows


def _mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))
