"""The compilation of a grammar to the files that Julius loads: `.dfa`, `.dict` and `.term`."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.grammar.automaton import Automaton, Nfa, backward_automaton
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.rules import Grammar, GrammarWord, display_name
from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES, Entry
from kikitori.storage.files import write_text
from kikitori.text.phones import END_SILENCE, PAUSE, START_SILENCE

_START_WORD = GrammarWord("<s>", ((START_SILENCE,),))
_END_WORD = GrammarWord("</s>", ((END_SILENCE,),))
_PAUSE_WORD = GrammarWord("", ((PAUSE,),))
# The category and target on the line of a state that has no arcs.
_NO_ARC = (-1, -1)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class CompiledGrammar:
    """A grammar as Julius takes it: an automaton over categories, and the words of each category."""

    automaton: Automaton
    """The automaton of the reversed language: it takes the last word first."""
    categories: dict[str, list[GrammarWord]]
    is_exact: bool = False
    """Whether the automaton is known to accept nothing but the grammar's sentences."""

    def __post_init__(self) -> None:
        # Julius may throw out a grammar that has words in a category which its automaton lacks.
        labels = {label for arcs in self.automaton.arcs for label in arcs}
        used_categories = {name: words for name, words in self.categories.items() if name in labels}
        object.__setattr__(self, "categories", used_categories)

    @classmethod
    def from_grammar(cls, grammar: Grammar, *, pauses: bool = False) -> "CompiledGrammar":
        """Compile a grammar, with a warning if the automaton may accept more.

        One that is written without silences gets them at both ends, and with `pauses` between its words too.
        """
        try:
            automaton, inexact = backward_automaton(grammar)
        except KikitoriError as error:
            raise KikitoriError(error.cause, error.cure, grammar.place_of(grammar.start).path) from None
        if inexact:
            cause = (
                f"{display_name(inexact[0])} recurs in the middle of a phrase or at both its ends, which no "
                "automaton can follow. This one accepts every sentence of the grammar, and may accept others."
            )
            _log.warning("%s", KikitoriError(cause, "", *grammar.place_of(inexact[0])))
        categories = {name: list(members) for name, members in grammar.classes.items()}
        compiled = cls(automaton, categories, is_exact=not inexact)
        silence_phones = {
            phone
            for name in grammar.silences & compiled.categories.keys()
            for word in compiled.categories[name]
            for phone in word.pronunciations[0]
        }
        if silence_phones - {PAUSE}:
            return compiled
        return compiled._with_silences(pauses=pauses and PAUSE not in silence_phones)

    @classmethod
    def from_model(cls, model: GrammarModel) -> "CompiledGrammar":
        """Compile a learned grammar. Of one with pairs, only which class may follow which is kept."""
        if not model.recipe.has_pairs:
            return cls.from_grammar(model.grammar)
        _log.warning("The automaton knows only which word may follow which, so it accepts more than the model does.")
        classes = model.paired.matrices.binary.grammar.classes
        names = list(classes)
        boundary = len(names)
        nfa = Nfa()
        # The state of a class is that of having just read it. Reading backwards, the boundary's state is the start.
        states = [nfa.add_state() for _ in range(boundary + 1)]
        final = nfa.add_state()
        lefts, rights = model.paired.allowed_class_pairs().nonzero()
        for left, right in zip(lefts.tolist(), rights.tolist(), strict=True):
            if left == boundary:
                nfa.add_arc(states[right], final)
            else:
                nfa.add_arc(states[right], states[left], names[left])
        automaton = nfa.to_minimal_dfa(states[boundary], final)
        return cls(automaton, {name: list(classes[name]) for name in names})._with_silences()

    def pronunciations(self) -> list[tuple[int, GrammarWord, tuple[str, ...]]]:
        """List each pronunciation as (category number, word, phones). More than Julius takes is an error."""
        words = [(category, word) for category, members in enumerate(self.categories.values()) for word in members]
        count = sum(len(word.pronunciations) for _, word in words)
        if count > JULIUS_MAX_ENTRIES:
            cause = f"the grammar has {count:,} pronunciations, and Julius takes {JULIUS_MAX_ENTRIES:,}."
            raise KikitoriError(cause, "Remove some words, or use the native decoder.")
        return [(category, word, phones) for category, word in words for phones in word.pronunciations]

    def to_dfa(self) -> str:
        """Return the text of the `.dfa` file."""
        category_ids = {name: category for category, name in enumerate(self.categories)}
        states = [(arcs, state in self.automaton.accepting) for state, arcs in enumerate(self.automaton.arcs)]
        # Julius drops an arc of category 0 into state 0, so any arcs that lead back there go to a copy of it.
        start_copy = len(states)
        if any(0 in arcs.values() for arcs in self.automaton.arcs):
            states.append(states[0])
        lines = []
        for state, (arcs, accepts) in enumerate(states):
            outgoing = sorted((category_ids[label], target or start_copy) for label, target in arcs.items())
            lines += [f"{state} {category} {target} {accepts:d} 0\n" for category, target in outgoing or [_NO_ARC]]
        return "".join(lines)

    def to_dictionary(self) -> str:
        """Return the text of the `.dict` file."""
        entries = (Entry(str(category), word.text, phones) for category, word, phones in self.pronunciations())
        return "".join(entry.to_line() + "\n" for entry in entries)

    def save(self, prefix: Path) -> list[Path]:
        """Write the three files, whose names are `prefix` with a suffix added, and return their paths."""
        texts = {
            "dfa": self.to_dfa(),
            "dict": self.to_dictionary(),
            "term": "".join(f"{category}\t{name.strip()}\n" for category, name in enumerate(self.categories)),
        }
        paths = [prefix.with_name(f"{prefix.name}.{suffix}") for suffix in texts]
        for path, text in zip(paths, texts.values(), strict=True):
            write_text(path, text)
        return paths

    def _with_silences(self, *, pauses: bool = False) -> "CompiledGrammar":
        """Put silence at both ends of each sentence, and with `pauses` allow one pause between any two words.

        Julius refuses a pause at either end, or after another.
        """
        categories = dict(self.categories)
        start_label = _add_category(categories, "NS_B", _START_WORD)
        end_label = _add_category(categories, "NS_E", _END_WORD)
        pause_label = _add_category(categories, "NOISE", _PAUSE_WORD) if pauses else None

        nfa = Nfa()
        start = nfa.add_state()
        # This has the arcs of state 0, but neither accepts nor allows a pause.
        after_silence = nfa.add_state()
        final = nfa.add_state()
        copies = [nfa.add_state() for _ in self.automaton.arcs]
        nfa.add_arc(start, after_silence, end_label)
        for state, arcs in enumerate(self.automaton.arcs):
            sources = [copies[state]]
            if state == 0:
                sources.append(after_silence)
            if pauses and arcs:
                after_pause = nfa.add_state()
                nfa.add_arc(copies[state], after_pause, pause_label)
                sources.append(after_pause)
            for source in sources:
                for label, target in arcs.items():
                    nfa.add_arc(source, copies[target], label)
            if state in self.automaton.accepting:
                nfa.add_arc(copies[state], final, start_label)
        return replace(self, automaton=nfa.to_minimal_dfa(start, final), categories=categories)


def _add_category(categories: dict[str, list[GrammarWord]], name: str, word: GrammarWord) -> str:
    """Add a category of one word, and return its name, which is lengthened if it was taken."""
    while name in categories:
        name += "_"
    categories[name] = [word]
    return name
