"""CoNLL-U, the format of Universal Dependencies."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from kikitori.dependency.tree import DependencyTree, Node, tops_of
from kikitori.errors import KikitoriError, OnError
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_lines

_COLUMN_COUNT = 10
_ROW = re.compile(r"^\d+(\t[^\t\n]*){5}|^# *(sent_id|text) *=", re.MULTILINE)
# The id of a multiword token or of an empty node.
_NOT_A_WORD = re.compile(r"\d+[-.]\d+")
_CURE = "A word has ten columns between tabs, its number first, and a blank line ends each sentence."


class LocatedTree(NamedTuple):
    """A sentence, with the file and the line that it came from."""

    tree: DependencyTree
    path: PathLike | None = None
    line: int | None = None

    def locate(self, error: KikitoriError) -> KikitoriError:
        """Return the error, pointing at this sentence if it came from a file."""
        return error.at(self.path, self.line) if self.path else error


def looks_like_conllu(path: PathLike, start: str) -> bool:
    """Guess whether a file is CoNLL-U, from the end of its name and the `start` of its text."""
    return bool(re.search(r"\.conll", str(path)[-12:].lower()) or _ROW.search(start[:10_000]))


def read_conllu(path: PathLike, *, with_links: bool, on_error: OnError) -> Iterator[LocatedTree]:
    """Yield the sentences of a file. A bad one goes to `on_error`.

    Without `with_links`, the columns from HEAD on are not looked at.
    """
    return sentences_of_conllu(read_lines(path), path, with_links=with_links, on_error=on_error)


def sentences_of_conllu(
    lines: Iterable[str], path: PathLike, *, with_links: bool, on_error: OnError
) -> Iterator[LocatedTree]:
    """Parse lines that were read from `path`, as `read_conllu` does."""
    block: list[tuple[int, str]] = []
    for number, line in enumerate(chain(lines, [""]), 1):
        if line.strip():
            block.append((number, line))
        elif any(not text.startswith("#") for _, text in block):
            try:
                yield LocatedTree(_parse_sentence(block, path, with_links=with_links), path, block[0][0])
            except KikitoriError as error:
                on_error(error)
            block = []


def _parse_sentence(block: list[tuple[int, str]], path: PathLike, *, with_links: bool) -> DependencyTree:
    rows = [(line, text.strip(" ").split("\t")) for line, text in block if not text.startswith("#")]
    rows = [(line, cells) for line, cells in rows if not _NOT_A_WORD.fullmatch(cells[0])]
    if not rows:
        raise KikitoriError("the sentence has no words.", _CURE, path, block[0][0])
    words = []
    for number, (line, cells) in enumerate(rows, 1):
        if len(cells) < _COLUMN_COUNT or any(cells[_COLUMN_COUNT:]):
            raise KikitoriError(f"the line has {len(cells)} column(s).", _CURE, path, line)
        word_id, form = cells[:2]
        if not form.strip():
            raise KikitoriError("the word is empty.", _CURE, path, line)
        if word_id != str(number):
            raise KikitoriError(f'word {number} should come here, not "{word_id}".', _CURE, path, line)
        lemma, upos, xpos, features, head, label = ("" if cell == "_" else cell.strip() for cell in cells[2:8])
        if not with_links:
            head = "0"
            label = ""
        elif not (re.fullmatch("[0-9]{1,9}", head) and int(head) <= len(rows)):
            cure = f"Give the number of a word from 1 to {len(rows)}, or 0 for the top."
            raise KikitoriError(f'the head "{cells[6]}" is no word of this sentence.', cure, path, line)
        words.append(Node(form, lemma, upos, xpos, int(head), label, features=features))
    if with_links and not _is_one_tree(words):
        cure = "Give one word the head 0, and let every other lead to it."
        raise KikitoriError("the links of this sentence are not one tree.", cure, path, rows[0][0])
    comments = tuple(text.rstrip() for _, text in block if text.startswith("#"))
    return DependencyTree(tuple(words), comments=comments)


def _is_one_tree(words: list[Node]) -> bool:
    tops = tops_of([word.head for word in words])
    return tops is not None and len(set(tops)) == 1


def to_conllu(tree: DependencyTree, number: int) -> str:
    """Format a tree as a CoNLL-U sentence, whose id is `number` unless it has comments already.

    MISC has the number of each word's partial tree, and whether a pause follows it.
    """
    lines = list(tree.comments) or [f"# sent_id = {number}", f"# text = {_text_with_pauses(tree)}"]
    for index, word in enumerate(tree.words, 1):
        precedes_pause = index < len(tree.words) and tree.words[index].follows_pause
        misc = f"Phrase={word.phrase}" if precedes_pause else f"Phrase={word.phrase}|SpaceAfter=No"
        cells = (index, word.text, word.lemma, word.upos, word.xpos, word.features, word.head, word.label, "", misc)
        lines.append("\t".join(str(cell) or "_" for cell in cells))
    return "\n".join(lines) + "\n\n"


def _text_with_pauses(tree: DependencyTree) -> str:
    return "".join(f" {word.text}" if word.follows_pause else word.text for word in tree.words).strip()
