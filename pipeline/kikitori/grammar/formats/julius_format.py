"""The readers of Julius's grammars: `.grammar` with `.voca`, and the compiled `.dfa` with `.dict`."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from kikitori.errors import KikitoriError
from kikitori.grammar.rules import UNNAMED, Grammar, GrammarWord, Place, Places, Rule, build_members, productive_symbols
from kikitori.grammar.sounds import phones_of
from kikitori.lm.lexicon.dictionary import Entry, read_dictionary
from kikitori.text.encoding import read_lines

START = "S"
_RULE = re.compile(r"(\w+)\s*:([\w\s]*)")
_COMMENT = re.compile("(^|\\s)#.*")
_MAX_LOG10_WEIGHT = 30
_ACCEPTING_BIT = 1


class Arc(NamedTuple):
    """A line of a `.dfa` file."""

    line: int
    source: int
    category: int
    """The arc's label. It is below 0 on a line that only says whether its source accepts."""
    target: int
    accepts: bool
    """Whether the source is an accepting state."""


class _WordLine(NamedTuple):
    """One pronunciation of a word of a category."""

    text: str
    phones: tuple[str, ...]
    weight: float
    line: int | None


def read_source(rules_path: Path, words_path: Path) -> Grammar:
    """Read a `.grammar` file and its `.voca`."""
    places: Places = {}
    rules = []
    for line, raw_text in enumerate(read_lines(rules_path), 1):
        text = _strip_comment(raw_text)
        if not text:
            continue
        match = _RULE.fullmatch(text)
        if not match:
            cure = "Write a name, a colon and names, as in S : NS_B FRUIT NS_E. Each alternative has its own line."
            raise KikitoriError("this is not a rule.", cure, rules_path, line)
        rule = Rule(match[1], tuple(match[2].split()))
        rules.append(rule)
        places.setdefault(rule, Place(rules_path, line))
        places.setdefault(rule.left, Place(rules_path, line))
    if START not in places:
        cure = f"Every sentence begins with {START}. Add a line such as {START} : NS_B COMMAND NS_E."
        raise KikitoriError(f"there is no rule for {START}, so the language is empty.", cure, rules_path, 1)
    categories = _read_categories(words_path, places)
    return Grammar(START, tuple(dict.fromkeys(rules)), _build_classes(categories, words_path, places), places)


def _strip_comment(text: str) -> str:
    """Return a rule or a category's heading in half width, without its comment."""
    return unicodedata.normalize("NFKC", text).partition("#")[0].strip()


def _read_categories(path: Path, places: Places) -> dict[str, list[_WordLine]]:
    """Read a `.voca` file, and add the place of each category to `places`."""
    categories: dict[str, list[_WordLine]] = {}
    current_words = None
    for line, raw_text in enumerate(read_lines(path), 1):
        text = _COMMENT.sub("", raw_text).strip()
        if not text:
            continue
        try:
            if text[0] in "%％":
                name = _parse_category_name(text[1:], places, path)
                current_words = categories.setdefault(name, [])
                places.setdefault(name, Place(path, line))
            elif current_words is None:
                raise KikitoriError("this word comes before any category.", "Put a line such as % FRUIT above it.")
            else:
                current_words.append(_parse_word(text, line))
        except KikitoriError as error:
            raise error.at(path, line) from None
    for name, words in categories.items():
        if not words:
            raise KikitoriError(f"the category {name} has no words.", "Add some below it.", *places[name])
    return categories


def _parse_category_name(heading: str, places: Places, path: Path) -> str:
    name = _strip_comment(heading)
    if not re.fullmatch(r"\w+", name):
        raise KikitoriError(f'"{name}" cannot name a category.', "Use letters, digits and _, as in % FRUIT.")
    if name in places and places[name].path != path:
        raise KikitoriError(f"{name} is a category here, and has rules too.", "Rename one of the two.")
    return name


def _parse_word(text: str, line: int) -> _WordLine:
    """Parse a word that is followed by its phones, by kana, or by nothing."""
    word, *fields = text.split()
    reading = "".join(fields)
    # Another acoustic model may have other phones, so those are checked when the model is known.
    phones = tuple(fields) if reading and reading.isascii() else phones_of(word, reading)
    return _WordLine(word, phones, 1.0, line)


