"""Reading Julius's grammars: `.grammar` with `.voca`, and the compiled `.dfa` with `.dict`."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from kikitori.errors import KikitoriError
from kikitori.grammar.rules import UNNAMED, Grammar, GrammarWord, Place, Rule, first_finishing, members_of
from kikitori.grammar.sounds import phones_of
from kikitori.lm.lexicon.dictionary import Entry, read_dictionary
from kikitori.text.encoding import read_lines

START = "S"
_RULE = re.compile(r"(\w+)\s*:([\w\s]*)")
_COMMENT = re.compile("(^|\\s)#.*")
_Places: TypeAlias = dict[str | GrammarWord | Rule, Place]
_Line: TypeAlias = tuple[str, tuple[str, ...], float, int | None]


class Arc(NamedTuple):
    line: int
    source: int
    category: int
    """Below 0 on a line that only says whether its source `accepts`."""
    target: int
    accepts: bool


def read_source(rules_path: Path, words_path: Path) -> Grammar:
    places: _Places = {}
    rules = []
    for line, written in enumerate(read_lines(rules_path), 1):
        if not (text := unicodedata.normalize("NFKC", written).partition("#")[0].strip()):
            continue
        if not (found := _RULE.fullmatch(text)):
            cure = "Write a name, a colon and names, as in S : NS_B FRUIT NS_E. Each alternative has its own line."
            raise KikitoriError("this is not a rule.", cure, rules_path, line)
        rules.append(rule := Rule(found[1], tuple(found[2].split())))
        places.setdefault(rule, Place(rules_path, line))
        places.setdefault(rule.left, Place(rules_path, line))
    if START not in places:
        cure = f"Every sentence begins with {START}. Add a line such as {START} : NS_B COMMAND NS_E."
        raise KikitoriError(f"there is no rule for {START}, so the language is empty.", cure, rules_path, 1)
    categories = _read_categories(words_path, places)
    return Grammar(START, tuple(dict.fromkeys(rules)), _classes(categories, words_path, places), places)


def _read_categories(path: Path, places: _Places) -> dict[str, list[_Line]]:
    categories: dict[str, list[_Line]] = {}
    current = None
    for line, written in enumerate(read_lines(path), 1):
        if not (text := _COMMENT.sub("", written).strip()):
            continue
        try:
            if text[0] in "%％":
                name = _category_name(text[1:], places, path)
                current = categories.setdefault(name, [])
                places.setdefault(name, Place(path, line))
            elif current is None:
                raise KikitoriError("this word comes before any category.", "Put a line such as % FRUIT above it.")
            else:
                word, *spoken = text.split()
                # Another acoustic model may have other phones, so those are checked when the model is known.
                phones = tuple(spoken) if spoken and "".join(spoken).isascii() else phones_of(word, "".join(spoken))
                current.append((word, phones, 1.0, line))
        except KikitoriError as error:
            raise error.at(path, line) from None
    if empty := next((name for name, lines in categories.items() if not lines), None):
        raise KikitoriError(f"the category {empty} has no words.", "Add some below it.", *places[empty])
    return categories


def _category_name(written: str, places: _Places, path: Path) -> str:
    name = unicodedata.normalize("NFKC", written).partition("#")[0].strip()
    if not re.fullmatch(r"\w+", name):
        raise KikitoriError(f'"{name}" cannot name a category.', "Use letters, digits and _, as in % FRUIT.")
    if name in places and places[name].path != path:
        raise KikitoriError(f"{name} is a category here, and has rules too.", "Rename one of the two.")
    return name


def _classes(categories: dict[str, list[_Line]], path: Path, places: _Places) -> dict[str, dict[GrammarWord, float]]:
    classes = {}
    for name, lines in categories.items():
        classes[name] = members_of((text, [phones], weight) for text, phones, weight, _ in lines)
        numbers = {text: line for text, _, _, line in reversed(lines)}
        for word in classes[name]:
            places.setdefault(word, Place(path, numbers[word.text]))
    return classes


def read_compiled(automaton_path: Path, dictionary_path: Path, names_path: Path | None) -> Grammar:
    arcs, entries = parse_arcs(read_lines(automaton_path), automaton_path), read_dictionary(dictionary_path)
    return from_automaton(arcs, entries, read_category_names(names_path), automaton_path, dictionary_path)


def read_category_names(path: Path | None) -> dict[str, str]:
    named = (line.split() for line in read_lines(path)) if path else ()
    names = {fields[0]: fields[1] for fields in named if len(fields) == 2 and re.fullmatch(r"\w+", fields[1])}
    return names if len({START, *names.values()}) > len(names) else {}


def from_automaton(
    arcs: Sequence[Arc], entries: Sequence[Entry], names: dict[str, str], automaton_path: Path, dictionary_path: Path
) -> Grammar:
    """The automaton takes the last word first. So a state stands for all that may come before, and grows leftwards."""
    places: _Places = {START: Place(automaton_path, 1)}
    categories: dict[str, list[_Line]] = {}
    for entry in entries:
        if not entry.token.isdecimal():
            cause, cure = f'"{entry.token}" is no category number.', "Use the .dict that was compiled with this .dfa."
            raise KikitoriError(cause, cure, dictionary_path, entry.line)
        places.setdefault(name := names.get(entry.token, entry.token), Place(dictionary_path, entry.line))
        weight = 10 ** min(max(entry.log_probability, -30), 30)
        categories.setdefault(name, []).append((entry.text, entry.phones, weight, entry.line))

    rules = [Rule(START, (_state(0),))]
    for line, source, category, target, accepts in arcs:
        rules += [Rule(_state(source), ())] * accepts
        if category >= 0:
            if (name := names.get(str(category), str(category))) not in categories:
                cause = f"the category {category} has no words in {dictionary_path.name}."
                raise KikitoriError(cause, "Compile the two files together.", automaton_path, line)
            rules.append(Rule(_state(source), (_state(target), name)))
    if START not in (alive := first_finishing(rules, categories)):
        cause = "no path leads to an accepting state, so the language is empty."
        raise KikitoriError(cause, "Compile the grammar again.", automaton_path, 1)
    kept = dict.fromkeys(rule for rule in rules if not rule.right or rule.right[0] in alive)
    return Grammar(START, tuple(kept), _classes(categories, dictionary_path, places), places)


def _state(number: int) -> str:
    return f"state{UNNAMED}{number}"


def parse_arcs(lines: Iterable[str], path: Path) -> list[Arc]:
    arcs = []
    for line, text in enumerate(lines, 1):
        if (fields := text.split()) and fields != ["DFAEND"]:
            try:
                source, category, target = map(int, fields[:3])
                accepts = bool(int(fields[3], 16) & 1)
            except (ValueError, IndexError):
                cure = "A line has a state, a category, the next state and a status, as in 0 8 1 0 0."
                raise KikitoriError("this is not a line of an automaton.", cure, path, line) from None
            arcs.append(Arc(line, source, category, target, accepts))
    return arcs
