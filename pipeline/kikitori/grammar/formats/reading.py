"""Reading a grammar, whatever its format."""

import re
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.grammar.checks import check
from kikitori.grammar.formats.finding import COMPANIONS, find_grammar, sibling
from kikitori.grammar.formats.jsgf import read_jsgf
from kikitori.grammar.formats.julius_format import read_compiled, read_source
from kikitori.grammar.rules import Grammar, GrammarWord, Place, Rule, members_of
from kikitori.grammar.sounds import phones_of
from kikitori.names.table import read_names
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_blocks

_LOOKS_LIKE_JSGF = re.compile(r"\A\s*#JSGF|^\s*(public\s*)?<[^<>\s]+>\s*=", re.MULTILINE)
_TITLES_OF_COMMANDS = "commands?|text|phrases?|sentences?|コマンド名?|命令|テキスト|フレーズ|発話"


def read_grammar(name: PathLike) -> Grammar:
    """As it is written, with any silences."""
    if not (path := find_grammar(name) or Path(name)).is_file():
        cause = "this folder holds no grammar." if path.exists() else "there is no such file."
        raise KikitoriError(cause, "Give JSGF, Julius's .grammar or .dfa, or a list of commands.", name)
    if main := COMPANIONS.get(suffix := path.suffix.lower()):
        _required(path, main)
    if suffix == ".dfa":
        return check(read_compiled(path, _required(path, ".dict"), sibling(path, ".term")))
    if suffix in (".jsgf", ".gram") or _LOOKS_LIKE_JSGF.search(next(read_blocks(path), "")):
        return check(read_jsgf(path))
    return check(read_source(path, _required(path, ".voca")) if suffix == ".grammar" else _read_commands(path))


def _required(path: Path, suffix: str) -> Path:
    if not (found := sibling(path, suffix)):
        cause = f"there is no {path.with_suffix(suffix).name} beside it."
        raise KikitoriError(cause, "Julius's grammars have two files of one name. Put both in one folder.", path)
    return found


def _read_commands(path: Path) -> Grammar:
    """A list of names, of which a sentence is any one."""
    rows = []
    for name in read_names(path, other_titles=_TITLES_OF_COMMANDS):
        try:
            rows.append((name, phones_of(name.text, name.kana)))
        except KikitoriError as error:
            raise name.error(error.cause, "Give its reading in kana, after a tab.") from None
    if not rows:
        raise KikitoriError("the list has no commands, so the language is empty.", "Write one on each line.", path, 1)
    members = members_of((name.full, [phones], name.weight) for name, phones in rows)
    lines = {name.full: name.line for name, _ in rows}
    places: dict[str | GrammarWord | Rule, Place] = {word: Place(path, lines[word.text]) for word in members}
    return Grammar("S", (Rule("S", ("command",)),), {"command": members}, places | {"S": Place(path, 1)})
