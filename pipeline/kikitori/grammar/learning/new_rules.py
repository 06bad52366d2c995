"""The rules that would let a grammar accept a sentence that it rejects."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from kikitori.grammar.parsing.chart import Chart
from kikitori.grammar.rules import Rule, grouped, is_named, reachable


def candidate_rules(chart: Chart) -> list[Rule]:
    """Each is enough alone. They come in the paper's order, and then by how likely they make the sentence.

    (a) A symbol may be one of the partial trees. (b) It may be two of them. (c) A sentence may be all of them.
    """
    grammar, names = chart.grammar.grammar, chart.grammar.names
    whole = Rule(grammar.start, tuple(names[piece.symbol] for piece in chart.pieces), note="c")
    found = [rule for size in (1, 2) for _, rule in sorted(_over(chart, size), key=lambda pair: pair[0])]
    units = grouped(rule for rule in grammar.rules if len(rule.right) == 1)
    rules = dict.fromkeys([*found, whole])
    return [own for own in rules if len(own.right) > 1 or own.left not in reachable(units, own.right[0])] or [whole]


def sensible_rule(chart: Chart, candidates: Sequence[Rule]) -> Rule:
    """Where there is no user to ask: the first whose phrase ends as its symbol already can, or else the last.

    A Japanese phrase has its head at the end. Without this test, a few rules soon let almost any phrase be any other.
    """
    grammar = chart.grammar.grammar
    endings = grouped(Rule(rule.left, rule.right[-1:]) for rule in grammar.rules)

    def last_classes(symbol: str) -> set[str]:
        return reachable(endings, symbol).keys() & grammar.classes.keys()

    return next((own for own in candidates if last_classes(own.right[-1]) <= last_classes(own.left)), candidates[-1])


def _over(chart: Chart, size: int) -> Iterator[tuple[float, Rule]]:
    binary = chart.grammar
    for pieces in pairwise(chart.pieces) if size == 2 else zip(chart.pieces):
        right = tuple(binary.names[piece.symbol] for piece in pieces)
        for symbol, cost in chart.lacking.get((pieces[0].start, pieces[-1].end), {}).items():
            if not binary.is_class(symbol) and (left := binary.names[symbol]) and is_named(left):
                yield cost + sum(map(chart.cost, pieces)), Rule(left, right, note="ab"[size - 1])
