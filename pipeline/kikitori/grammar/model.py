"""A grammar with all that it has learned, as a language model."""

import math
import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kikitori import _native
from kikitori.errors import KikitoriError
from kikitori.grammar.bigram import Bigram, Counts
from kikitori.grammar.pairs import Pair, PairedGrammar
from kikitori.grammar.parsing.chart import MAX_WORDS, too_ambiguous
from kikitori.grammar.parsing.matrices import Matrices
from kikitori.grammar.parsing.parser import Parser
from kikitori.grammar.recipe import AS_WRITTEN, GrammarRecipe
from kikitori.grammar.rules import Grammar, GrammarWord
from kikitori.storage.cache import Arrays
from kikitori.text.token import Token

MAX_NATIVE_STEPS = 200_000_000
_MAX_TRIES = 1000


@contextmanager
def within_limit(scorer: _native.GrammarModel) -> Iterator[None]:
    """For one sentence or utterance."""
    scorer.allow(MAX_NATIVE_STEPS)
    try:
        yield
    except ValueError as error:
        if "allowance" not in str(error):
            raise
        raise too_ambiguous() from None


@dataclass(frozen=True)
class GrammarModel:
    """The rules and the pairs decide which sentences there are. The rules and the counts give their probabilities."""

    grammar: Grammar
    """Without silences."""
    recipe: GrammarRecipe = AS_WRITTEN
    pairs: frozenset[Pair] = frozenset()
    counts: Counts = field(default_factory=dict)

    @cached_property
    def parser(self) -> Parser:
        return Parser(self.grammar)

    @cached_property
    def numbers(self) -> dict[GrammarWord, int]:
        """The tokens of the scorers. One more ends a sentence."""
        return {word: number for number, word in enumerate(self.grammar.words)}

    @cached_property
    def matrices(self) -> Matrices:
        return Matrices(self.parser.binary)

    @cached_property
    def paired(self) -> PairedGrammar:
        return PairedGrammar(self.grammar, sorted(self.pairs), self.recipe)

    @cached_property
    def bigram(self) -> Bigram | None:
        if self.recipe.bigram == "none":
            return None
        return Bigram.from_counts(self.grammar, self.numbers, self.counts, of_words=self.recipe.bigram == "word")

    @cached_property
    def arrays(self) -> tuple[Arrays, Arrays | None, Arrays | None]:
        """Of what predicts as the grammar, of the bigram, and of the language where that is something else."""
        if self.recipe.has_pairs:
            language = self.paired.parser_arrays(self.numbers)
            if not self.bigram:
                return language, None, None
        rules = self.matrices.parser_arrays(self.numbers, is_weighted=self.recipe.scfg)
        if not self.bigram:
            return rules, None, None
        if not self.recipe.has_pairs:
            language = {**rules, "is weighted": np.zeros(1, "u4")}
        return rules, self.bigram.arrays(), language

    def new_scorer(self, *, is_open: bool = False) -> _native.GrammarModel:
        """In an open one, the bigram lets any word follow any, whatever the pairs say."""
        rules, bigram, language = self.arrays
        language = None if is_open and self.recipe.has_pairs else language
        return _native.GrammarModel(rules, bigram, self.recipe.weight or 0.0, language)

    @cached_property
    def _scorer(self) -> _native.GrammarModel:
        return self.new_scorer()

    @cached_property
    def _open_scorer(self) -> _native.GrammarModel:
        return self.new_scorer(is_open=True)

    def accepts(self, words: Sequence[Token | GrammarWord]) -> bool:
        return self._log_probability(self._scorer, words) > -math.inf

    def log_probability(self, words: Sequence[Token | GrammarWord]) -> float:
        """In log10, with the end of the sentence. With pairs and a bigram, any sentence of known words has some."""
        return self._log_probability(self._open_scorer, words)

    def next_words(self, words: Sequence[Token | GrammarWord]) -> dict[str, float]:
        """Those that may follow this beginning, the likeliest first. The end of the sentence is the empty one."""
        found, texts = dict[str, float](), [*(word.text for word in self.numbers), ""]
        paths = self.paths(self._scorer, words)[-1]
        for state, before in paths.items():
            for token, score in zip(*(own.tolist() for own in self._scorer.continuations(state)), strict=True):
                found[texts[token]] = found.get(texts[token], 0) + 10 ** (before - max(paths.values()) + score)
        total = sum(found.values())
        return {text: found[text] / total for text in sorted(found, key=lambda text: -found[text])}

    def sample(self, chance: random.Random) -> list[GrammarWord]:
        for _ in range(_MAX_TRIES):
            state, words = self._scorer.start(), list[GrammarWord]()
            with within_limit(self._scorer):
                while len(words) <= MAX_WORDS and len((own := self._scorer.continuations(state))[0]):
                    [token] = chance.choices(own[0].tolist(), (10.0 ** own[1].astype(float)).tolist())
                    if token == len(self.numbers):
                        return words
                    words.append(self.grammar.words[token])
                    state = self._scorer.score(state, token)[1]
        cause = f"none of {_MAX_TRIES:,} sentences came to an end within {MAX_WORDS} words."
        raise KikitoriError(cause, "Give the short rules more weight.", self.grammar.place_of(self.grammar.start).path)

    def paths(self, scorer: _native.GrammarModel, words: Sequence[Token | GrammarWord]) -> list[dict[int, float]]:
        """Before each word and after the last, the states with the log10 probability of reaching each."""
        found = [{scorer.start(): 0.0}]
        with within_limit(scorer):
            for word in words:
                alike = (own for _, own in self.grammar.members_by_text.get(word.text, ()))
                tokens = {self.numbers[word]} if isinstance(word, GrammarWord) else {self.numbers[own] for own in alike}
                after: dict[int, float] = {}
                for state, before in found[-1].items():
                    for score, target in (scorer.score(state, token) for token in sorted(tokens)):
                        if score > -math.inf:
                            after[target] = log_sum([before + score, after.get(target, -math.inf)])
                found.append(after)
        return found

    def word_scores(self, scorer: _native.GrammarModel, words: Sequence[Token | GrammarWord]) -> list[float]:
        """The log10 probability of the first word, of the first two, and so on, and then with the end."""
        paths = self.paths(scorer, words)
        ends = [before + scorer.score(state, len(self.numbers))[0] for state, before in paths[-1].items()]
        return [*(log_sum(list(own.values())) for own in paths[1:]), log_sum(ends)]

    def _log_probability(self, scorer: _native.GrammarModel, words: Sequence[Token | GrammarWord]) -> float:
        return self.word_scores(scorer, words)[-1] if words else -math.inf


def log_sum(values: Sequence[float]) -> float:
    top = max(values, default=-math.inf)
    return top + math.log10(sum(10 ** (value - top) for value in values)) if top > -math.inf else top
