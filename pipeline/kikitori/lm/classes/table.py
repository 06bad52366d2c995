"""A user's own classes: a table with the columns `word` and `class`."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.lm.classes.joining import Unit
from kikitori.lm.classes.roles import Classes
from kikitori.lm.ngram.model import MARKERS
from kikitori.storage.files import PathLike
from kikitori.text.normalize import normalize
from kikitori.text.tables import read_table
from kikitori.text.token import Token
from kikitori.text.tokenizer import tokenize

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ClassMember:
    """A name may be several of the tokeniser's words."""

    forms: tuple[Token, ...]
    group: str
    line: int


def read_class_table(path: PathLike) -> list[ClassMember]:
    members: dict[str, ClassMember] = {}
    named: dict[str, int] = {}
    for row in read_table(path, required=("word", "class")):
        forms, group = tuple(tokenize(row["word"])), normalize(row["class"])
        if not group:
            raise KikitoriError(f'"{row["word"]}" has no class.', "Fill it in, or remove the row.", path, row.line)
        named.setdefault(group, row.line)
        if not forms or not all(form.reading for form in forms):
            if row["word"]:
                _log.warning('%s, line %d: "%s" cannot be pronounced, and is left out.', path, row.line, row["word"])
            continue
        first = members.setdefault("".join(form.text for form in forms), ClassMember(forms, group, row.line))
        if first.group != group:
            cause = f'"{row["word"]}" is already in the class "{first.group}", on line {first.line}.'
            raise KikitoriError(cause, "A word has one class: remove one of the two rows.", path, row.line)
    if not members:
        raise KikitoriError("the table lists no word.", "Write a word and its class on each row.", path)
    for group in sorted(named.keys() - {member.group for member in members.values()}):
        _log.warning('%s, line %d: the class "%s" is empty, and is left out.', path, named[group], group)
    return list(members.values())


def classes_of_table(members: Sequence[ClassMember], word_ids: Mapping[str, int]) -> tuple[list[Unit], Classes]:
    """The names of several words, and classes for all words and then for those. An unlisted word is its own class."""
    single = {member.forms[0].text: member.group for member in members if len(member.forms) == 1}
    several = {
        tuple(word_ids[form.key] for form in member.forms): member.group
        for member in members
        if len(member.forms) > 1 and all(form.key in word_ids for form in member.forms)
    }
    groups = [*(single.get(key.partition("+")[0], number) for key, number in word_ids.items()), *several.values()]
    numbers: dict[str | int, int] = {marker: marker for marker in range(len(MARKERS))}
    classes = np.array([numbers.setdefault(group, len(numbers)) for group in groups])
    return list(several), Classes(classes, classes, classes)
