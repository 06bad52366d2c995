"""Reading JSGF. A word is plain Japanese, and may be followed by a colon and its readings."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from kikitori.errors import KikitoriError
from kikitori.grammar.checks import MAX_SYMBOLS_IN_RULES, check_size
from kikitori.grammar.rules import HEAD, UNNAMED, Grammar, GrammarWord, Place, Rule, members_of
from kikitori.grammar.sounds import phones_in_context, phones_of
from kikitori.text.encoding import read_blocks

DEEPEST_BRACKETS = 100
BARE = r"""(?:[^\s;=|*+<>()\[\]{}/":；＝｜＊＋＜＞（）［］｛｝／：]|(?<=\d)[:：](?=\d))+"""
_QUOTED = r'"(?:[^"\\\n]|\\.)*"'
_LEXEME = re.compile(
    rf"""(?P<head>[{{｛]\s*head\s*[}}｝])
    |(?P<skipped>\s+|//[^\n]*|/\*(?s:.*?)\*/|\#JSGF[^;\n]*;|\#[^\n]*|[{{｛](?:[^}}｝\\]|\\.)*[}}｝])
    |[<＜](?P<name>[^<>＜＞\s]+)[>＞]
    |[/／](?P<weight>[^/／*\n][^/／\n]*)[/／]
    |(?P<word>{_QUOTED}|{BARE})(?:[:：](?P<reading>{_QUOTED}|{BARE}))?
    |(?P<mark>[;=|*+()\[\]；＝｜＊＋（）［］])""",
    re.VERBOSE,
)
_CLOSERS = {"(": ")", "[": "]"}
_EXAMPLE = "A rule looks like: public <order> = (りんご | 蜜柑:みかん) [を] ください;"
_SENTENCE = f"sentence{UNNAMED}0"


class _Lexeme(NamedTuple):
    kind: str
    """name, weight, word, head, end, or the mark itself."""
    text: str
    reading: str
    line: int


class _Alternative(NamedTuple):
    items: list[str | GrammarWord]
    weight: float
    line: int


_Choice: TypeAlias = list[_Alternative]


def read_jsgf(path: Path, *, is_spoken: bool = True) -> Grammar:
    """A rule or a bracket whose alternatives are all single words is a class. Only spoken words get readings."""
    return _Reader(path, is_spoken=is_spoken).read()


def class_of_lone_word(word: GrammarWord) -> str:
    """The name of the class of a word that is written in place."""
    return re.sub(r"[<>＜＞\s]", "_", word.text) + UNNAMED


class _Reader:
    def __init__(self, path: Path, *, is_spoken: bool) -> None:
        self._path, self._is_spoken = path, is_spoken
        if len(text := "".join(read_blocks(path))) > 2 * MAX_SYMBOLS_IN_RULES:
            self._check_size(text)
        self._lexemes = self._split(text)
        self._next = next(self._lexemes)
        self._choices: dict[str, _Choice] = {}
        self._places: dict[str | GrammarWord | Rule, Place] = {}
        self._estimated: dict[GrammarWord, set[tuple[str, ...]]] = {}
        self._rule = ""

    def read(self) -> Grammar:
        public = []
        while self._next.kind != "end":
            keyword = self._take().text if self._next.kind == "word" else ""
            if keyword == "grammar":
                self._expect("word", "the name of the grammar")
            elif keyword == "import":
                raise self._error("imports are not read.", "Copy the rules into this file.")
            elif keyword in ("", "public"):
                self._definition()
                public += [self._rule] * bool(keyword)
            else:
                raise self._error(f'a rule cannot begin with "{keyword}".')
            self._expect(";", "; or |")
        if not public:
            cure = "Write public before each rule that is a whole sentence."
            raise KikitoriError("no rule is public, so the language is empty.", cure, self._path, 1)
        if len(public) > 1 or _is_class(self._choices[public[0]]):
            line = self._places[public[0]].line or 1
            public = [self._define(self._unused(_SENTENCE), [_Alternative([own], 1, line) for own in public], line)]
        return self._grammar(public[0])

    def _check_size(self, text: str) -> None:
        """Before the slow work of finding readings. A lone word may be a member of a class, and does not count."""
        count = 0
        for is_symbol, run in groupby(self._split(text), lambda own: own.kind in ("name", "word")):
            if is_symbol and (length := sum(1 for _ in islice(run, MAX_SYMBOLS_IN_RULES + 1))) > 1:
                check_size(count := count + length, self._path)

    def _definition(self) -> None:
        name = self._expect("name", "a name such as <order>")
        if name.text in self._choices:
            cause = f"<{name.text}> is already defined on line {self._places[name.text].line}."
            raise KikitoriError(cause, "Join the two with |.", self._path, name.line)
        self._rule = self._define(name.text, [], name.line)
        self._expect("=", "=")
        self._choices[self._rule] = self._choice(0)

    def _choice(self, depth: int) -> _Choice:
        if depth > DEEPEST_BRACKETS:
            raise self._error(f"brackets may be {DEEPEST_BRACKETS} deep.", "Give the inner ones rules of their own.")
        alternatives = [self._alternative(depth)]
        while self._next.kind == "|":
            self._take()
            alternatives.append(self._alternative(depth))
        if possible := [own for own in alternatives if own.weight and "VOID" not in own.items]:
            return possible
        return [_Alternative(["VOID"], 1, alternatives[0].line)]

    def _alternative(self, depth: int) -> _Alternative:
        line, items = self._next.line, list[str | GrammarWord]()
        weight = self._weight() if self._next.kind == "weight" else 1.0
        if self._next.kind not in ("name", "word", *_CLOSERS):
            raise self._error("an alternative is empty.", "Remove the extra |, or write <NULL> for saying nothing.")
        while self._next.kind in ("name", "word", *_CLOSERS):
            item = self._item(depth)
            while self._next.kind in ("*", "+"):
                item = self._repeated(item, is_optional=self._take().kind == "*")
            if self._next.kind == "head":
                item = self._as_head(item, self._take().line)
            items += item
        if self._is_spoken:
            self._read_in_context(items)
        return _Alternative(items, weight, line)

    def _read_in_context(self, items: list[str | GrammarWord]) -> None:
        for is_word, run in groupby(items, lambda item: isinstance(item, GrammarWord)):
            if is_word and len(words := [own for own in run if isinstance(own, GrammarWord)]) > 1:
                estimated = {own.text: self._estimated[own] for own in words if own in self._estimated}
                for text, phones in phones_in_context([own.text for own in words]):
                    estimated.get(text, set()).add(phones)

    def _with_all_sounds(self, item: str | GrammarWord) -> str | GrammarWord:
        if not isinstance(item, GrammarWord) or item not in self._estimated:
            return item
        word = GrammarWord(item.text, tuple(sorted(self._estimated[item])))
        self._places.setdefault(word, self._places[item])
        return word

    def _weight(self) -> float:
        try:
            weight = float(unicodedata.normalize("NFKC", self._next.text).rstrip("fF "))
        except ValueError:
            weight = math.nan
        if not (weight == 0 or 1e-30 <= weight <= 1e30):
            raise self._error(f"/{self._next.text}/ is not a weight.", "Write a number from 0 up, as in /10/.")
        self._take()
        return weight

    def _item(self, depth: int) -> list[str | GrammarWord]:
        lexeme = self._take()
        if lexeme.kind == "name":
            return [] if lexeme.text == "NULL" else [lexeme.text]
        if lexeme.kind == "word":
            return self._word(lexeme)
        choice = self._choice(depth + 1)
        self._expect(_CLOSERS[lexeme.kind], _CLOSERS[lexeme.kind])
        items: list[str | GrammarWord] = choice[0].items if len(choice) == 1 else [self._bracket(choice)]
        if lexeme.kind == "(":
            return items
        return (
            []
            if items in ([], ["VOID"])
            else [self._bracket([_Alternative(own, 1, lexeme.line) for own in (items, [])])]
        )

    def _word(self, lexeme: _Lexeme) -> list[str | GrammarWord]:
        if not self._is_spoken:
            return [GrammarWord(lexeme.text, ())]
        if not lexeme.reading and not any(map(str.isalnum, lexeme.text)):
            return []
        try:
            sounds = {phones_of(lexeme.text, own.strip()) for own in re.split("[,、，]", lexeme.reading)}
        except KikitoriError as error:
            raise error.at(self._path, lexeme.line) from None
        self._places.setdefault(word := GrammarWord(lexeme.text, tuple(sorted(sounds))), Place(self._path, lexeme.line))
        if not lexeme.reading:
            self._estimated.setdefault(word, sounds)
        return [word]

    def _repeated(self, items: list[str | GrammarWord], *, is_optional: bool) -> list[str | GrammarWord]:
        """Recursion on the left lets the search merge paths that have gone round a different number of times."""
        if items in ([], ["VOID"]):
            return [] if is_optional else items
        name = self._bracket([_Alternative([] if is_optional else items, 1, self._next.line)])
        self._choices[name].append(_Alternative([name, *items], 1, self._next.line))
        return [name]

    def _as_head(self, items: list[str | GrammarWord], line: int) -> list[str | GrammarWord]:
        if items in ([], ["VOID"]):
            return items
        name = (
            HEAD + items[0] if len(items) == 1 and isinstance(items[0], str) else f"{HEAD}{UNNAMED}{len(self._choices)}"
        )
        return [name if name in self._choices else self._define(name, [_Alternative(items, 1, line)], line)]

    def _bracket(self, choice: _Choice) -> str:
        name = self._unused(f"{self._rule.partition(UNNAMED)[0]}{UNNAMED}_{len(self._choices)}")
        return self._define(name, choice, choice[0].line)

    def _unused(self, name: str) -> str:
        while name in self._choices:
            name += "_"
        return name

    def _define(self, name: str, choice: _Choice, line: int) -> str:
        self._choices[name], self._places[name] = choice, Place(self._path, line)
        return name

    def _grammar(self, start: str) -> Grammar:
        classes, rules, lone = dict[str, dict[GrammarWord, float]](), list[Rule](), dict[GrammarWord, str]()
        for name, written in list(self._choices.items()):
            choice = [own._replace(items=list(map(self._with_all_sounds, own.items))) for own in written]
            if _is_class(choice):
                words = [(item, own.weight) for own in choice for item in own.items if isinstance(item, GrammarWord)]
                classes[name] = members_of((word.text, word.sounds, weight) for word, weight in words)
                continue
            for items, weight, line in choice:
                if "VOID" in items:
                    cause = f"<{name}> can never be said" + ", so the language is empty" * (name == start) + "."
                    raise KikitoriError(cause, "Give it an alternative without <VOID> or /0/.", self._path, line)
                for word in items:
                    if isinstance(word, GrammarWord) and word not in lone:
                        lone[word] = self._define(self._unused(class_of_lone_word(word)), [], line)
                        classes[lone[word]] = {word: 1.0}
                rules.append(
                    Rule(name, tuple(lone[own] if isinstance(own, GrammarWord) else own for own in items), weight)
                )
                self._places.setdefault(rules[-1], Place(self._path, line))
        return Grammar(start, tuple(dict.fromkeys(rules)), classes, self._places)

    def _split(self, text: str) -> Iterator[_Lexeme]:
        position, line, last_line = 0, 1, 1
        while position < len(text):
            if not (found := _LEXEME.match(text, position)):
                is_open = text[position] in '"{</｛＜／'
                cause = f"this {text[position]} is " + ("never closed." if is_open else "out of place.")
                raise KikitoriError(cause, _EXAMPLE, self._path, line)
            if kind := next((own for own in ("name", "weight", "word", "head") if found[own]), None):
                yield _Lexeme(kind, _unquoted(found[kind]), _unquoted(found["reading"] or ""), line)
            elif found["mark"]:
                yield _Lexeme(unicodedata.normalize("NFKC", found["mark"]), "", "", line)
            last_line = last_line if found["skipped"] else line
            position, line = found.end(), line + found[0].count("\n")
        yield _Lexeme("end", "", "", last_line)

    def _take(self) -> _Lexeme:
        taken, self._next = self._next, next(self._lexemes, self._next)
        return taken

    def _expect(self, kind: str, shown: str) -> _Lexeme:
        if self._next.kind != kind:
            hint = " Does the rule before this one lack its semicolon?" * (self._next.kind == "=")
            found = "the end of the file" if self._next.kind == "end" else self._next.text or self._next.kind
            raise self._error(f"{shown} should come here, not {found}.{hint}")
        return self._take()

    def _error(self, cause: str, cure: str = _EXAMPLE) -> KikitoriError:
        return KikitoriError(cause, cure, self._path, self._next.line)


def _is_class(choice: _Choice) -> bool:
    return all(len(own.items) == 1 and isinstance(own.items[0], GrammarWord) for own in choice)


def _unquoted(text: str) -> str:
    text = re.sub(r"\\(.)", r"\1", text[1:-1]) if text.startswith('"') else text
    return unicodedata.normalize("NFC", text)
