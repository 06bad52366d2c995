"""A grammar as JSGF that people can read, and that reads back the same."""

import re
from collections.abc import Collection, Iterator

from kikitori.grammar.formats.jsgf import BARE, class_of_lone_word
from kikitori.grammar.rules import Grammar, GrammarWord
from kikitori.grammar.sounds import reading_of

_WIDTH = 100


def to_jsgf(grammar: Grammar, *, new_words: Collection[GrammarWord] = ()) -> str:
    return "#JSGF V1.0 UTF-8 ja;\ngrammar learned;\n\n" + "".join(_definitions(grammar, new_words))


def _definitions(grammar: Grammar, new_words: Collection[GrammarWord]) -> Iterator[str]:
    # A word can stand in place, unless that would make its rule read as a class.
    with_phrases = (own for own in grammar.rules_of.values() if any(len(rule.right) != 1 for rule in own))
    in_phrases = {symbol for rules in with_phrases for rule in rules for symbol in rule.right}
    only_units = (own for own in grammar.rules_of.values() if all(len(rule.right) == 1 for rule in own))
    in_phrases -= {rule.right[0] for rules in only_units for rule in rules}
    in_place = {
        name: _word(word)
        for name, (word, *others) in grammar.classes.items()
        if not others and name == class_of_lone_word(word) and name in in_phrases
    }
    for left, rules in grammar.rules_of.items():
        spelt = [" ".join(in_place.get(own, f"<{own}>") for own in rule.right) or "<NULL>" for rule in rules]
        alternatives = [(text, rule.weight, rule.note) for text, rule in zip(spelt, rules, strict=True)]
        yield "public " * (left == grammar.start) + _definition(left, alternatives)
    yield "\n"
    for name, members in grammar.classes.items():
        if name not in in_place:
            yield _definition(name, [(_word(own), w, "new" * (own in new_words)) for own, w in members.items()])


def _definition(name: str, alternatives: list[tuple[str, float, str]]) -> str:
    is_even = len({weight for _, weight, _ in alternatives}) == 1
    texts = [text if is_even else f"/{weight:.6g}/ {text}" for text, weight, _ in alternatives]
    notes = [f"  // {note}" * bool(note) for _, _, note in alternatives]
    if len(line := f"<{name}> = {' | '.join(texts)};") <= _WIDTH and len(set(notes)) == 1:
        return f"{line}{notes[0]}\n"
    texts[-1] += ";"
    return f"<{name}> =\n    " + "  | ".join(f"{text}{note}\n" for text, note in zip(texts, notes, strict=True))


def _word(word: GrammarWord) -> str:
    readings = [reading_of(word.text, phones) for phones in word.sounds]
    return _quoted(word.text) + ("" if readings == [""] else f":{_quoted(','.join(readings))}")


def _quoted(text: str) -> str:
    is_bare = re.fullmatch(BARE, text) and not text.startswith("#")
    return text if is_bare else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
