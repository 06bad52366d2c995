"""The binarised grammar that both parsers take: numbered symbols, and rules of one or two symbols, none empty."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from kikitori.grammar.rules import Grammar, Rule, group_by_left, is_named, productive_symbols

_MAX_ITERATIONS = 200
_MIN_PROBABILITY = 1e-100


class BinaryRule(NamedTuple):
    """A rule with two children, or a unit rule with one."""

    parent: int
    children: tuple[int, ...]
    probability: float
    cost: float
    """The negative natural logarithm of the probability."""
    source_rules: tuple[int, ...]
    """The indices of the original rules that it applies, with those that make a skipped symbol empty."""


class _Nullable(NamedTuple):
    """How likely a symbol is to be empty, and the indices of the original rules at the top of its shortest way."""

    probability: float
    source_rules: tuple[int, ...]


class BinaryGrammar:
    """A grammar that is binarised from the left, with its empty rules folded into the others.

    The ids of classes come first, then those of nonterminals, and then those of the prefixes of long rules, whose names
    are empty.
    """

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        self.names = list(dict.fromkeys([*grammar.classes, grammar.start, *grammar.rules_of]))
        self.symbol_ids = {name: symbol for symbol, name in enumerate(self.names)}
        self.class_count = len(grammar.classes)
        self.start = self.symbol_ids[grammar.start]
        self.rules: list[BinaryRule] = []
        self._total_weights = {left: sum(rule.weight for rule in rules) for left, rules in grammar.rules_of.items()}
        self._nullable = self._find_nullable()
        prefixes: dict[tuple[int, int], int] = {}
        for index, rule in enumerate(grammar.rules):
            if rule.right:
                self._binarize(rule, index, prefixes)

    def is_class(self, symbol: int) -> bool:
        return symbol < self.class_count

    @cached_property
    def phrase_symbols(self) -> frozenset[int]:
        """The symbols that may be the root of a partial tree: the classes and the named nonterminals."""
        return frozenset(
            symbol for symbol, name in enumerate(self.names) if self.is_class(symbol) or (name and is_named(name))
        )

    @cached_property
    def rules_by_first(self) -> dict[int, list[BinaryRule]]:
        """The rules with two children, by their first child."""
        return self._index_rules(2, lambda rule: rule.children[0])

    @cached_property
    def rules_by_second(self) -> dict[int, list[BinaryRule]]:
        """The rules with two children, by their second child."""
        return self._index_rules(2, lambda rule: rule.children[1])

    @cached_property
    def unit_rules_by_child(self) -> dict[int, list[BinaryRule]]:
        return self._index_rules(1, lambda rule: rule.children[0])

    @cached_property
    def unit_rules_by_parent(self) -> dict[int, list[BinaryRule]]:
        return self._index_rules(1, lambda rule: rule.parent)

    @cached_property
    def adjacent_classes(self) -> frozenset[tuple[int, int]]:
        """The pairs of classes that stand side by side in some phrase."""
        first_sets = [{symbol} if self.is_class(symbol) else set() for symbol in range(len(self.names))]
        last_sets = [classes.copy() for classes in first_sets]
        previous_size = 0
        while (size := sum(map(len, first_sets + last_sets))) > previous_size:
            previous_size = size
            for rule in self.rules:
                first_sets[rule.parent] |= first_sets[rule.children[0]]
                last_sets[rule.parent] |= last_sets[rule.children[-1]]
        siblings = (rule.children for rule in self.rules if len(rule.children) == 2)
        return frozenset(
            (before, after) for left, right in siblings for before in last_sets[left] for after in first_sets[right]
        )

    def _index_rules(self, arity: int, key: Callable[[BinaryRule], int]) -> dict[int, list[BinaryRule]]:
        index = defaultdict(list)
        for rule in self.rules:
            if len(rule.children) == arity:
                index[key(rule)].append(rule)
        return dict(index)

    def _find_nullable(self) -> dict[int, _Nullable]:
        """Find the symbols that can be empty. Their probabilities of being so come from a fixed-point iteration."""
        shortest = productive_symbols(self.grammar.rules, ())
        rules_of = group_by_left(
            rule for rule in self.grammar.rules if all(symbol in shortest for symbol in rule.right)
        )
        probabilities = dict.fromkeys(shortest, 0.0)
        for _ in range(_MAX_ITERATIONS):
            previous = probabilities.copy()
            for left in shortest:
                empty_weight = sum(
                    rule.weight * math.prod(probabilities[symbol] for symbol in rule.right) for rule in rules_of[left]
                )
                probabilities[left] = empty_weight / self._total_weights[left]
            if all(math.isclose(probabilities[symbol], previous[symbol]) for symbol in probabilities):
                break
        indices = {id(rule): index for index, rule in enumerate(self.grammar.rules)}
        return {
            self.symbol_ids[left]: _Nullable(probabilities[left], (indices[id(rule)],))
            for left, rule in shortest.items()
        }

    def _binarize(self, rule: Rule, index: int, prefixes: dict[tuple[int, int], int]) -> None:
        """Add A → B C D as A → (B C) D. Rules that begin alike share their `prefixes`."""
        left, *rest = [self.symbol_ids[symbol] for symbol in rule.right]
        for right in rest[:-1]:
            if (left, right) not in prefixes:
                prefixes[left, right] = self._add_prefix(left, right)
            left = prefixes[left, right]
        probability = rule.weight / self._total_weights[rule.left]
        self._add_rule(self.symbol_ids[rule.left], (left, *rest[-1:]), probability, (index,))

    def _add_prefix(self, left: int, right: int) -> int:
        prefix = len(self.names)
        self.names.append("")
        self._add_rule(prefix, (left, right), 1.0, ())
        if left in self._nullable and right in self._nullable:
            empty_left, empty_right = self._nullable[left], self._nullable[right]
            self._nullable[prefix] = _Nullable(
                empty_left.probability * empty_right.probability, empty_left.source_rules + empty_right.source_rules
            )
        return prefix

    def _add_rule(
        self, parent: int, children: tuple[int, ...], probability: float, source_rules: tuple[int, ...]
    ) -> None:
        """Add a rule, and a unit rule for each of its two children that may be empty."""
        probability = max(probability, _MIN_PROBABILITY)
        cost = max(-math.log(probability), 0)
        self.rules.append(BinaryRule(parent, children, probability, cost, source_rules))
        if len(children) == 2:
            for kept, skipped in (children, children[::-1]):
                if empty := self._nullable.get(skipped):
                    self._add_rule(parent, (kept,), probability * empty.probability, source_rules + empty.source_rules)
