"""Teaching a grammar the sentences that it rejects, after Nakagawa and Otani (1998)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

from kikitori.errors import OnError
from kikitori.grammar.learning.estimation import Parsed, counted, tuned_weight
from kikitori.grammar.learning.new_rules import candidate_rules, sensible_rule
from kikitori.grammar.learning.unknown_words import register_words
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.pairs import Pair, pairs_in
from kikitori.grammar.parsing.chart import LimitError
from kikitori.grammar.parsing.parser import Parser, TextSentence
from kikitori.grammar.recipe import GrammarRecipe
from kikitori.grammar.rules import GrammarWord, Rule
from kikitori.text.token import Token

Result = TypeVar("Result")
Choose: TypeAlias = Callable[[TextSentence, Sequence[Rule], Rule, Parser], Rule | None]
"""Picks one of the rules that would let the parser accept a sentence, or none. It is told the usual choice."""


@dataclass(frozen=True, slots=True)
class Learned:
    model: GrammarModel
    new_words: frozenset[GrammarWord]
    new_rules: int
    sentences: int
    accepted_before: int
    accepted_after: int

    def summary(self) -> str:
        weight = self.model.recipe.weight
        return (
            f"The grammar accepted {self.accepted_before:,} of the {self.sentences:,} sentences, and now accepts "
            f"{self.accepted_after:,}. New words: {len(self.new_words):,}. New rules: {self.new_rules:,}. "
            f"Pairs: {len(self.model.pairs):,}." + f" Its weight beside the bigram: {weight}." * (weight is not None)
        )


def learn(
    first: GrammarModel,
    sentences: Sequence[TextSentence],
    recipe: GrammarRecipe,
    *,
    on_error: OnError,
    dev: Sequence[TextSentence] | None = None,
    choose: Choose | None = None,
) -> Learned:
    """Words first, then rules or pairs, then probabilities. `on_error` hears of a sentence that is past a limit.

    A model that has learned before keeps its words, its rules, and its pairs if they are of the same kind.
    """
    recipe, grammar, skipped = recipe.simplified(), first.grammar, set[TextSentence]()

    def each(work: Callable[[TextSentence], Result], chosen: Sequence[TextSentence] = sentences) -> Iterator[Result]:
        for sentence in chosen:
            try:
                yield from [] if sentence in skipped else [work(sentence)]
            except LimitError as error:
                skipped.add(sentence)
                on_error(sentence.placed(error))

    def split(parser: Parser, chosen: Sequence[TextSentence] = sentences) -> dict[TextSentence, list[Token]]:
        return dict(each(lambda own: (own, parser.words_of(own.text)), chosen))

    words = split(first.parser)
    accepted_before = sum(each(lambda own: first.accepts(words[own])))
    members = register_words(grammar, list(words.values())) if recipe.unknown_words else []
    parser = Parser(grammar.with_members(members))
    words = split(parser) if members else words

    def add_rule(sentence: TextSentence) -> None:
        nonlocal parser
        if parser.knows(words[sentence]) and not (chart := parser.chart(words[sentence])).whole:
            candidates = candidate_rules(chart)
            usual = sensible_rule(chart, candidates)
            if rule := choose(sentence, candidates, usual, parser) if choose else usual:
                parser = Parser(parser.grammar.with_rule(replace(rule, note=f"({rule.note}) for {sentence.text}")))

    if recipe.method == "rules":
        list(each(add_rule))

    is_alike = (first.recipe.method, first.recipe.pairs) == (recipe.method, recipe.pairs)
    pairs = set[Pair](first.pairs if is_alike else ())

    def parse(sentence: TextSentence) -> Parsed:
        chart = parser.chart(words[sentence])
        pairs.update(pairs_in(chart, recipe) if recipe.has_pairs else ())
        return Parsed.from_chart(words[sentence], chart)

    parsed = list(each(parse))
    model = GrammarModel(parser.grammar, recipe, frozenset(pairs))
    if recipe.bigram != "none" and recipe.weight is None:
        held_out = None if dev is None else list(split(parser, dev).values())
        model = replace(model, recipe=replace(recipe, weight=tuned_weight(model, parsed, held_out)))
    model = counted(model, parsed)
    new_words, new_rules = frozenset(word for _, word in members), len(parser.grammar.rules) - len(grammar.rules)
    accepted_after = sum(each(lambda own: model.accepts(words[own])))
    return Learned(model, new_words, new_rules, len(sentences), accepted_before, accepted_after)
