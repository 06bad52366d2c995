"""Example sentences that show what a new rule would allow."""

import random
from collections import defaultdict
from collections.abc import Callable

from kikitori.grammar.rules import Grammar, Rule, productive_symbols, reachable_symbols

_MAX_ATTEMPTS = 40
_MAX_RANDOM_EXPANSIONS = 12


def examples_of(rule: Rule, grammar: Grammar, is_accepted: Callable[[str], bool], count: int = 3) -> list[str]:
    """Generate up to `count` short sentences that use a rule, with the rule's part in brackets.

    `is_accepted` tells whether the grammar accepts a text without the rule. Such sentences are left out.
    """
    sampler = _TextSampler(grammar)
    examples: list[str] = []
    for _ in range(_MAX_ATTEMPTS):
        before, after = sampler.sample_context(rule.left)
        inside = sampler.expand(rule.right)
        example = f"{before}[{inside}]{after}"
        if inside and not is_accepted(before + inside + after) and example not in examples:
            examples.append(example)
        if len(examples) == 2 * count:
            break
    return sorted(examples, key=len)[:count]


class _TextSampler:
    """A seeded generator of short texts from a grammar, which ignores its weights."""

    def __init__(self, grammar: Grammar) -> None:
        self._grammar = grammar
        self._rng = random.Random(0)
        self._shortest_rules = productive_symbols(grammar.rules, grammar.classes)
        depths = reachable_symbols(grammar.rules_of, grammar.start)
        # Only a use in a rule that is nearer the start symbol counts, so that climbing by them always ends.
        self._uses = defaultdict(list)
        for rule in grammar.rules:
            for position, symbol in enumerate(rule.right):
                if rule.left in depths and depths[rule.left] < depths[symbol]:
                    self._uses[symbol].append((rule, position))

    def sample_context(self, symbol: str) -> tuple[str, str]:
        """Return a text that may come before a symbol in a sentence, and one that may then come after it."""
        before = after = ""
        while self._uses[symbol]:
            rule, position = self._rng.choice(self._uses[symbol])
            before = self.expand(rule.right[:position]) + before
            after += self.expand(rule.right[position + 1 :])
            symbol = rule.left
        return before, after

    def expand(self, symbols: tuple[str, ...]) -> str:
        """Derive a text from symbols. After a few random rules, every symbol takes its shortest way to words."""
        text = ""
        stack = list(reversed(symbols))
        expansions = 0
        while stack:
            symbol = stack.pop()
            if symbol in self._grammar.classes:
                text += self._rng.choice(list(self._grammar.classes[symbol])).text
            elif symbol in self._shortest_rules:
                expansions += 1
                if expansions <= _MAX_RANDOM_EXPANSIONS:
                    rule = self._rng.choice(self._grammar.rules_of[symbol])
                else:
                    rule = self._shortest_rules[symbol]
                stack += reversed(rule.right)
        return text
