"""From raw text to the words of a grammar, and from those to a chart."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from kikitori.errors import KikitoriError
from kikitori.grammar.parsing.binary import BinaryGrammar
from kikitori.grammar.parsing.chart import Chart, Leaf, check_length
from kikitori.grammar.rules import Grammar, GrammarWord
from kikitori.grammar.sounds import tokens_of
from kikitori.grammar.tree import Tree
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_blocks
from kikitori.text.normalize import letters_and_digits, normalize, split_sentences
from kikitori.text.tables import numbered_texts
from kikitori.text.token import Token


class TextSentence(NamedTuple):
    text: str
    path: PathLike | None = None
    line: int | None = None

    def placed(self, error: KikitoriError) -> KikitoriError:
        return error.at(self.path, self.line) if self.path and not error.path else error


def read_sentences(path: PathLike) -> list[TextSentence]:
    """Of plain text, or of the `text` column of a table."""
    lines = numbered_texts(path, read_blocks(path))
    return [sentence for line, text in lines for sentence in sentences_of(text, path, line)]


def sentences_of(text: str, path: PathLike, line: int | None = None) -> list[TextSentence]:
    return [TextSentence(own, path, line) for own in split_sentences(normalize(text)) if tokens_of(own)]


class Parser:
    def __init__(self, grammar: Grammar) -> None:
        self.grammar, self.binary = grammar, BinaryGrammar(grammar)
        self._totals = {name: sum(members.values()) for name, members in grammar.classes.items()}

    def words_of(self, text: str) -> list[Token]:
        """The grammar's own words where they spell a sentence of it, and otherwise as `segment` has them."""
        words = self.segment(tokens_of(text))
        if self.knows(words) and self.chart(words).whole:
            return words
        # Its words may end where the tokeniser's do not, as a stem does before its ending.
        letters = letters_and_digits(normalize(text))
        chart = Chart(self.binary, self._leaves_in(letters), len(letters))
        if not chart.whole:
            return words
        check_length(len(leaves := chart.leaves(chart.whole)))
        return [Token(leaf.text, "", "") for leaf in leaves]

    def segment(self, tokens: Sequence[Token]) -> list[Token]:
        """The tokens, joined where they spell a word: as few unknown ones as can be, and then as few words."""
        best: list[tuple[tuple[int, int], int, Token | None]] = [((0, 0), 0, None)]
        for end, token in enumerate(tokens, 1):
            unknown, count = best[-1][0]
            best.append(((unknown + 1, count + 1), end - 1, token))
            spelling = ""
            for start in range(end - 1, max(end - 1 - self._most_tokens, -1), -1):
                if texts := self._by_tokens.get(spelling := tokens[start].text + spelling):
                    unknown, count = best[start][0]
                    if (unknown, count + 1) < best[end][0]:
                        reading = "".join(own.reading for own in tokens[start:end])
                        word = Token(spelling if spelling in texts else texts[0], token.pos, reading)
                        best[end] = (unknown, count + 1), start, word
        words, end = [], len(tokens)
        while last := best[end][2]:
            words.append(last)
            end = best[end][1]
        check_length(len(words))
        return words[::-1]

    def knows(self, words: Sequence[Token]) -> bool:
        return all(word.text in self.grammar.members_by_text for word in words)

    def leaves(self, text: str, start: int, end: int, only: GrammarWord | None = None) -> Iterator[Leaf]:
        for name, word in self.grammar.members_by_text.get(text, ()):
            if only in (None, word):
                cost = -math.log(self.grammar.classes[name][word] / self._totals[name])
                yield Leaf(start, end, self.binary.numbers[name], text, cost)

    def chart(self, words: Sequence[Token | GrammarWord], others: Sequence[Leaf] = ()) -> Chart:
        """A `GrammarWord` is just that word, and a token is any that is written so."""
        check_length(len(words))
        exact = [word if isinstance(word, GrammarWord) else None for word in words]
        leaves = [leaf for at, word in enumerate(words) for leaf in self.leaves(word.text, at, at + 1, exact[at])]
        return Chart(self.binary, [*leaves, *others], len(words))

    def trees(self, words: Sequence[Token | GrammarWord]) -> tuple[Tree, ...]:
        """One for a sentence of the grammar. For another, the fewest that cover it; an unknown word stands alone."""
        chart = self.chart(words)
        trees = {at: Tree("?", word=word.text) for at, word in enumerate(words)}
        for piece in chart.pieces:
            trees = {at: own for at, own in trees.items() if not piece.start < at < piece.end}
            trees[piece.start] = chart.tree(piece)
        return tuple(trees.values())

    def _leaves_in(self, letters: str) -> Iterator[Leaf]:
        reached = {0}
        for start in range(len(letters)):
            for end in range(start + 1, min(start + self._most_letters, len(letters)) + 1) if start in reached else ():
                for text in self._by_letters.get(letters[start:end], ()):
                    reached.add(end)
                    yield from self.leaves(text, start, end)

    @cached_property
    def _by_letters(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for text in self.grammar.members_by_text:
            found[letters_and_digits(normalize(text))].append(text)
        return dict(found)

    @cached_property
    def _by_tokens(self) -> dict[str, list[str]]:
        """The tokeniser writes 25 as 20 and 5."""
        found = defaultdict(list)
        for text in self.grammar.members_by_text:
            found["".join(token.text for token in tokens_of(text))].append(text)
        return dict(found)

    @cached_property
    def _most_letters(self) -> int:
        return max(map(len, self._by_letters))

    @cached_property
    def _most_tokens(self) -> int:
        return max(map(len, self._by_tokens))
