"""Learned pairs of words, classes or nonterminals that may stand side by side, whatever the rules say."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

from kikitori.grammar.parsing.binary import BinaryGrammar
from kikitori.grammar.parsing.chart import Chart, Constituent
from kikitori.grammar.parsing.matrices import GrammarMatrices, Sparse, sparse_matrix
from kikitori.grammar.recipe import GrammarRecipe, Method
from kikitori.grammar.rules import Grammar, GrammarWord, Rule
from kikitori.storage.cache import Arrays

Pair: TypeAlias = tuple[str, str]
"""Two symbols or two texts. The empty string stands for either end of a sentence."""
# No symbol's name has a space, so these classes cannot collide with one.
_WORD_CLASS_PREFIX = " "


def pairs_in(chart: Chart, recipe: GrammarRecipe) -> Iterator[Pair]:
    """Yield the pairs that a sentence teaches.

    For "joints", they lie between the partial trees of a rejected sentence. Otherwise they lie between all the words of
    any sentence. No pair spans an unknown word.
    """
    pieces = chart.partial_parses
    if recipe.pairs != "joints":
        pieces = [Constituent(leaf.start, leaf.end, leaf.symbol) for piece in pieces for leaf in chart.leaves(piece)]
    elif chart.full_parse:
        return
    previous_label = ""
    previous_end = 0
    for piece in pieces:
        first_label, last_label = _edge_labels(chart, piece, recipe.method)
        if piece.start == previous_end:
            yield previous_label, first_label
        previous_label = last_label
        previous_end = piece.end
    if previous_end == chart.length:
        yield previous_label, ""


def _edge_labels(chart: Chart, piece: Constituent, method: Method) -> tuple[str, str]:
    """Return what stands for a partial tree in the pair at its start, and in the pair at its end."""
    binary = chart.grammar
    if method == "top-pairs":
        return binary.names[piece.symbol], binary.names[piece.symbol]
    leaves = chart.leaves(piece)
    if method == "word-pairs":
        return leaves[0].text, leaves[-1].text
    first_symbol, last_symbol = leaves[0].symbol, leaves[-1].symbol
    if method == "bottom-pairs":
        # Parents come before their children, so the lowest nonterminal at each edge wins.
        for (start, end, symbol), _ in chart.walk(piece):
            if symbol in binary.phrase_symbols and not binary.is_class(symbol):
                if start == piece.start:
                    first_symbol = symbol
                if end == piece.end:
                    last_symbol = symbol
    return binary.names[first_symbol], binary.names[last_symbol]


class PairedGrammar:
    """The language of a grammar and its pairs. As in Nakagawa and Otani (1998), a pair may be used in any context."""

    def __init__(self, grammar: Grammar, pairs: Collection[Pair], recipe: GrammarRecipe) -> None:
        self._joins_trees = recipe.pairs == "joints"
        if recipe.pairs == "alone":
            grammar = replace(grammar, rules=())
        if recipe.method == "word-pairs":
            grammar = _with_class_per_word(grammar)
            pairs = [(left and _word_class(left), right and _word_class(right)) for left, right in pairs]
        self.matrices = GrammarMatrices(BinaryGrammar(grammar))
        boundary = self.matrices.size
        symbol_ids = self.matrices.binary.symbol_ids | {"": boundary}
        lefts = [symbol_ids[left] for left, _ in pairs]
        rights = [symbol_ids[right] for _, right in pairs]
        self._pairs = sparse_matrix(lefts, rights, 1, (boundary + 1, boundary + 1))

    def parser_arrays(self, token_ids: Mapping[GrammarWord, int]) -> Arrays:
        """Return the arrays of an unweighted prefix parser of this language."""
        binary = self.matrices.binary
        free_symbols = binary.phrase_symbols | {binary.start} if self._joins_trees else ()
        return self.matrices.parser_arrays(token_ids, is_weighted=False, pairs=self._pairs, free_symbols=free_symbols)

    def allowed_class_pairs(self) -> Sparse:
        """Return a matrix with 1 where one class follows another in some sentence. The last class is the boundary."""
        by_rules = self.matrices.class_pair_counts(is_weighted=False)
        by_pairs = self.matrices.to_class_pairs(self._pairs)
        return (by_rules + by_pairs > 0).astype(float)


def _word_class(text: str) -> str:
    return _WORD_CLASS_PREFIX + text


def _with_class_per_word(grammar: Grammar) -> Grammar:
    """Return a grammar of the same language, in which each spelling is a class."""
    classes = {
        _word_class(text): {word: 1.0 for _, word in members} for text, members in grammar.members_by_text.items()
    }
    rules = [Rule(name, (_word_class(word.text),)) for name, members in grammar.classes.items() for word in members]
    return Grammar(grammar.start, (*grammar.rules, *rules), classes, grammar.places)
