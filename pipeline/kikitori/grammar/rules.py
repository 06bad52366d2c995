"""A context-free grammar whose terminals are classes of words."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from kikitori.text.phones import SILENCES

UNNAMED = "~"
"""In the name of a symbol that stands for a bracket, a repeat or a word written in place. Trees leave those out."""
HEAD = f"head{UNNAMED}"
"""Begins the name of a symbol that stands for a part of a rule, and marks that part as its head."""


class GrammarWord(NamedTuple):
    text: str
    sounds: tuple[tuple[str, ...], ...]
    """The phones of each way to say it, in order. Words that are written alike and said differently are two words."""

    @property
    def is_silence(self) -> bool:
        return all(phone in SILENCES for phones in self.sounds for phone in phones)


class Place(NamedTuple):
    path: Path | None = None
    line: int | None = None


@dataclass(frozen=True, slots=True)
class Rule:
    left: str
    right: tuple[str, ...]
    weight: float = 1.0
    """Beside the other rules of `left`."""
    note: str = field(default="", compare=False)


@dataclass(frozen=True)
class Grammar:
    start: str
    rules: tuple[Rule, ...]
    classes: Mapping[str, Mapping[GrammarWord, float]]
    """The members of each, with their weights."""
    places: Mapping[str | GrammarWord | Rule, Place] = field(default_factory=dict, compare=False)
    """Where each symbol, word and rule was first written."""

    @cached_property
    def rules_of(self) -> dict[str, list[Rule]]:
        return grouped(self.rules)

    @cached_property
    def words(self) -> list[GrammarWord]:
        return list(dict.fromkeys(word for members in self.classes.values() for word in members))

    @cached_property
    def members_by_text(self) -> dict[str, list[tuple[str, GrammarWord]]]:
        found = defaultdict(list)
        for name, members in self.classes.items():
            for word in members:
                found[word.text].append((name, word))
        return dict(found)

    @cached_property
    def silences(self) -> set[str]:
        """The classes that are never spoken."""
        return {name for name, members in self.classes.items() if all(word.is_silence for word in members)}

    def place_of(self, part: str | GrammarWord | Rule) -> Place:
        return self.places.get(part, Place())

    def without_silences(self) -> "Grammar":
        """Julius wants the silences written out. Our search allows them anywhere, and text has none."""
        if not self.silences:
            return self
        rules = (replace(own, right=tuple(s for s in own.right if s not in self.silences)) for own in self.rules)
        classes = {name: members for name, members in self.classes.items() if name not in self.silences}
        return replace(self, rules=merged(rules), classes=classes)

    def with_members(self, members: Iterable[tuple[str, GrammarWord]]) -> "Grammar":
        """A class that it lacks is made."""
        classes = {name: dict(own) for name, own in self.classes.items()}
        for name, word in members:
            own = classes.setdefault(name, {})
            own.setdefault(word, min(own.values(), default=1.0))
        return replace(self, classes=classes)

    def with_rule(self, rule: Rule) -> "Grammar":
        """It gets the least weight of its rivals."""
        weight = min((own.weight for own in self.rules_of.get(rule.left, ())), default=1.0)
        return replace(self, rules=(*self.rules, replace(rule, weight=weight)))


def is_named(symbol: str) -> bool:
    return UNNAMED not in symbol


def grouped(rules: Iterable[Rule]) -> dict[str, list[Rule]]:
    found = defaultdict(list)
    for rule in rules:
        found[rule.left].append(rule)
    return dict(found)


def merged(rules: Iterable[Rule]) -> tuple[Rule, ...]:
    """Repeats become one, and a rule that says nothing goes."""
    found: dict[tuple[str, tuple[str, ...]], Rule] = {}
    for rule in rules:
        if rule.right != (rule.left,):
            earlier = found.get((rule.left, rule.right))
            found[rule.left, rule.right] = replace(earlier, weight=earlier.weight + rule.weight) if earlier else rule
    return tuple(found.values())


def members_of(entries: Iterable[tuple[str, Sequence[tuple[str, ...]], float]]) -> dict[GrammarWord, float]:
    """From texts with their sounds and weights. Lines of one class that are written alike are one word."""
    sounds, weights = defaultdict[str, set[tuple[str, ...]]](set), dict[str, float]()
    for text, own, weight in entries:
        sounds[text].update(own)
        weights[text] = max(weights.get(text, 0), weight)
    return {GrammarWord(text, tuple(sorted(sounds[text]))): weight for text, weight in weights.items()}


def first_finishing(rules: Sequence[Rule], given: Iterable[str]) -> dict[str, Rule]:
    """The symbols that can be spelt out with only the `given` ones, each with the rule that does so soonest."""
    given, found = set(given), dict[str, Rule]()
    lacking = [set(rule.right) - given for rule in rules]
    users = defaultdict(list)
    for number, symbols in enumerate(lacking):
        for symbol in symbols:
            users[symbol].append(number)
    ready = [number for number, symbols in enumerate(lacking) if not symbols]
    for rule in (rules[number] for number in ready):
        if rule.left not in found:
            found[rule.left] = rule
            for user in users[rule.left]:
                lacking[user].remove(rule.left)
                ready += [] if lacking[user] else [user]
    return found


def reachable(rules_of: Mapping[str, Sequence[Rule]], start: str) -> dict[str, int]:
    """Each symbol that `start` leads to, with the fewest rules on the way."""
    depths, queue = {start: 0}, [start]
    for symbol in queue:
        for child in (own for rule in rules_of.get(symbol, ()) for own in rule.right):
            if child not in depths:
                depths[child] = depths[symbol] + 1
                queue.append(child)
    return depths
