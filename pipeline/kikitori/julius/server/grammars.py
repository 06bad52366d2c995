"""The grammars that a server holds. As in Julius, changes are noted first, and take effect between utterances."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kikitori.engine.pipeline import Transcriber
from kikitori.errors import KikitoriError
from kikitori.grammar.folder import LoadedGrammar
from kikitori.grammar.formats.julius_format import parse_arcs
from kikitori.julius.grammar import JuliusGrammar, union
from kikitori.julius.server.commands import MAX_LINES, SOURCE
from kikitori.lm.lexicon.dictionary import parse_dictionary

MAX_GRAMMARS = 64
_CHANGES = ("delete", "activate", "deactivate", "modified")
_log = logging.getLogger(__name__)


def sent_grammar(name: str, text: str, *, is_word_list: bool) -> JuliusGrammar:
    lines, path = [line.strip() for line in text.split("\n")], Path(SOURCE)
    if is_word_list:
        return JuliusGrammar.from_words(name, parse_dictionary(lines, path), path)
    if "DFAEND" not in lines:
        raise KikitoriError("there is no DFAEND.", "Send the .dfa, DFAEND, the .dict and DICEND.", path)
    end = lines.index("DFAEND")
    arcs, entries = parse_arcs(lines[:end], path), parse_dictionary([""] * (end + 1) + lines[end + 1 :], path)
    return JuliusGrammar.from_automaton(name, arcs, entries, (path, path), None)


@dataclass(slots=True)
class GrammarSlot:
    member: JuliusGrammar
    is_active: bool = False
    is_new: bool = True
    changes: set[str] = field(default_factory=lambda: {"activate"})


class GrammarSet:
    def __init__(self, members: Sequence[JuliusGrammar], prepare: Callable[[LoadedGrammar], Transcriber]) -> None:
        self.held = {number: GrammarSlot(member) for number, member in enumerate(members)}
        self.is_word_list, self.prepare = members[0].is_word_list, prepare
        self._next_number, self._totals = len(members), ""
        self.active: dict[int, JuliusGrammar] = {}
        self.transcriber: Transcriber | None = None
        """None while no grammar is active."""
        self.update(is_strict=True)

    def has_room(self, lines: int, *, is_replacing: bool = False) -> bool:
        kept = [] if is_replacing else [own.member for own in self.held.values() if "delete" not in own.changes]
        return len(kept) < MAX_GRAMMARS and lines + sum(len(own.arcs) + len(own.entries) for own in kept) <= MAX_LINES

    def add(self, member: JuliusGrammar, *, is_replacing: bool) -> None:
        for own in self.held.values() if is_replacing else ():
            own.changes.add("delete")
        # Those that never came to life need not pile up while the server sleeps.
        self.held = {n: own for n, own in self.held.items() if not (own.is_new and "delete" in own.changes)}
        self.held[self._next_number] = GrammarSlot(member)
        self._next_number += 1

    def numbers(self, written: str) -> list[int]:
        """Of numbers or names. A name that no grammar has is passed over."""
        named = {own.member.name: number for number, own in self.held.items()}
        found = (int(own) if own.isdecimal() and len(own) < 10 else named.get(own) for own in written.split())
        return [number for number in found if number is not None]

    def update(self, *, is_strict: bool = False) -> None:
        self.held = {number: own for number, own in self.held.items() if "delete" not in own.changes}
        for own in self.held.values():
            own.is_active = "activate" in own.changes or (own.is_active and "deactivate" not in own.changes)
            own.is_new, own.changes = False, set()
        sizes = [_sizes(own.member) for own in self.held.values()]
        has_totals = sizes and not self.is_word_list
        self._totals = _sizes_text(*map(sum, zip(*sizes, strict=True))) if has_totals else ""
        active = {number: own.member for number, own in self.held.items() if own.is_active}
        if list(map(id, active.values())) != list(map(id, self.active.values())):
            self.active, self.transcriber = active, None
            try:
                self.transcriber = self.prepare(union(list(active.values()))) if active else None
            except KikitoriError as error:
                if is_strict:
                    raise
                _log.warning("Nothing can be heard until some grammar is deleted: %s", error)

    def info(self) -> str:
        lines = []
        for number, own in reversed(self.held.items()):
            sizes = f"{len(own.member.entries):4} words" if self.is_word_list else _sizes_text(*_sizes(own.member))
            changes = " ".join(change for change in _CHANGES if change in own.changes)
            notes = " (new)" * own.is_new + f" (next: {changes})" * bool(changes)
            state = "active" if own.is_active else "inactive"
            lines.append(f'  #{number:2}: [{state:11}] {sizes}{notes} "{own.member.name}"')
        totals = [f"  Global:            {self._totals}"] if self._totals else []
        return "\n".join(["<GRAMINFO>", *lines, *totals, "</GRAMINFO>"])


def _sizes(member: JuliusGrammar) -> tuple[int, int, int]:
    categories = 1 + max((arc.category for arc in member.arcs), default=len(member.loaded.written.classes) - 1)
    return len(member.entries), categories, 1 + max((max(a.source, a.target) for a in member.arcs), default=-1)


def _sizes_text(words: int, categories: int, nodes: int) -> str:
    return f"{words:4} words, {categories:3} categories, {nodes:4} nodes"
