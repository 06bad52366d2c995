"""A grammar with all that it has learned, as a language model."""

import math
import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kikitori import _native
from kikitori.errors import KikitoriError
from kikitori.grammar.bigram import Bigram, Counts
from kikitori.grammar.pairs import Pair, PairedGrammar
from kikitori.grammar.parsing.chart import MAX_WORDS, ambiguity_error
from kikitori.grammar.parsing.matrices import GrammarMatrices
from kikitori.grammar.parsing.parser import Parser
from kikitori.grammar.recipe import AS_WRITTEN, GrammarRecipe
from kikitori.grammar.rules import Grammar, GrammarWord
from kikitori.storage.cache import Arrays
from kikitori.text.token import Token

MAX_NATIVE_STEPS = 200_000_000
_MAX_SAMPLING_ATTEMPTS = 1000


@contextmanager
def step_budget(scorer: _native.GrammarModel) -> Iterator[None]:
    """Give a scorer its budget of steps for one sentence or utterance, and raise `LimitError` if it runs out."""
    scorer.allow(MAX_NATIVE_STEPS)
    try:
        yield
    except ValueError as error:
        if "allowance" not in str(error):
            raise
        raise ambiguity_error() from None


class ScorerArrays(NamedTuple):
    """The arrays from which a native scorer is built."""

    grammar: Arrays
    """The prefix parser that gives the grammar's share of each probability."""
    bigram: Arrays | None
    language: Arrays | None
    """The prefix parser that confines the bigram to the language. Without a bigram, `grammar` is enough."""


