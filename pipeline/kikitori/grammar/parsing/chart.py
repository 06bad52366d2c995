"""A bottom-up chart of every phrase in a sentence, with the best way to make each."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias

from kikitori.errors import KikitoriError
from kikitori.grammar.parsing.binary import BinaryGrammar, Step
from kikitori.grammar.rules import HEAD, is_named
from kikitori.grammar.tree import Tree

MAX_WORDS, MAX_STEPS = 200, 3_000_000
Span: TypeAlias = tuple[int, int]


class Leaf(NamedTuple):
    """A word that may stand between two positions, as a member of a class."""

    start: int
    end: int
    symbol: int
    text: str
    cost: float


class Phrase(NamedTuple):
    start: int
    end: int
    symbol: int


# A cost, and a leaf, or a step with the position between its two children.
_Best: TypeAlias = tuple[float, Leaf | Step, int]


class LimitError(KikitoriError):
    """One sentence is too much for the parser. Others may not be."""


def too_ambiguous() -> LimitError:
    cure = "Shorten the sentence, or remove rules that can make the same phrase in many ways."
    return LimitError("the grammar is too ambiguous for this sentence to be parsed within the limit of steps.", cure)


def check_length(words: int) -> None:
    if words > MAX_WORDS:
        raise LimitError(f"the sentence has {words:,} words, and the limit is {MAX_WORDS}.", "Split it in two.")


class Chart:
    """Leaves may overlap, so a text need not be split into words beforehand."""

    def __init__(self, grammar: BinaryGrammar, leaves: Iterable[Leaf], length: int) -> None:
        self.grammar, self.length = grammar, length
        self._cells: dict[Span, dict[int, _Best]] = {}
        self._steps = 0
        pending: dict[int, dict[int, dict[int, _Best]]] = defaultdict(lambda: defaultdict(dict))
        for leaf in leaves:
            _offer(pending[leaf.end][leaf.start], leaf.symbol, (leaf.cost, leaf, 0))
        # At each position, the steps whose first symbol ends there, by the symbol that they wait for.
        waiting: dict[int, dict[int, list[tuple[int, float, Step]]]] = defaultdict(lambda: defaultdict(list))
        for end, cells in sorted(pending.items()):
            while cells:
                middle = max(cells)
                self._cells[middle, end] = cell = self._with_units(cells.pop(middle))
                for symbol, (cost, _, _) in cell.items():
                    finished, begun = waiting[middle].get(symbol, ()), grammar.by_first.get(symbol, ())
                    self._spend(1 + len(finished) + len(begun))
                    for start, before, step in finished:
                        _offer(cells[start], step.parent, (before + cost, step, middle))
                    for step in begun:
                        waiting[end][step.children[1]].append((middle, cost + step.cost, step))

    @property
    def whole(self) -> Phrase | None:
        """The sentence, if the grammar accepts it."""
        phrase = Phrase(0, self.length, self.grammar.start)
        return phrase if phrase.symbol in self._cells.get(phrase[:2], ()) else None

    def cost(self, phrase: Phrase) -> float:
        return self._cells[phrase[:2]][phrase.symbol][0]

    @cached_property
    def pieces(self) -> list[Phrase]:
        """The fewest partial trees that cover the sentence, and of those the likeliest. None cover an unknown word."""
        if self.whole:
            return [self.whole]
        ending: dict[int, list[Phrase]] = defaultdict(list)
        for span in self._cells:
            if (top := self._top(span)) is not None:
                ending[span[1]].append(Phrase(*span, top))
        best: list[tuple[tuple[int, int, float], Phrase | None]] = [((0, 0, 0.0), None)]
        for end in range(1, self.length + 1):
            gaps, count, cost = best[-1][0]
            best.append(((gaps + 1, count, cost), None))
            for phrase in ending[end]:
                gaps, count, cost = best[phrase.start][0]
                if (score := (gaps, count + 1, cost + self.cost(phrase))) < best[end][0]:
                    best[end] = score, phrase
        pieces, end = list[Phrase](), self.length
        while end:
            last = best[end][1]
            pieces += [last] if last else []
            end = last.start if last else end - 1
        return pieces[::-1]

    def walk(self, phrase: Phrase) -> Iterator[tuple[Phrase, Leaf | Step]]:
        """The best way to make it, from left to right, each phrase before its parts."""
        waiting = [phrase]
        while waiting:
            start, end, symbol = phrase = waiting.pop()
            _, made, middle = self._cells[start, end][symbol]
            yield phrase, made
            if isinstance(made, Step) and len(made.children) == 1:
                waiting.append(Phrase(start, end, made.children[0]))
            elif isinstance(made, Step):
                waiting += [Phrase(middle, end, made.children[1]), Phrase(start, middle, made.children[0])]

    def leaves(self, phrase: Phrase) -> list[Leaf]:
        return [made for _, made in self.walk(phrase) if isinstance(made, Leaf)]

    def tree(self, phrase: Phrase) -> Tree:
        built: list[list[Tree]] = []
        for (_, _, symbol), made in reversed(list(self.walk(phrase))):
            name = own if is_named(own := self.grammar.names[symbol]) else ""
            is_head = own.startswith(HEAD)
            if isinstance(made, Leaf):
                built.append([Tree(name, (), made.text, is_head)])
                continue
            children = built.pop() if len(made.children) == 1 else built.pop() + built.pop()
            if is_head and not any(tree.is_head for tree in children):
                children = [Tree(tree.symbol, tree.children, tree.word, True) for tree in children]
            built.append([Tree(name, tuple(children))] if name else children)
        return built[0][0] if len(built[0]) == 1 else Tree("", tuple(built[0]))

    @cached_property
    def lacking(self) -> Mapping[Span, Mapping[int, float]]:
        """For each span, the symbols that would make the sentence whole if they stood there, and what that costs."""
        found: dict[Span, dict[int, float]] = defaultdict(dict)
        found[0, self.length][self.grammar.start] = 0
        for size in range(self.length, 0, -1):
            for start, end in zip(range(self.length), range(size, self.length + 1), strict=False):
                if not (wanted := found.get((start, end))):
                    continue
                self._pass_down_units(wanted)
                for middle in range(start + 1, end):
                    self._pass_down(wanted, (start, middle), found[middle, end], self.grammar.by_first, 1)
                    self._pass_down(wanted, (middle, end), found[start, middle], self.grammar.by_second, 0)
        return found

    def _pass_down(
        self, wanted: dict[int, float], there: Span, rest: dict[int, float], steps: dict[int, list[Step]], other: int
    ) -> None:
        for symbol, (cost, _, _) in self._cells.get(there, {}).items():
            self._spend(1 + len(own := steps.get(symbol, ())))
            for step in own:
                if step.parent in wanted:
                    total = wanted[step.parent] + step.cost + cost
                    rest[step.children[other]] = min(total, rest.get(step.children[other], math.inf))

    def _pass_down_units(self, wanted: dict[int, float]) -> None:
        queue = sorted((cost, symbol) for symbol, cost in wanted.items())
        while queue:
            cost, symbol = heapq.heappop(queue)
            for step in self.grammar.units_by_parent.get(symbol, ()):
                if cost + step.cost < wanted.get(step.children[0], math.inf):
                    wanted[step.children[0]] = cost + step.cost
                    heapq.heappush(queue, (cost + step.cost, step.children[0]))

    def _with_units(self, cell: dict[int, _Best]) -> dict[int, _Best]:
        queue = sorted((best[0], symbol) for symbol, best in cell.items())
        while queue:
            cost, symbol = heapq.heappop(queue)
            self._spend(len(steps := self.grammar.units_by_child.get(symbol, ())))
            for step in steps:
                if _offer(cell, step.parent, (cost + step.cost, step, 0)):
                    heapq.heappush(queue, (cost + step.cost, step.parent))
        return cell

    def _top(self, span: Span) -> int | None:
        """The likeliest phrase here that no other stands over. The start symbol would say the least about it."""
        cell = self._cells[span]
        phrases = (cell.keys() & self.grammar.phrases) - {self.grammar.start}
        below = set()
        for symbol in phrases:
            while (
                isinstance(made := cell[symbol][1], Step) and len(made.children) == 1 and made.children[0] not in below
            ):
                below.add(symbol := made.children[0])
        tops = phrases - below or cell.keys() & {self.grammar.start}
        return min(tops, key=lambda symbol: (cell[symbol][0], symbol), default=None)

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise too_ambiguous()


def _offer(cell: dict[int, _Best], symbol: int, way: _Best) -> bool:
    if is_better := symbol not in cell or way[0] < cell[symbol][0]:
        cell[symbol] = way
    return is_better
