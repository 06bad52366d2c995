"""What `dependency parse` and `evaluate` read and write."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path

from kikitori.cli.console import names_a_file
from kikitori.dependency.conllu import Located, looks_like_conllu, read_conllu, sentences_of_conllu, to_conllu
from kikitori.dependency.drawing import to_outline, to_record, to_svg
from kikitori.dependency.parser import DependencyParser, forest_of_words, merge_forests
from kikitori.dependency.tagging import sentences_of, words_of
from kikitori.dependency.tree import DependencyTree, Node
from kikitori.errors import KikitoriError, OnError, raise_error
from kikitori.text.encoding import read_blocks
from kikitori.text.tables import numbered_texts

JSON_FORMAT_VERSION = 1
_SENTENCES_AT_ONCE = 512


def sentences_in(inputs: Sequence[str], on_error: OnError) -> Iterator[Located]:
    for given in inputs:
        try:
            if given != "-" and not names_a_file(given):
                yield from _raw(enumerate(given.splitlines()), None)
                continue
            blocks = read_blocks(path := "/dev/stdin" if given == "-" else given)
            blocks = chain([first := next(blocks, "")], blocks)
            if looks_like_conllu(path, first):
                lines = (line for block in blocks for line in block[:-1].split("\n"))
                yield from sentences_of_conllu(lines, path, with_links=False, on_error=on_error)
            else:
                yield from _raw(numbered_texts(path, blocks), path)
        except KikitoriError as error:
            on_error(error)


def _raw(lines: Iterable[tuple[int, str]], path: str | None) -> Iterator[Located]:
    for line, text in lines:
        yield from (Located(DependencyTree(tuple(own)), path, line) for own in map(words_of, sentences_of(text)) if own)


def parsed(parser: DependencyParser, sentences: Iterable[Located], on_error: OnError) -> Iterator[DependencyTree]:
    sentences = iter(sentences)
    while batch := list(islice(sentences, _SENTENCES_AT_ONCE)):
        forests, comments = [], []
        for sentence in batch:
            try:
                forests.append(forest_of_words(sentence.tree.words))
                comments.append(sentence.tree.comments)
            except KikitoriError as error:
                on_error(sentence.placed(error))
        yield from (
            replace(tree, comments=own) for tree, own in zip(merge_forests(parser, forests), comments, strict=True)
        )


def compared(reference: Path, other: Path | DependencyParser) -> Iterator[tuple[Sequence[Node], Sequence[Node]]]:
    """The words of each sentence, with the right links and with those that were found."""
    if not (right := list(read_conllu(reference, with_links=True, on_error=raise_error))):
        raise KikitoriError("the file holds no sentence.", "Give a treebank in CoNLL-U.", reference)
    if isinstance(other, DependencyParser):
        trees = parsed(other, read_conllu(reference, with_links=False, on_error=raise_error), raise_error)
        yield from ((own.tree.words, tree.words) for own, tree in zip(right, trees, strict=True))
        return
    for own, found in zip_longest(right, read_conllu(other, with_links=True, on_error=raise_error)):
        if not (own and found) or [word.text for word in own.tree.words] != [word.text for word in found.tree.words]:
            cause = f"this sentence is not in its place in {reference if found else other}, with the same words."
            raise (found or own).placed(KikitoriError(cause, "Parse the reference itself, so that its words are kept."))
        yield own.tree.words, found.tree.words


def _as_json(trees: Iterable[DependencyTree]) -> Iterator[str]:
    """An array, with each sentence on a line of its own."""
    opening = "["
    for tree in trees:
        yield f"{opening}\n" + json.dumps({"format": JSON_FORMAT_VERSION, **to_record(tree)}, ensure_ascii=False)
        opening = ","
    yield "[]\n" if opening == "[" else "\n]\n"


FORMATS: dict[str, Callable[[Iterable[DependencyTree]], Iterable[str]]] = {
    "conllu": lambda trees: (to_conllu(tree, number) for number, tree in enumerate(trees, 1)),
    "json": _as_json,
    "tree": lambda trees: (to_outline(tree) + "\n" for tree in trees),
    "svg": lambda trees: [to_svg(list(trees))],
}
