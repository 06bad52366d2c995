"""A grammar as the files that Julius loads: `.dfa`, `.dict` and `.term`."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.grammar.automaton import Automaton, Network, backward_automaton
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.rules import UNNAMED, Grammar, GrammarWord
from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES, Entry
from kikitori.storage.files import write_text
from kikitori.text.phones import END_SILENCE, PAUSE, START_SILENCE

_SILENCES = {"NS_B": GrammarWord("<s>", ((START_SILENCE,),)), "NS_E": GrammarWord("</s>", ((END_SILENCE,),))}
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Compiled:
    automaton: Automaton
    """It takes the last word first."""
    categories: dict[str, list[GrammarWord]]
    is_exact: bool = False

    def __post_init__(self) -> None:
        # Julius may throw out a grammar that has words in a category which its automaton lacks.
        used = {label for arcs in self.automaton.arcs for label in arcs}
        object.__setattr__(self, "categories", {name: own for name, own in self.categories.items() if name in used})

    @classmethod
    def from_grammar(cls, grammar: Grammar, *, pauses: bool = False) -> "Compiled":
        """One that is written without silences gets them at both ends, and with `pauses` between its words too."""
        try:
            automaton, inexact = backward_automaton(grammar)
        except KikitoriError as error:
            raise KikitoriError(error.cause, error.cure, grammar.place_of(grammar.start).path) from None
        if inexact:
            cause = (
                f"{inexact[0].partition(UNNAMED)[0]} recurs in the middle of a phrase or at both its ends, which no "
                "automaton can follow. This one accepts every sentence of the grammar, and may accept others."
            )
            _log.warning("%s", KikitoriError(cause, "", *grammar.place_of(inexact[0])))
        own = cls(automaton, {name: list(members) for name, members in grammar.classes.items()}, not inexact)
        sounds = {
            phone
            for name in grammar.silences & own.categories.keys()
            for w in own.categories[name]
            for phone in w.sounds[0]
        }
        return own if sounds - {PAUSE} else own._between_silences(pauses=pauses and not sounds)

    @classmethod
    def from_model(cls, model: GrammarModel) -> "Compiled":
        """Of a model with pairs, only which class may follow which is kept."""
        if not model.recipe.has_pairs:
            return cls.from_grammar(model.grammar)
        _log.warning("The automaton knows only which word may follow which, so it accepts more than the model does.")
        classes, network = model.paired.matrices.binary.grammar.classes, Network()
        names, states = list(classes), [network.state() for _ in range(len(classes) + 2)]
        for before, after in zip(*(own.tolist() for own in model.paired.neighbours().nonzero()), strict=True):
            if before < len(names):
                network.link(states[after], states[before], names[before])
            else:
                network.link(states[after], states[-1])
        automaton = network.finished(states[len(names)], states[-1])
        return cls(automaton, {name: list(classes[name]) for name in names})._between_silences()

    def pronunciations(self) -> list[tuple[int, GrammarWord, tuple[str, ...]]]:
        """Each with the number of its category."""
        words = [(number, word) for number, own in enumerate(self.categories.values()) for word in own]
        if (count := sum(len(word.sounds) for _, word in words)) > JULIUS_MAX_ENTRIES:
            cause = f"the grammar has {count:,} pronunciations, and Julius takes {JULIUS_MAX_ENTRIES:,}."
            raise KikitoriError(cause, "Remove some words, or use the native decoder.")
        return [(number, word, phones) for number, word in words for phones in word.sounds]

    def to_dfa(self) -> str:
        numbers = {name: number for number, name in enumerate(self.categories)}
        lines, states = [], self.automaton.arcs
        # Julius drops an arc of category 0 into state 0, so any that lead back there go to a copy of it.
        copies = states[:1] if any(0 in arcs.values() for arcs in states) else []
        for state, arcs in enumerate([*states, *copies]):
            status = int(state % len(states) in self.automaton.accepting)
            own = sorted((numbers[label], target or len(states)) for label, target in arcs.items()) or [(-1, -1)]
            lines += [f"{state} {category} {target} {status} 0\n" for category, target in own]
        return "".join(lines)

    def to_dictionary(self) -> str:
        entries = (Entry(str(number), word.text, phones) for number, word, phones in self.pronunciations())
        return "".join(entry.to_line() + "\n" for entry in entries)

    def save(self, prefix: Path) -> list[Path]:
        texts = {
            "dfa": self.to_dfa(),
            "dict": self.to_dictionary(),
            "term": "".join(f"{number}\t{name.strip()}\n" for number, name in enumerate(self.categories)),
        }
        paths = [prefix.with_name(f"{prefix.name}.{suffix}") for suffix in texts]
        for path, text in zip(paths, texts.values(), strict=True):
            write_text(path, text)
        return paths

    def _between_silences(self, *, pauses: bool = False) -> "Compiled":
        """Julius refuses a pause at either end, or after another."""
        categories, names = dict(self.categories), []
        for name, word in [*_SILENCES.items(), *[("NOISE", GrammarWord("", ((PAUSE,),)))] * pauses]:
            while name in categories:
                name += "_"
            categories[name] = [word]
            names.append(name)
        network, arcs = Network(), self.automaton.arcs
        start, first, end = network.state(), network.state(), network.state()
        states = [network.state() for _ in arcs]
        network.link(start, first, names[1])
        for number, own in enumerate(arcs):
            sources = [states[number], *[first] * (number == 0)]
            if pauses and own:
                network.link(states[number], paused := network.state(), names[2])
                sources.append(paused)
            for source in sources:
                for label, target in own.items():
                    network.link(source, states[target], label)
            if number in self.automaton.accepting:
                network.link(states[number], end, names[0])
        return replace(self, automaton=network.finished(start, end), categories=categories)
