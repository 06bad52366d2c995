"""A grammar in the form that both parsers take: numbered symbols, and steps of one or two symbols, none empty."""

import math
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

from kikitori.grammar.rules import Grammar, first_finishing, grouped, is_named

_MAX_ROUNDS = 200


class Step(NamedTuple):
    parent: int
    children: tuple[int, ...]
    probability: float
    cost: float
    """Its negative logarithm."""
    rules: tuple[int, ...]
    """The numbers of the grammar's rules that it applies, with those that make a skipped symbol empty."""


class BinaryGrammar:
    """Classes come first, then the other symbols, and then the beginnings of long rules, which have no name."""

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        self.names = list(dict.fromkeys([*grammar.classes, grammar.start, *grammar.rules_of]))
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.class_count, self.start = len(grammar.classes), self.numbers[grammar.start]
        self.steps: list[Step] = []
        self._totals = {left: sum(rule.weight for rule in rules) for left, rules in grammar.rules_of.items()}
        self._empty = self._ways_to_be_empty()
        beginnings: dict[tuple[int, int], int] = {}
        for number, rule in enumerate(grammar.rules):
            right = [self.numbers[symbol] for symbol in rule.right]
            first, *rest = right or [-1]
            for second in rest[:-1]:
                if (first, second) not in beginnings:
                    beginnings[first, second] = self._add_beginning(first, second)
                first = beginnings[first, second]
            if right:
                self._add(
                    self.numbers[rule.left], (first, *rest[-1:]), rule.weight / self._totals[rule.left], (number,)
                )

    def is_class(self, symbol: int) -> bool:
        return symbol < self.class_count

    @cached_property
    def phrases(self) -> frozenset[int]:
        """The symbols that may head a partial tree."""
        return frozenset(n for n, name in enumerate(self.names) if self.is_class(n) or (name and is_named(name)))

    @cached_property
    def by_first(self) -> dict[int, list[Step]]:
        """Of two symbols, as is `by_second`."""
        return self._index(2, 0)

    @cached_property
    def by_second(self) -> dict[int, list[Step]]:
        return self._index(2, 1)

    @cached_property
    def units_by_child(self) -> dict[int, list[Step]]:
        return self._index(1, 0)

    @cached_property
    def units_by_parent(self) -> dict[int, list[Step]]:
        return self._index(1, None)

    @cached_property
    def neighbours(self) -> frozenset[tuple[int, int]]:
        """The pairs of classes that stand side by side in some phrase."""
        firsts, lasts = ([{n} if self.is_class(n) else set() for n in range(len(self.names))] for _ in range(2))
        size = -1
        while size != (size := sum(map(len, [*firsts, *lasts]))):
            for step in self.steps:
                firsts[step.parent] |= firsts[step.children[0]]
                lasts[step.parent] |= lasts[step.children[-1]]
        pairs = (step.children for step in self.steps if len(step.children) == 2)
        return frozenset((a, b) for left, right in pairs for a in lasts[left] for b in firsts[right])

    def _index(self, size: int, place: int | None) -> dict[int, list[Step]]:
        found = defaultdict(list)
        for step in self.steps:
            if len(step.children) == size:
                found[step.parent if place is None else step.children[place]].append(step)
        return dict(found)

    def _ways_to_be_empty(self) -> dict[int, tuple[float, tuple[int, ...]]]:
        """For each symbol that can be, how likely that is, and the rule of the shortest way."""
        shortest = first_finishing(self.grammar.rules, ())
        rules = [rule for rule in self.grammar.rules if all(symbol in shortest for symbol in rule.right)]
        by_left, chances = grouped(rules), dict.fromkeys(shortest, 0.0)
        for _ in range(_MAX_ROUNDS):
            before = chances.copy()
            for left in shortest:
                ways = (rule.weight * math.prod(chances[symbol] for symbol in rule.right) for rule in by_left[left])
                chances[left] = sum(ways) / self._totals[left]
            if all(math.isclose(chances[symbol], before[symbol]) for symbol in chances):
                break
        numbers = {id(rule): number for number, rule in enumerate(self.grammar.rules)}
        return {self.numbers[left]: (chances[left], (numbers[id(rule)],)) for left, rule in shortest.items()}

    def _add_beginning(self, first: int, second: int) -> int:
        self.names.append("")
        self._add(symbol := len(self.names) - 1, (first, second), 1.0, ())
        if first in self._empty and second in self._empty:
            (a, first_rules), (b, second_rules) = self._empty[first], self._empty[second]
            self._empty[symbol] = a * b, first_rules + second_rules
        return symbol

    def _add(self, parent: int, children: tuple[int, ...], probability: float, rules: tuple[int, ...]) -> None:
        probability = max(probability, 1e-100)
        self.steps.append(Step(parent, children, probability, max(-math.log(probability), 0), rules))
        for kept, skipped in (children, children[::-1]) if len(children) == 2 else ():
            if skipped in self._empty:
                chance, emptying = self._empty[skipped]
                self._add(parent, (kept,), probability * chance, rules + emptying)
