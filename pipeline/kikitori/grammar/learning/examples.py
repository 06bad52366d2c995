"""Sentences that show what a rule would allow."""

import random
from collections import defaultdict
from collections.abc import Callable

from kikitori.grammar.rules import Grammar, Rule, first_finishing, reachable

_TRIES, _FREE_CHOICES = 40, 12


def examples_of(rule: Rule, grammar: Grammar, is_old: Callable[[str], bool], count: int = 3) -> list[str]:
    """Short sentences that use it, and that the grammar rejects without it. The rule's part is in brackets."""
    maker, found = _Maker(grammar), dict[str, None]()
    for _ in range(_TRIES):
        before, after = maker.around(rule.left)
        inside = maker.spell(rule.right)
        if inside and not is_old(before + inside + after):
            found[f"{before}[{inside}]{after}"] = None
        if len(found) == 2 * count:
            break
    return sorted(found, key=len)[:count]


class _Maker:
    def __init__(self, grammar: Grammar) -> None:
        self._grammar, self._chance = grammar, random.Random(0)
        self._soonest = first_finishing(grammar.rules, grammar.classes)
        depths = reachable(grammar.rules_of, grammar.start)
        self._uses = defaultdict(list)
        for rule in grammar.rules:
            for place, symbol in enumerate(rule.right):
                if rule.left in depths and depths[rule.left] < depths[symbol]:
                    self._uses[symbol].append((rule, place))

    def around(self, symbol: str) -> tuple[str, str]:
        """What may come before it in a sentence, and what after."""
        before = after = ""
        while self._uses[symbol]:
            rule, place = self._chance.choice(self._uses[symbol])
            before, after = self.spell(rule.right[:place]) + before, after + self.spell(rule.right[place + 1 :])
            symbol = rule.left
        return before, after

    def spell(self, symbols: tuple[str, ...]) -> str:
        """After a few free choices, every symbol takes its quickest way to words."""
        text, waiting, choices = "", list(reversed(symbols)), 0
        while waiting:
            if (symbol := waiting.pop()) in self._grammar.classes:
                text += self._chance.choice(list(self._grammar.classes[symbol])).text
            elif symbol in self._soonest:
                is_free = (choices := choices + 1) <= _FREE_CHOICES
                rule = self._chance.choice(self._grammar.rules_of[symbol]) if is_free else self._soonest[symbol]
                waiting += reversed(rule.right)
        return text
