"""CoNLL-U, the format of Universal Dependencies."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from kikitori.dependency.tree import DependencyTree, Node, tops_of
from kikitori.errors import KikitoriError, OnError
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_lines

_COLUMNS = 10
_ROW = re.compile(r"^\d+(\t[^\t\n]*){5}|^# *(sent_id|text) *=", re.MULTILINE)
_NOT_A_WORD = re.compile(r"\d+[-.]\d+")
_CURE = "A word has ten columns between tabs, its number first, and a blank line ends each sentence."


class Located(NamedTuple):
    tree: DependencyTree
    path: PathLike | None = None
    line: int | None = None

    def placed(self, error: KikitoriError) -> KikitoriError:
        return error.at(self.path, self.line) if self.path else error


def looks_like_conllu(path: PathLike, start: str) -> bool:
    return bool(re.search(r"\.conll", str(path)[-12:].lower()) or _ROW.search(start[:10_000]))


def read_conllu(path: PathLike, *, with_links: bool, on_error: OnError) -> Iterator[Located]:
    """Without links, the columns from HEAD on are not looked at. A bad sentence goes to `on_error`."""
    return sentences_of_conllu(read_lines(path), path, with_links=with_links, on_error=on_error)


def sentences_of_conllu(
    lines: Iterable[str], path: PathLike, *, with_links: bool, on_error: OnError
) -> Iterator[Located]:
    block: list[tuple[int, str]] = []
    for number, line in enumerate(chain(lines, [""]), 1):
        if line.strip():
            block.append((number, line))
        elif any(not own.startswith("#") for _, own in block):
            try:
                yield Located(_sentence(block, path, with_links=with_links), path, block[0][0])
            except KikitoriError as error:
                on_error(error)
            block = []


def _sentence(block: list[tuple[int, str]], path: PathLike, *, with_links: bool) -> DependencyTree:
    rows = [(line, text.strip(" ").split("\t")) for line, text in block if not text.startswith("#")]
    rows = [(line, cells) for line, cells in rows if not _NOT_A_WORD.fullmatch(cells[0])]
    if not rows:
        raise KikitoriError("the sentence has no words.", _CURE, path, block[0][0])
    words = []
    for number, (line, cells) in enumerate(rows, 1):
        if len(cells) < _COLUMNS or any(cells[_COLUMNS:]):
            raise KikitoriError(f"the line has {len(cells)} column(s).", _CURE, path, line)
        if cells[0] != str(number) or not cells[1].strip():
            cause = f'word {number} should come here, not "{cells[0]}".' if cells[1].strip() else "the word is empty."
            raise KikitoriError(cause, _CURE, path, line)
        lemma, upos, xpos, features, head, label = ("" if own == "_" else own.strip() for own in cells[2:8])
        if not with_links:
            head, label = "0", ""
        elif not (re.fullmatch("[0-9]{1,9}", head) and int(head) <= len(rows)):
            cure = f"Give the number of a word from 1 to {len(rows)}, or 0 for the top."
            raise KikitoriError(f'the head "{cells[6]}" is no word of this sentence.', cure, path, line)
        words.append(Node(cells[1], lemma, upos, xpos, int(head), label, features=features))
    if with_links and len(set(tops_of([own.head for own in words]) or ())) != 1:
        cure = "Give one word the head 0, and let every other lead to it."
        raise KikitoriError("the links of this sentence are not one tree.", cure, path, rows[0][0])
    return DependencyTree(tuple(words), comments=tuple(text.rstrip() for _, text in block if text.startswith("#")))


def to_conllu(tree: DependencyTree, number: int) -> str:
    """MISC has the number of each word's partial tree, and whether a pause follows it."""
    lines = list(tree.comments) or [f"# sent_id = {number}", f"# text = {_spaced(tree)}"]
    for index, word in enumerate(tree.words, 1):
        is_spaced = index < len(tree.words) and tree.words[index].follows_pause
        misc = "|".join([f"Phrase={word.phrase}", *["SpaceAfter=No"] * (not is_spaced)])
        cells = (index, word.text, word.lemma, word.upos, word.xpos, word.features, word.head, word.label, "", misc)
        lines.append("\t".join(str(cell) or "_" for cell in cells))
    return "\n".join(lines) + "\n\n"


def _spaced(tree: DependencyTree) -> str:
    return "".join(" " * word.follows_pause + word.text for word in tree.words).strip()
