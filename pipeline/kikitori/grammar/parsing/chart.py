"""A bottom-up chart parser, which finds every constituent of a sentence with its Viterbi derivation.

A cost is a negative natural logarithm of a probability.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias

from kikitori.errors import KikitoriError
from kikitori.grammar.parsing.binary import BinaryGrammar, BinaryRule
from kikitori.grammar.rules import HEAD, is_named
from kikitori.grammar.tree import Tree

MAX_WORDS = 200
MAX_STEPS = 3_000_000
Span: TypeAlias = tuple[int, int]


class Leaf(NamedTuple):
    """A word that may stand between two positions, as a member of the class `symbol`."""

    start: int
    end: int
    symbol: int
    text: str
    cost: float


class Constituent(NamedTuple):
    """A symbol over a span of the sentence."""

    start: int
    end: int
    symbol: int


# The cost of a derivation, the leaf or rule at its top, and the position between the two children of such a rule.
_Derivation: TypeAlias = tuple[float, Leaf | BinaryRule, int]
# The best derivation of each symbol over one span.
_Cell: TypeAlias = dict[int, _Derivation]
# A rule whose first child is complete: where that starts, the cost so far, and the rule.
_ActiveEdge: TypeAlias = tuple[int, float, BinaryRule]


class LimitError(KikitoriError):
    """The error for one sentence that is past a limit of the parser. Other sentences may still be parsed."""


def ambiguity_error() -> LimitError:
    """Return the error for a parser that has used up its steps."""
    cure = "Shorten the sentence, or remove rules that can make the same phrase in many ways."
    return LimitError("the grammar is too ambiguous for this sentence to be parsed within the limit of steps.", cure)


def check_length(word_count: int) -> None:
    """Refuse a sentence of more than `MAX_WORDS` words."""
    if word_count > MAX_WORDS:
        raise LimitError(f"the sentence has {word_count:,} words, and the limit is {MAX_WORDS}.", "Split it in two.")


class Chart:
    """The chart of one sentence. Leaves may overlap, so a text need not be split into words beforehand."""

    def __init__(self, grammar: BinaryGrammar, leaves: Iterable[Leaf], length: int) -> None:
        self.grammar = grammar
        self.length = length
        self._cells: dict[Span, _Cell] = {}
        self._steps = 0
        self._fill(leaves)

    @property
    def full_parse(self) -> Constituent | None:
        """The start symbol over the whole sentence, if the grammar accepts it."""
        if self.grammar.start not in self._cells.get((0, self.length), ()):
            return None
        return Constituent(0, self.length, self.grammar.start)

    def cost(self, constituent: Constituent) -> float:
        """Return the cost of a constituent's best derivation."""
        start, end, symbol = constituent
        return self._cells[start, end][symbol][0]

    @cached_property
    def partial_parses(self) -> list[Constituent]:
        """The fewest partial trees that cover the sentence, and of those the likeliest. None cover an unknown word."""
        if self.full_parse:
            return [self.full_parse]
        ending_at: dict[int, list[Constituent]] = defaultdict(list)
        for start, end in self._cells:
            root = self._best_root((start, end))
            if root is not None:
                ending_at[end].append(Constituent(start, end, root))

        # A cover of the sentence up to each position is ranked by its gaps, then its trees, and then its cost.
        ranks = [(0, 0, 0.0)]
        last_pieces: list[Constituent | None] = [None]
        for end in range(1, self.length + 1):
            gaps, trees, cost = ranks[-1]
            ranks.append((gaps + 1, trees, cost))
            last_pieces.append(None)
            for piece in ending_at[end]:
                gaps, trees, cost = ranks[piece.start]
                rank = (gaps, trees + 1, cost + self.cost(piece))
                if rank < ranks[end]:
                    ranks[end] = rank
                    last_pieces[end] = piece

        pieces = []
        end = self.length
        while end:
            if last_piece := last_pieces[end]:
                pieces.append(last_piece)
                end = last_piece.start
            else:
                end -= 1
        return pieces[::-1]

    def walk(self, root: Constituent) -> Iterator[tuple[Constituent, Leaf | BinaryRule]]:
        """Yield the constituents of the best derivation in preorder, each with the leaf or rule that makes it."""
        stack = [root]
        while stack:
            constituent = stack.pop()
            start, end, symbol = constituent
            _, source, split = self._cells[start, end][symbol]
            yield constituent, source
            if isinstance(source, Leaf):
                continue
            if len(source.children) == 1:
                stack.append(Constituent(start, end, source.children[0]))
            else:
                stack += [Constituent(split, end, source.children[1]), Constituent(start, split, source.children[0])]

    def leaves(self, root: Constituent) -> list[Leaf]:
        """Return the leaves of the best derivation, from left to right."""
        return [source for _, source in self.walk(root) if isinstance(source, Leaf)]

    def tree(self, root: Constituent) -> Tree:
        """Return the best derivation as a tree. The children of a generated symbol take its place."""
        forests: list[list[Tree]] = []
        for constituent, source in reversed(list(self.walk(root))):
            name = self.grammar.names[constituent.symbol]
            label = name if is_named(name) else ""
            is_head = name.startswith(HEAD)
            if isinstance(source, Leaf):
                forests.append([Tree(label, (), source.text, is_head)])
                continue
            children = forests.pop() if len(source.children) == 1 else forests.pop() + forests.pop()
            if is_head and not any(child.is_head for child in children):
                children = [Tree(child.symbol, child.children, child.word, is_head=True) for child in children]
            forests.append([Tree(label, tuple(children))] if label else children)
        [trees] = forests
        return trees[0] if len(trees) == 1 else Tree("", tuple(trees))

    @cached_property
    def outside_costs(self) -> Mapping[Span, Mapping[int, float]]:
        """The Viterbi outside costs: for each span, the symbols that would complete a parse if they stood there."""
        outside: dict[Span, dict[int, float]] = defaultdict(dict)
        outside[0, self.length][self.grammar.start] = 0
        for size in range(self.length, 0, -1):
            for start in range(self.length - size + 1):
                end = start + size
                parents = outside.get((start, end))
                if not parents:
                    continue
                self._descend_unit_rules(parents)
                for split in range(start + 1, end):
                    self._descend(parents, (start, split), outside[split, end], child_index=1)
                    self._descend(parents, (split, end), outside[start, split], child_index=0)
        return outside

    def _fill(self, leaves: Iterable[Leaf]) -> None:
        """Fill the cells from left to right by their ends, and the shortest first among those with one end."""
        # The unfinished cells, by their end and then their start.
        agenda: dict[int, dict[int, _Cell]] = defaultdict(lambda: defaultdict(dict))
        for leaf in leaves:
            _keep_best(agenda[leaf.end][leaf.start], leaf.symbol, (leaf.cost, leaf, 0))
        # The active edges, by their end and then the symbol that they wait for.
        active: dict[int, dict[int, list[_ActiveEdge]]] = defaultdict(lambda: defaultdict(list))
        for end, cells in sorted(agenda.items()):
            while cells:
                start = max(cells)
                cell = cells.pop(start)
                self._apply_unit_rules(cell)
                self._cells[start, end] = cell
                for symbol, (cost, _, _) in cell.items():
                    completed = active[start].get(symbol, ())
                    begun = self.grammar.rules_by_first.get(symbol, ())
                    self._count_steps(1 + len(completed) + len(begun))
                    for edge_start, edge_cost, rule in completed:
                        _keep_best(cells[edge_start], rule.parent, (edge_cost + cost, rule, start))
                    for rule in begun:
                        active[end][rule.children[1]].append((start, cost + rule.cost, rule))

    def _apply_unit_rules(self, cell: _Cell) -> None:
        """Close a cell under the unit rules, the cheapest symbol first."""
        queue = sorted((derivation[0], symbol) for symbol, derivation in cell.items())
        while queue:
            cost, symbol = heapq.heappop(queue)
            rules = self.grammar.unit_rules_by_child.get(symbol, ())
            self._count_steps(len(rules))
            for rule in rules:
                if _keep_best(cell, rule.parent, (cost + rule.cost, rule, 0)):
                    heapq.heappush(queue, (cost + rule.cost, rule.parent))

    def _descend(
        self, parents: dict[int, float], sibling_span: Span, children: dict[int, float], *, child_index: int
    ) -> None:
        """Pass outside costs from `parents` to one of their `children`, where the other is in the chart."""
        rules_by_sibling = self.grammar.rules_by_first if child_index == 1 else self.grammar.rules_by_second
        for sibling, (sibling_cost, _, _) in self._cells.get(sibling_span, {}).items():
            rules = rules_by_sibling.get(sibling, ())
            self._count_steps(1 + len(rules))
            for rule in rules:
                if rule.parent in parents:
                    child = rule.children[child_index]
                    cost = parents[rule.parent] + rule.cost + sibling_cost
                    children[child] = min(cost, children.get(child, math.inf))

    def _descend_unit_rules(self, outside: dict[int, float]) -> None:
        """Close the outside costs of one span under the unit rules."""
        queue = sorted((cost, symbol) for symbol, cost in outside.items())
        while queue:
            cost, symbol = heapq.heappop(queue)
            for rule in self.grammar.unit_rules_by_parent.get(symbol, ()):
                child = rule.children[0]
                if cost + rule.cost < outside.get(child, math.inf):
                    outside[child] = cost + rule.cost
                    heapq.heappush(queue, (cost + rule.cost, child))

    def _best_root(self, span: Span) -> int | None:
        """Return the likeliest phrase over a span that no other phrase dominates.

        The start symbol is the last resort, since it says the least about the words.
        """
        cell = self._cells[span]
        phrases = (cell.keys() & self.grammar.phrase_symbols) - {self.grammar.start}
        dominated = set()
        for phrase in phrases:
            source = cell[phrase][1]
            while isinstance(source, BinaryRule) and len(source.children) == 1 and source.children[0] not in dominated:
                child = source.children[0]
                dominated.add(child)
                source = cell[child][1]
        roots = (phrases - dominated) or (cell.keys() & {self.grammar.start})
        return min(roots, key=lambda symbol: (cell[symbol][0], symbol), default=None)

    def _count_steps(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise ambiguity_error()


def _keep_best(cell: _Cell, symbol: int, derivation: _Derivation) -> bool:
    """Store a derivation if it is the symbol's cheapest so far, and tell whether it was."""
    if symbol in cell and derivation[0] >= cell[symbol][0]:
        return False
    cell[symbol] = derivation
    return True
