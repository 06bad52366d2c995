"""Finite automata over the classes of a grammar."""

import graphlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

from scipy.sparse.csgraph import connected_components

from kikitori.errors import KikitoriError
from kikitori.grammar.parsing.matrices import matrix
from kikitori.grammar.rules import Grammar, Rule, reachable

MAX_STATES, MAX_STEPS = 20_000, 50_000_000
_STEPS_FOR_A_COPY = 10  # of an arc, which takes memory too


@dataclass(frozen=True, slots=True)
class Automaton:
    """Deterministic. State 0 is the start, and the labels are classes."""

    arcs: list[dict[str, int]]
    accepting: frozenset[int]


class Network:
    """An automaton in the making. Several arcs may share a label, and an arc may have none."""

    def __init__(self) -> None:
        self._arcs: dict[int, list[tuple[str, int]]] = defaultdict(list)
        self._silent: dict[int, list[int]] = defaultdict(list)
        self._states, self._steps = count(), 0
        self._reached: dict[frozenset[int], frozenset[int]] = {}

    def state(self) -> int:
        return next(self._states)

    def link(self, source: int, target: int, label: str | None = None) -> None:
        if label is None:
            self._silent[source].append(target)
        else:
            self._arcs[source].append((label, target))

    def insert(self, automaton: Automaton, source: int, target: int) -> None:
        states = [self.state() for _ in automaton.arcs]
        self.link(source, states[0])
        for state, arcs in zip(states, automaton.arcs, strict=True):
            self._arcs[state] += [(label, states[own]) for label, own in arcs.items()]
        for own in automaton.accepting:
            self.link(states[own], target)

    def finished(self, start: int, end: int) -> Automaton:
        """The smallest deterministic automaton of the paths from one state to another."""
        self._reached.clear()
        subsets = [self._reach([start], end)]
        numbers, arcs = {subsets[0]: 0}, list[dict[str, int]]()
        for subset in subsets:
            targets = defaultdict(list)
            for label, target in (arc for state in subset for arc in self._arcs.get(state, ())):
                targets[label].append(target)
            arcs.append({})
            for label in sorted(targets):
                if (following := self._reach(targets[label], end)) not in numbers:
                    numbers[following] = len(subsets)
                    subsets.append(following)
                arcs[-1][label] = numbers[following]
            self._steps += sum(map(len, targets.values()))
            _check_size(len(subsets), self._steps)
        return _minimal(arcs, [end in subset for subset in subsets])

    def _reach(self, states: Iterable[int], end: int) -> frozenset[int]:
        if (key := frozenset(states)) in self._reached:
            return self._reached[key]
        found = set(waiting := list(key))
        for state in waiting:
            waiting += (new := [own for own in self._silent.get(state, ()) if own not in found])
            found.update(new)
        self._steps += len(found)
        self._reached[key] = frozenset(state for state in found if state in self._arcs or state == end)
        return self._reached[key]


def _check_size(states: int, steps: int) -> None:
    if states > MAX_STATES or steps > MAX_STEPS:
        cause = f"the automaton is past the limit of {MAX_STATES:,} states, or of {MAX_STEPS:,} steps to make."
        raise KikitoriError(cause, "Simplify the rules, or use the native decoder, which needs none.")


def _minimal(arcs: list[dict[str, int]], accepts: list[bool]) -> Automaton:
    numbers: dict[int, int] = {}
    groups = [numbers.setdefault(own, len(numbers)) for own in _equivalent_states(arcs, accepts)]
    merged = {group: {label: groups[to] for label, to in own.items()} for group, own in zip(groups, arcs, strict=True)}
    return Automaton(list(merged.values()), frozenset(g for g, own in zip(groups, accepts, strict=True) if own))


def _equivalent_states(arcs: list[dict[str, int]], accepts: list[bool]) -> list[int]:
    """The group of each, by Hopcroft's method: a group parts those whose arcs lead into it from those whose do not."""
    entering = defaultdict(list)
    for source, own in enumerate(arcs):
        for label, target in own.items():
            entering[target].append((label, source))
    groups, waiting = list(map(int, accepts)), {0, 1}
    members = [{state for state, own in enumerate(groups) if own == group} for group in (0, 1)]
    while waiting:
        sources = defaultdict(list)
        for label, source in (arc for target in members[waiting.pop()] for arc in entering[target]):
            sources[label].append(source)
        for states in sources.values():
            touched = defaultdict(set)
            for state in states:
                touched[groups[state]].add(state)
            for group, part in touched.items():
                if len(part) < len(members[group]):
                    members[group] -= part
                    waiting.add(len(members) if group in waiting or len(part) < len(members[group]) else group)
                    for state in part:
                        groups[state] = len(members)
                    members.append(part)
    return groups


def backward_automaton(grammar: Grammar) -> tuple[Automaton, list[str]]:
    """It takes the last word first, as Julius does. With it come the symbols for which it may accept too much.

    Inside a group of symbols that use one another, it forgets which rule it came from. That loses nothing where the
    group recurs only on the left, or only on the right. Otherwise it accepts every sentence, and perhaps others.
    """
    done: dict[str, Automaton] = {}
    inexact: list[str] = []
    for group in _groups(grammar):
        network, rules = Network(), [rule for symbol in group for rule in grammar.rules_of[symbol]]
        uses = Counter(symbol for rule in rules for symbol in rule.right if symbol in done)
        _check_size(0, _STEPS_FOR_A_COPY * sum(n * sum(map(len, done[own].arcs)) for own, n in uses.items()))
        ends = {symbol: (network.state(), network.state()) for symbol in group}
        for rule in rules:
            state = ends[rule.left][0]
            for symbol in reversed(rule.right):
                following = network.state()
                if symbol in ends:
                    network.link(state, ends[symbol][0])
                    network.link(ends[symbol][1], following)
                elif symbol in done:
                    network.insert(done[symbol], state, following)
                else:
                    network.link(state, following, symbol)
                state = following
            network.link(state, ends[rule.left][1])
        if not _is_linear(rules, ends):
            inexact += group
        others = (rule for rule in grammar.rules if rule.left not in ends) if len(group) > 1 else ()
        needed = {grammar.start, *(symbol for rule in others for symbol in rule.right)}
        done |= {own: network.finished(*ends[own]) for own in group if len(group) == 1 or own in needed}
    return done[grammar.start], inexact


def _groups(grammar: Grammar) -> list[list[str]]:
    """The symbols that use one another, each group after those that it uses."""
    symbols = [own for own in reachable(grammar.rules_of, grammar.start) if own in grammar.rules_of]
    numbers = {symbol: number for number, symbol in enumerate(symbols)}
    uses = [(numbers[a], numbers[b]) for a in symbols for r in grammar.rules_of[a] for b in r.right if b in numbers]
    graph = matrix([a for a, _ in uses], [b for _, b in uses], 1, (len(symbols),) * 2)
    labels, groups = connected_components(graph, connection="strong")[1].tolist(), defaultdict(list)
    order = graphlib.TopologicalSorter[int]()
    for symbol, label in zip(symbols, labels, strict=True):
        groups[label].append(symbol)
        order.add(label)
    for a, b in uses:
        order.add(labels[a], *{labels[b]} - {labels[a]})
    return [groups[label] for label in order.static_order()]


def _is_linear(rules: Sequence[Rule], group: Iterable[str]) -> bool:
    group = set(group)
    return any(all(group.isdisjoint(rule.right[part]) for rule in rules) for part in (slice(1, None), slice(-1)))