def _build_classes(
    categories: dict[str, list[_WordLine]], path: Path, places: Places
) -> dict[str, dict[GrammarWord, float]]:
    """Turn categories into classes, and add the place of each word to `places`."""
    classes = {}
    for name, entries in categories.items():
        classes[name] = build_members((entry.text, [entry.phones], entry.weight) for entry in entries)
        first_lines = {entry.text: entry.line for entry in reversed(entries)}
        for word in classes[name]:
            places.setdefault(word, Place(path, first_lines[word.text]))
    return classes


def read_compiled(automaton_path: Path, dictionary_path: Path, names_path: Path | None) -> Grammar:
    """Read a `.dfa` file, its `.dict`, and its `.term` if it has one."""
    arcs = parse_arcs(read_lines(automaton_path), automaton_path)
    entries = read_dictionary(dictionary_path)
    return from_automaton(arcs, entries, read_category_names(names_path), automaton_path, dictionary_path)


def read_category_names(path: Path | None) -> dict[str, str]:
    """Read the categories' names from a `.term` file. If one clashes with another or with S, none is used."""
    if not path:
        return {}
    rows = (line.split() for line in read_lines(path))
    names = {fields[0]: fields[1] for fields in rows if len(fields) == 2 and re.fullmatch(r"\w+", fields[1])}
    are_distinct = len({START, *names.values()}) > len(names)
    return names if are_distinct else {}


def from_automaton(
    arcs: Sequence[Arc], entries: Sequence[Entry], names: dict[str, str], automaton_path: Path, dictionary_path: Path
) -> Grammar:
    """Convert one of Julius's automata and its dictionary to a left-linear grammar.

    The automaton takes the last word first, so the symbol of a state stands for all that may come before it.
    """
    places: Places = {START: Place(automaton_path, 1)}
    categories: dict[str, list[_WordLine]] = {}
    for entry in entries:
        if not entry.token.isdecimal():
            cure = "Use the .dict that was compiled with this .dfa."
            raise KikitoriError(f'"{entry.token}" is no category number.', cure, dictionary_path, entry.line)
        name = names.get(entry.token, entry.token)
        places.setdefault(name, Place(dictionary_path, entry.line))
        weight = 10 ** min(max(entry.log_probability, -_MAX_LOG10_WEIGHT), _MAX_LOG10_WEIGHT)
        categories.setdefault(name, []).append(_WordLine(entry.text, entry.phones, weight, entry.line))

    rules = [Rule(START, (_state_symbol(0),))]
    for line, source, category, target, accepts in arcs:
        if accepts:
            rules.append(Rule(_state_symbol(source), ()))
        if category >= 0:
            name = names.get(str(category), str(category))
            if name not in categories:
                cause = f"the category {category} has no words in {dictionary_path.name}."
                raise KikitoriError(cause, "Compile the two files together.", automaton_path, line)
            rules.append(Rule(_state_symbol(source), (_state_symbol(target), name)))

    productive = productive_symbols(rules, categories)
    if START not in productive:
        cause = "no path leads to an accepting state, so the language is empty."
        raise KikitoriError(cause, "Compile the grammar again.", automaton_path, 1)
    useful_rules = dict.fromkeys(rule for rule in rules if not rule.right or rule.right[0] in productive)
    return Grammar(START, tuple(useful_rules), _build_classes(categories, dictionary_path, places), places)


def _state_symbol(state: int) -> str:
    return f"state{UNNAMED}{state}"


def parse_arcs(lines: Iterable[str], path: Path) -> list[Arc]:
    """Parse the lines of a `.dfa` file. `path` is only for errors."""
    arcs = []
    for line, text in enumerate(lines, 1):
        fields = text.split()
        if fields in ([], ["DFAEND"]):
            continue
        try:
            source, category, target = map(int, fields[:3])
            status = int(fields[3], 16)
        except (ValueError, IndexError):
            cure = "A line has a state, a category, the next state and a status, as in 0 8 1 0 0."
            raise KikitoriError("this is not a line of an automaton.", cure, path, line) from None
        arcs.append(Arc(line, source, category, target, bool(status & _ACCEPTING_BIT)))
    return arcs
