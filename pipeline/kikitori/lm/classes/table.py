"""Classes that a user defines, in a table with the columns `word` and `class`."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.lm.classes.joining import WordString
from kikitori.lm.classes.roles import WordClasses
from kikitori.lm.ngram.model import MARKERS
from kikitori.storage.files import PathLike
from kikitori.text.normalize import normalize
from kikitori.text.tables import read_table
from kikitori.text.token import Token
from kikitori.text.tokenizer import tokenize

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ClassMember:
    """A row of a class table. Its word may be several of the tokeniser's, as a name often is."""

    forms: tuple[Token, ...]
    class_name: str
    line: int


def read_class_table(path: PathLike) -> list[ClassMember]:
    """Read a class table. Words that cannot be pronounced, and empty classes, are left out with a warning."""
    members: dict[str, ClassMember] = {}
    first_line_of_class: dict[str, int] = {}
    for row in read_table(path, required=("word", "class")):
        forms = tuple(tokenize(row["word"]))
        class_name = normalize(row["class"])
        if not class_name:
            raise KikitoriError(f'"{row["word"]}" has no class.', "Fill it in, or remove the row.", path, row.line)
        first_line_of_class.setdefault(class_name, row.line)
        if not forms or not all(form.reading for form in forms):
            if row["word"]:
                _log.warning('%s, line %d: "%s" cannot be pronounced, and is left out.', path, row.line, row["word"])
            continue
        text = "".join(form.text for form in forms)
        earliest = members.setdefault(text, ClassMember(forms, class_name, row.line))
        if earliest.class_name != class_name:
            cause = f'"{row["word"]}" is already in the class "{earliest.class_name}", on line {earliest.line}.'
            raise KikitoriError(cause, "A word has one class: remove one of the two rows.", path, row.line)
    if not members:
        raise KikitoriError("the table lists no word.", "Write a word and its class on each row.", path)
    empty_classes = first_line_of_class.keys() - {member.class_name for member in members.values()}
    for name in sorted(empty_classes):
        _log.warning('%s, line %d: the class "%s" is empty, and is left out.', path, first_line_of_class[name], name)
    return list(members.values())


def assign_table_classes(
    members: Sequence[ClassMember], word_ids: Mapping[str, int]
) -> tuple[list[WordString], WordClasses]:
    """Return the members of several words, and the classes of all words and then of those members.

    A word that the table does not list is a class by itself.
    """
    class_of_text = {member.forms[0].text: member.class_name for member in members if len(member.forms) == 1}
    class_of_string = {
        tuple(word_ids[form.key] for form in member.forms): member.class_name
        for member in members
        if len(member.forms) > 1 and all(form.key in word_ids for form in member.forms)
    }
    labels = [class_of_text.get(key.partition("+")[0], word_id) for key, word_id in word_ids.items()]
    labels += class_of_string.values()
    class_ids: dict[str | int, int] = {marker: marker for marker in range(len(MARKERS))}
    classes = np.array([class_ids.setdefault(label, len(class_ids)) for label in labels])
    return list(class_of_string), WordClasses(classes, classes, classes)
