"""Finite automata over the classes of a grammar: determinisation, minimisation, and approximation of a grammar."""

import graphlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from scipy.sparse.csgraph import connected_components

from kikitori.errors import KikitoriError
from kikitori.grammar.parsing.matrices import sparse_matrix
from kikitori.grammar.rules import Grammar, Rule, reachable_symbols

MAX_STATES = 20_000
MAX_STEPS = 50_000_000
# Copying an arc counts for more than following one, since it takes memory too.
_STEPS_PER_COPIED_ARC = 10


@dataclass(frozen=True, slots=True)
class Automaton:
    """A deterministic automaton whose labels are classes. State 0 is the start."""

    arcs: list[dict[str, int]]
    """The target of each label, for each state."""
    accepting: frozenset[int]


class Nfa:
    """A nondeterministic automaton with epsilon arcs, under construction."""

    def __init__(self) -> None:
        self._arcs: dict[int, list[tuple[str, int]]] = defaultdict(list)
        self._epsilon_arcs: dict[int, list[int]] = defaultdict(list)
        self._state_ids = count()
        self._steps = 0
        self._closures: dict[frozenset[int], frozenset[int]] = {}

    def add_state(self) -> int:
        return next(self._state_ids)

    def add_arc(self, source: int, target: int, label: str | None = None) -> None:
        """Add an arc, which without a label is an epsilon arc."""
        if label is None:
            self._epsilon_arcs[source].append(target)
        else:
            self._arcs[source].append((label, target))

    def insert(self, automaton: Automaton, source: int, target: int) -> None:
        """Insert a copy of an automaton between two states."""
        copies = [self.add_state() for _ in automaton.arcs]
        self.add_arc(source, copies[0])
        for copy, arcs in zip(copies, automaton.arcs, strict=True):
            self._arcs[copy] += [(label, copies[state]) for label, state in arcs.items()]
        for state in automaton.accepting:
            self.add_arc(copies[state], target)

    def to_minimal_dfa(self, start: int, final: int) -> Automaton:
        """Determinise the paths from `start` to `final` by the subset construction, and minimise the result."""
        self._closures.clear()
        subsets = [self._epsilon_closure([start], final)]
        subset_ids = {subsets[0]: 0}
        arcs: list[dict[str, int]] = []
        for subset in subsets:
            targets = defaultdict(list)
            for state in subset:
                for label, target in self._arcs.get(state, ()):
                    targets[label].append(target)
            arcs.append({})
            for label in sorted(targets):
                successor = self._epsilon_closure(targets[label], final)
                if successor not in subset_ids:
                    subset_ids[successor] = len(subsets)
                    subsets.append(successor)
                arcs[-1][label] = subset_ids[successor]
            self._steps += sum(map(len, targets.values()))
            _check_size(len(subsets), self._steps)
        return _minimize(arcs, [final in subset for subset in subsets])

    def _epsilon_closure(self, states: Iterable[int], final: int) -> frozenset[int]:
        """Follow epsilon arcs, and keep the states that matter: those with labelled arcs, and the final one."""
        key = frozenset(states)
        if key in self._closures:
            return self._closures[key]
        queue = list(key)
        reached = set(queue)
        for state in queue:
            new_states = [target for target in self._epsilon_arcs.get(state, ()) if target not in reached]
            queue += new_states
            reached.update(new_states)
        self._steps += len(reached)
        self._closures[key] = frozenset(state for state in reached if state in self._arcs or state == final)
        return self._closures[key]


def _check_size(states: int, steps: int) -> None:
    if states > MAX_STATES or steps > MAX_STEPS:
        cause = f"the automaton is past the limit of {MAX_STATES:,} states, or of {MAX_STEPS:,} steps to make."
        raise KikitoriError(cause, "Simplify the rules, or use the native decoder, which needs none.")


def _minimize(arcs: list[dict[str, int]], is_accepting: list[bool]) -> Automaton:
    # Blocks are numbered in order of appearance, which keeps the start at 0.
    block_ids: dict[int, int] = {}
    new_ids = [block_ids.setdefault(block, len(block_ids)) for block in _partition_states(arcs, is_accepting)]
    merged_arcs = {
        new_id: {label: new_ids[target] for label, target in outgoing.items()}
        for new_id, outgoing in zip(new_ids, arcs, strict=True)
    }
    accepting = frozenset(new_id for new_id, accepts in zip(new_ids, is_accepting, strict=True) if accepts)
    return Automaton(list(merged_arcs.values()), accepting)