@dataclass(frozen=True)
class GrammarModel:
    """A language model made of a grammar, its learned pairs and its bigram counts.

    The rules and the pairs decide which sentences are in the language. The rules and the counts give their
    probabilities. In a sentence, a `GrammarWord` is exactly that word, and a `Token` is any word of that spelling.
    """

    grammar: Grammar
    """The grammar, without silences."""
    recipe: GrammarRecipe = AS_WRITTEN
    pairs: frozenset[Pair] = frozenset()
    counts: Counts = field(default_factory=dict)

    @cached_property
    def parser(self) -> Parser:
        return Parser(self.grammar)

    @cached_property
    def token_ids(self) -> dict[GrammarWord, int]:
        """The id of each word in the native scorers."""
        return {word: token for token, word in enumerate(self.grammar.words)}

    @property
    def end_id(self) -> int:
        """The id of the end of a sentence, which follows those of the words."""
        return len(self.token_ids)

    @cached_property
    def matrices(self) -> GrammarMatrices:
        return GrammarMatrices(self.parser.binary)

    @cached_property
    def paired(self) -> PairedGrammar:
        """The grammar extended by its learned pairs."""
        return PairedGrammar(self.grammar, sorted(self.pairs), self.recipe)

    @cached_property
    def bigram(self) -> Bigram | None:
        """The bigram to interpolate with, if the recipe has one."""
        if self.recipe.bigram == "none":
            return None
        return Bigram.from_counts(self.grammar, self.token_ids, self.counts, word_level=self.recipe.bigram == "word")

    @cached_property
    def arrays(self) -> ScorerArrays:
        if self.recipe.has_pairs:
            language = self.paired.parser_arrays(self.token_ids)
            if not self.bigram:
                return ScorerArrays(language, None, None)
        rules = self.matrices.parser_arrays(self.token_ids, is_weighted=self.recipe.scfg)
        if not self.bigram:
            return ScorerArrays(rules, None, None)
        if not self.recipe.has_pairs:
            language = {**rules, "is weighted": np.zeros(1, "u4")}
        return ScorerArrays(rules, self.bigram.arrays(), language)

    def new_scorer(self, *, is_open: bool = False) -> _native.GrammarModel:
        """Build a native scorer. In an open one, the bigram lets any word follow any, whatever the pairs say."""
        rules, bigram, language = self.arrays
        if is_open and self.recipe.has_pairs:
            language = None
        return _native.GrammarModel(rules, bigram, self.recipe.weight or 0.0, language)

    @cached_property
    def _scorer(self) -> _native.GrammarModel:
        return self.new_scorer()

    @cached_property
    def _open_scorer(self) -> _native.GrammarModel:
        return self.new_scorer(is_open=True)

    def accepts(self, words: Sequence[Token | GrammarWord]) -> bool:
        """Tell whether a sentence is in the language."""
        return self._log_probability(self._scorer, words) > -math.inf

    def log_probability(self, words: Sequence[Token | GrammarWord]) -> float:
        """Return the log10 probability of a sentence, its end included.

        With pairs and a bigram it is finite for any sentence of known words, accepted or not.
        """
        return self._log_probability(self._open_scorer, words)

    def next_words(self, words: Sequence[Token | GrammarWord]) -> dict[str, float]:
        """Return the words that may follow a prefix, with their probabilities, the likeliest first.

        The empty string stands for the end of the sentence.
        """
        texts = [*(word.text for word in self.token_ids), ""]
        states = self.forward(self._scorer, words)[-1]
        masses: dict[str, float] = {}
        for state, prefix_score in states.items():
            relative_score = prefix_score - max(states.values())
            tokens, scores = self._scorer.continuations(state)
            for token, score in zip(tokens.tolist(), scores.tolist(), strict=True):
                masses[texts[token]] = masses.get(texts[token], 0) + 10 ** (relative_score + score)
        total = sum(masses.values())
        return {text: masses[text] / total for text in sorted(masses, key=lambda text: -masses[text])}

    def sample(self, rng: random.Random) -> list[GrammarWord]:
        """Draw a sentence of at most `MAX_WORDS` words, by its probability."""
        for _ in range(_MAX_SAMPLING_ATTEMPTS):
            state = self._scorer.start()
            words: list[GrammarWord] = []
            with step_budget(self._scorer):
                while len(words) <= MAX_WORDS:
                    tokens, scores = self._scorer.continuations(state)
                    if not len(tokens):
                        break
                    probabilities = 10.0 ** scores.astype(float)
                    [token] = rng.choices(tokens.tolist(), probabilities.tolist())
                    if token == self.end_id:
                        return words
                    words.append(self.grammar.words[token])
                    _, state = self._scorer.score(state, token)
        cause = f"none of {_MAX_SAMPLING_ATTEMPTS:,} sentences came to an end within {MAX_WORDS} words."
        raise KikitoriError(cause, "Give the short rules more weight.", self.grammar.place_of(self.grammar.start).path)

    def forward(self, scorer: _native.GrammarModel, words: Sequence[Token | GrammarWord]) -> list[dict[int, float]]:
        """Run the forward algorithm over a sentence.

        Returns, before each word and after the last, the scorer's states with the log10 probability of reaching each.
        """
        trellis = [{scorer.start(): 0.0}]
        with step_budget(scorer):
            for word in words:
                tokens = self._tokens_of(word)
                reached: dict[int, float] = {}
                for state, prefix_score in trellis[-1].items():
                    for token in tokens:
                        score, target = scorer.score(state, token)
                        if score > -math.inf:
                            reached[target] = _log10_sum([prefix_score + score, reached.get(target, -math.inf)])
                trellis.append(reached)
        return trellis

    def prefix_scores(self, scorer: _native.GrammarModel, words: Sequence[Token | GrammarWord]) -> list[float]:
        """Return the log10 probability of the first word, of the first two, and so on, and last that with the end."""
        trellis = self.forward(scorer, words)
        prefixes = [_log10_sum(list(states.values())) for states in trellis[1:]]
        ends = [prefix_score + scorer.score(state, self.end_id)[0] for state, prefix_score in trellis[-1].items()]
        return [*prefixes, _log10_sum(ends)]

    def _tokens_of(self, word: Token | GrammarWord) -> list[int]:
        if isinstance(word, GrammarWord):
            return [self.token_ids[word]]
        homographs = self.grammar.members_by_text.get(word.text, ())
        return sorted({self.token_ids[homograph] for _, homograph in homographs})

    def _log_probability(self, scorer: _native.GrammarModel, words: Sequence[Token | GrammarWord]) -> float:
        return self.prefix_scores(scorer, words)[-1] if words else -math.inf


def _log10_sum(values: Sequence[float]) -> float:
    peak = max(values, default=-math.inf)
    return peak + math.log10(sum(10 ** (value - peak) for value in values)) if peak > -math.inf else peak
