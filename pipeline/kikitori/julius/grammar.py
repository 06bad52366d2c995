"""Grammars as Julius holds them: several at once, each an automaton with a dictionary, or a list of words."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.grammar.checks import check
from kikitori.grammar.folder import LoadedGrammar, load_grammar
from kikitori.grammar.formats.compiling import Compiled
from kikitori.grammar.formats.finding import find_grammar, sibling
from kikitori.grammar.formats.julius_format import START, Arc, from_automaton, parse_arcs, read_category_names
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.rules import Grammar, GrammarWord, Place, Rule, members_of
from kikitori.lm.lexicon.dictionary import Entry, read_dictionary
from kikitori.text.encoding import read_lines
from kikitori.text.phones import SILENCES


@dataclass(frozen=True)
class JuliusGrammar:
    name: str
    loaded: LoadedGrammar
    entries: tuple[Entry, ...]
    arcs: tuple[Arc, ...] = ()
    """A word list has none, nor has a grammar in another format."""
    is_word_list: bool = False

    @classmethod
    def from_automaton(
        cls, name: str, arcs: Sequence[Arc], entries: Sequence[Entry], paths: tuple[Path, Path], names: Path | None
    ) -> "JuliusGrammar":
        grammar = check(from_automaton(arcs, entries, read_category_names(names), *paths))
        return cls(name, _loaded(grammar), tuple(entries), tuple(arcs))

    @classmethod
    def from_words(cls, name: str, entries: Sequence[Entry], path: Path) -> "JuliusGrammar":
        members, lines = members_of((e.text, [e.phones], 1.0) for e in entries), {e.text: e.line for e in entries}
        places: dict[str | GrammarWord | Rule, Place] = {word: Place(path, lines[word.text]) for word in members}
        grammar = Grammar(START, (Rule(START, ("word",)),), {"word": members}, places | {START: Place(path, 1)})
        return cls(name, _loaded(check(grammar)), tuple(entries), is_word_list=True)

    @classmethod
    def read_automaton(cls, automaton: Path, dictionary: Path) -> "JuliusGrammar":
        arcs, names = parse_arcs(read_lines(automaton), automaton), sibling(automaton, ".term")
        return cls.from_automaton(automaton.stem, arcs, read_dictionary(dictionary), (automaton, dictionary), names)

    @classmethod
    def read(cls, path: Path) -> "JuliusGrammar":
        """Any grammar. Given the name that its files share, the compiled ones are taken, as Julius does."""
        automaton = path if path.exists() else path.with_name(f"{path.name}.dfa")
        if automaton.suffix.lower() == ".dfa" and automaton.exists() and (words := sibling(automaton, ".dict")):
            return cls.read_automaton(automaton, words)
        return cls.from_loaded((find_grammar(path) or path).stem, load_grammar(path))

    @classmethod
    def from_loaded(cls, name: str, loaded: LoadedGrammar) -> "JuliusGrammar":
        members = ((category, word) for category, own in loaded.written.classes.items() for word in own)
        return cls(name, loaded, tuple(Entry(c, word.text, own) for c, word in members for own in word.sounds))

    def with_entries(self, entries: Sequence[Entry], source: Path) -> "JuliusGrammar":
        more = [*self.entries, *entries]
        if self.is_word_list:
            return self.from_words(self.name, more, source)
        if not self.arcs or not {own.token for own in entries} <= {own.token for own in self.entries}:
            raise KikitoriError("the grammar has no such category.", "Use the numbers of its .dict file.", source)
        return self.from_automaton(self.name, self.arcs, more, (source, source), None)

    def to_lines(self) -> list[str]:
        """As the module protocol sends it: the automaton, DFAEND and the dictionary."""
        if self.arcs:
            automaton = [f"{arc.source} {arc.category} {arc.target} {arc.accepts:d} 0" for arc in self.arcs]
            return [*automaton, "DFAEND", *(entry.to_line() for entry in self.entries)]
        model = self.loaded.model
        compiled = Compiled.from_model(model) if model.recipe.has_pairs else Compiled.from_grammar(self.loaded.written)
        return [*compiled.to_dfa().splitlines(), "DFAEND", *compiled.to_dictionary().splitlines()]

    def spell(self, heard: Sequence[Entry], *, is_whole: bool = True) -> list[tuple[Entry, int | None]] | None:
        """Its own entries for a sentence, each with its place in `heard`, or None for a silence that was not heard.

        None if it has no such sentence. The beginning of one needs only to have its words.
        """
        choices = [self._by_sound.get((own.text, own.phones), {}) for own in heard]
        if not all(choices):
            return None
        if not self.arcs or not is_whole:
            return [(next(iter(own.values())), place) for place, own in enumerate(choices)]
        # The automaton takes the last word first, so the way back to its start is the sentence in order.
        trail: dict[tuple[int, int], tuple[tuple[int, int], Entry] | None] = {(0, len(heard)): None}
        queue = deque(trail)
        while queue:
            state, left = here = queue.popleft()
            if not left and any(arc.accepts for arc in self._leaving[state]):
                found: list[tuple[Entry, int | None]] = []
                while step := trail[here]:
                    found.append((step[1], here[1] if step[0][1] != here[1] else None))
                    here = step[0]
                return found
            for arc in self._leaving[state]:
                for entries, taken in ((self._silent, 0), (choices[left - 1] if left else {}, 1)):
                    if (entry := entries.get(str(arc.category))) and (there := (arc.target, left - taken)) not in trail:
                        trail[there] = here, entry
                        queue.append(there)
        return None

    @cached_property
    def _by_sound(self) -> dict[tuple[str, tuple[str, ...]], dict[str, Entry]]:
        found = defaultdict[tuple[str, tuple[str, ...]], dict[str, Entry]](dict)
        for entry in self.entries:
            found[entry.text, entry.phones].setdefault(entry.token, entry)
        return dict(found)

    @cached_property
    def _silent(self) -> dict[str, Entry]:
        return {e.token: e for e in reversed(self.entries) if not e.text or set(e.phones) <= set(SILENCES)}

    @cached_property
    def _leaving(self) -> dict[int, list[Arc]]:
        found = defaultdict(list)
        for arc in self.arcs:
            found[arc.source].append(arc)
        return found


def union(members: Sequence[JuliusGrammar]) -> LoadedGrammar:
    """A sentence of any. Where there are several, a symbol is called by its grammar too, and nothing learned counts."""
    if len(members) == 1:
        return members[0].loaded
    rules, classes, places = (
        list[Rule](),
        dict[str, Mapping[GrammarWord, float]](),
        dict[str | GrammarWord | Rule, Place](),
    )
    for number, member in enumerate(members):
        grammar, prefix = member.loaded.written, f"{member.name}{number}."
        rules.append(Rule(START, (prefix + grammar.start,)))
        rules += (replace(r, left=prefix + r.left, right=tuple(prefix + s for s in r.right)) for r in grammar.rules)
        classes |= {prefix + name: own for name, own in grammar.classes.items()}
        places |= {word: grammar.place_of(word) for word in grammar.words}
    return _loaded(Grammar(START, tuple(rules), classes, places))


def _loaded(grammar: Grammar) -> LoadedGrammar:
    return LoadedGrammar(GrammarModel(grammar.without_silences()), grammar, None)