def _partition_states(arcs: list[dict[str, int]], is_accepting: list[bool]) -> list[int]:
    """Return the block of equivalent states that each state is in, by Hopcroft's algorithm.

    A block acts as a splitter: it parts the states whose arc of some label leads into it from those whose arc does not.
    """
    incoming = defaultdict(list)
    for source, outgoing in enumerate(arcs):
        for label, target in outgoing.items():
            incoming[target].append((label, source))
    block_of = list(map(int, is_accepting))
    blocks = [{state for state, block in enumerate(block_of) if block == initial} for initial in (0, 1)]
    splitters = {0, 1}
    while splitters:
        sources_by_label = defaultdict(list)
        for target in blocks[splitters.pop()]:
            for label, source in incoming[target]:
                sources_by_label[label].append(source)
        for sources in sources_by_label.values():
            sources_by_block = defaultdict(set)
            for state in sources:
                sources_by_block[block_of[state]].add(state)
            for block, part in sources_by_block.items():
                if len(part) < len(blocks[block]):
                    new_block = len(blocks)
                    blocks[block] -= part
                    blocks.append(part)
                    for state in part:
                        block_of[state] = new_block
                    splitters.add(new_block if block in splitters or len(part) < len(blocks[block]) else block)
    return block_of


def backward_automaton(grammar: Grammar) -> tuple[Automaton, list[str]]:
    """Build an automaton of the reversed language, as Julius needs. Also return the symbols for which it is inexact.

    Inside a component of mutually recursive symbols, the automaton forgets which rule it came from. That loses nothing
    where the component recurs only on the left, or only on the right. Otherwise it accepts every sentence of the
    grammar, and perhaps others.
    """
    automata: dict[str, Automaton] = {}
    inexact: list[str] = []
    for component in _recursive_components(grammar):
        rules = [rule for symbol in component for rule in grammar.rules_of[symbol]]
        uses = Counter(symbol for rule in rules for symbol in rule.right if symbol in automata)
        copied_arcs = sum(copies * sum(map(len, automata[symbol].arcs)) for symbol, copies in uses.items())
        _check_size(0, _STEPS_PER_COPIED_ARC * copied_arcs)

        nfa = Nfa()
        ends = {symbol: (nfa.add_state(), nfa.add_state()) for symbol in component}
        for rule in rules:
            _add_reversed_rule(nfa, rule, ends, automata)
        if not _is_linear(rules, set(component)):
            inexact += component
        for symbol in _entry_symbols(grammar, component):
            automata[symbol] = nfa.to_minimal_dfa(*ends[symbol])
    return automata[grammar.start], inexact


def _add_reversed_rule(
    nfa: Nfa, rule: Rule, ends: Mapping[str, tuple[int, int]], automata: Mapping[str, Automaton]
) -> None:
    """Add a rule's path. `ends` has the start and final state of each symbol of its component."""
    state, final = ends[rule.left]
    for symbol in reversed(rule.right):
        next_state = nfa.add_state()
        if symbol in ends:
            symbol_start, symbol_final = ends[symbol]
            nfa.add_arc(state, symbol_start)
            nfa.add_arc(symbol_final, next_state)
        elif symbol in automata:
            nfa.insert(automata[symbol], state, next_state)
        else:
            nfa.add_arc(state, next_state, symbol)
        state = next_state
    nfa.add_arc(state, final)


def _entry_symbols(grammar: Grammar, component: list[str]) -> list[str]:
    """Return the symbols of a component that are used from outside it. Only they need automata."""
    if len(component) == 1:
        return component
    inside = set(component)
    used_outside = {symbol for rule in grammar.rules if rule.left not in inside for symbol in rule.right}
    return [symbol for symbol in component if symbol == grammar.start or symbol in used_outside]


def _recursive_components(grammar: Grammar) -> list[list[str]]:
    """Return the strongly connected components of the nonterminals, each after those that it uses."""
    symbols = [symbol for symbol in reachable_symbols(grammar.rules_of, grammar.start) if symbol in grammar.rules_of]
    symbol_ids = {symbol: index for index, symbol in enumerate(symbols)}
    edges = [
        (symbol_ids[parent], symbol_ids[child])
        for parent in symbols
        for rule in grammar.rules_of[parent]
        for child in rule.right
        if child in symbol_ids
    ]
    graph = sparse_matrix([parent for parent, _ in edges], [child for _, child in edges], 1, (len(symbols),) * 2)
    component_of = connected_components(graph, connection="strong")[1].tolist()

    components = defaultdict(list)
    sorter = graphlib.TopologicalSorter[int]()
    for symbol, component in zip(symbols, component_of, strict=True):
        components[component].append(symbol)
        sorter.add(component)
    for parent, child in edges:
        if component_of[parent] != component_of[child]:
            sorter.add(component_of[parent], component_of[child])
    return [components[component] for component in sorter.static_order()]


def _is_linear(rules: Sequence[Rule], component: set[str]) -> bool:
    is_left_linear = all(component.isdisjoint(rule.right[1:]) for rule in rules)
    is_right_linear = all(component.isdisjoint(rule.right[:-1]) for rule in rules)
    return is_left_linear or is_right_linear
