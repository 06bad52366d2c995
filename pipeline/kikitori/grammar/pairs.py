"""Pairs of words, classes or nonterminals that may stand side by side, whatever the rules say."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

from kikitori.grammar.parsing.binary import BinaryGrammar
from kikitori.grammar.parsing.chart import Chart, Phrase
from kikitori.grammar.parsing.matrices import Matrices, Sparse, matrix
from kikitori.grammar.recipe import GrammarRecipe
from kikitori.grammar.rules import Grammar, GrammarWord, Rule
from kikitori.storage.cache import Arrays

Pair: TypeAlias = tuple[str, str]
"""Two symbols or two texts. At either end of a sentence, one of them is empty."""
_WORD = " "  # which no name has


def pairs_in(chart: Chart, recipe: GrammarRecipe) -> Iterator[Pair]:
    """At the joints of the partial trees of a sentence that the grammar rejects, or between all words of any."""
    pieces = chart.pieces
    if recipe.pairs != "joints":
        pieces = [Phrase(*leaf[:3]) for piece in pieces for leaf in chart.leaves(piece)]
    elif chart.whole:
        return
    edges = [(0, 0, "", ""), *((*own[:2], *_edges(chart, own, recipe)) for own in pieces), (chart.length, 0, "", "")]
    # Nothing pairs across an unknown word.
    yield from ((last, first) for (_, end, _, last), (start, _, first, _) in pairwise(edges) if end == start)


def _edges(chart: Chart, piece: Phrase, recipe: GrammarRecipe) -> tuple[str, str]:
    """What stands for a tree at its beginning, and at its end."""
    binary, leaves = chart.grammar, chart.leaves(piece)
    if recipe.method == "word-pairs":
        return leaves[0].text, leaves[-1].text
    first, last = (piece.symbol,) * 2 if recipe.method == "top-pairs" else (leaves[0].symbol, leaves[-1].symbol)
    if recipe.method == "bottom-pairs":
        for (start, end, symbol), _ in chart.walk(piece):
            if symbol in binary.phrases and not binary.is_class(symbol):
                first, last = symbol if start == piece.start else first, symbol if end == piece.end else last
    return binary.names[first], binary.names[last]


class PairedGrammar:
    """The language of a grammar and its pairs. As in the paper, a pair may be used in any context."""

    def __init__(self, grammar: Grammar, pairs: Collection[Pair], recipe: GrammarRecipe) -> None:
        self._joins = recipe.pairs == "joints"
        if recipe.pairs == "alone":
            grammar = replace(grammar, rules=())
        if recipe.method == "word-pairs":
            grammar, pairs = _by_word(grammar), [(a and _WORD + a, b and _WORD + b) for a, b in pairs]
        self.matrices = Matrices(BinaryGrammar(grammar))
        numbers, size = self.matrices.binary.numbers | {"": self.matrices.size}, self.matrices.size + 1
        self._pairs = matrix([numbers[a] for a, _ in pairs], [numbers[b] for _, b in pairs], 1, (size, size))

    def parser_arrays(self, words: Mapping[GrammarWord, int]) -> Arrays:
        binary = self.matrices.binary
        free = binary.phrases | {binary.start} if self._joins else ()
        return self.matrices.parser_arrays(words, is_weighted=False, pairs=self._pairs, free=free)

    def neighbours(self) -> Sparse:
        """Which of its classes may follow which, in some sentence. The last class is both ends of a sentence."""
        return (self.matrices.neighbours(is_weighted=False) + self.matrices.meeting(self._pairs) > 0).astype(float)


def _by_word(grammar: Grammar) -> Grammar:
    """The same language, with a class for each word."""
    classes = {_WORD + text: {word: 1.0 for _, word in own} for text, own in grammar.members_by_text.items()}
    rules = [Rule(name, (_WORD + word.text,)) for name, members in grammar.classes.items() for word in members]
    return Grammar(grammar.start, (*grammar.rules, *rules), classes, grammar.places)
