"""The rules that would let a grammar accept a sentence that it rejects."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from kikitori.grammar.parsing.chart import Chart, Constituent
from kikitori.grammar.rules import Rule, group_by_left, is_named, reachable_symbols


def candidate_rules(chart: Chart) -> list[Rule]:
    """Return rules of which any one would make the sentence parse.

    They come in the order of Nakagawa and Otani (1998), and then by how likely they make the sentence. Each has its
    kind as its note: (a) a symbol may be one of the partial trees, (b) it may be two of them, or (c) a sentence may be
    all of them.
    """
    grammar = chart.grammar.grammar
    over_one = _rules_over(chart, zip(chart.partial_parses), note="a")
    over_two = _rules_over(chart, pairwise(chart.partial_parses), note="b")
    over_all = Rule(grammar.start, tuple(chart.grammar.names[piece.symbol] for piece in chart.partial_parses), note="c")
    unit_rules = group_by_left(rule for rule in grammar.rules if len(rule.right) == 1)

    def closes_unit_cycle(rule: Rule) -> bool:
        return len(rule.right) == 1 and rule.left in reachable_symbols(unit_rules, rule.right[0])

    candidates = dict.fromkeys([*over_one, *over_two, over_all])
    return [rule for rule in candidates if not closes_unit_cycle(rule)] or [over_all]


def default_rule(chart: Chart, candidates: Sequence[Rule]) -> Rule:
    """Choose a candidate without a user: the first whose phrase ends as its symbol already can, or else the last.

    A Japanese phrase has its head at the end. Without this test, a few rules soon let almost any phrase be any other.
    """
    grammar = chart.grammar.grammar
    last_children = group_by_left(Rule(rule.left, rule.right[-1:]) for rule in grammar.rules)

    def last_classes(symbol: str) -> set[str]:
        return reachable_symbols(last_children, symbol).keys() & grammar.classes.keys()

    for rule in candidates:
        if last_classes(rule.right[-1]) <= last_classes(rule.left):
            return rule
    return candidates[-1]


def _rules_over(chart: Chart, runs: Iterable[Sequence[Constituent]], *, note: str) -> list[Rule]:
    """Return the rules that complete a parse by deriving a run of partial trees from a named symbol, cheapest first."""
    binary = chart.grammar
    scored_rules = []
    for pieces in runs:
        right = tuple(binary.names[piece.symbol] for piece in pieces)
        inside_cost = sum(map(chart.cost, pieces))
        span = pieces[0].start, pieces[-1].end
        for symbol, outside_cost in chart.outside_costs.get(span, {}).items():
            left = binary.names[symbol]
            if not binary.is_class(symbol) and left and is_named(left):
                scored_rules.append((outside_cost + inside_cost, Rule(left, right, note=note)))
    return [rule for _, rule in sorted(scored_rules, key=lambda scored: scored[0])]
