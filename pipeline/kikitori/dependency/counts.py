"""The paper's model of links: how often two words, or two parts of speech, were linked when they could have been."""

import lzma
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kikitori.dependency.features import features_of
from kikitori.dependency.links import Forest, Links
from kikitori.dependency.phrases import general_forest
from kikitori.dependency.tree import Node
from kikitori.errors import KikitoriError
from kikitori.text.tables import format_row, read_table

_FILE, _COLUMNS = "counts.tsv.xz", ("key", "linked", "seen", "name")
# So many observations weigh as much as the estimate from the coarser key.
_PRIOR, _USUAL = 8.0, 0.05
_LENGTHS = (-2, -1, 0, 1, 2, 3, 6)


class _Word(NamedTuple):
    form: str
    group: str
    ending: str
    """Of its partial tree: the last word if that is a function word, and otherwise its part of speech."""
    tree: int
    role: str
    """Whether it is the top of its tree, and of the last tree that says anything."""


class LinkCounts:
    """Each estimate is smoothed toward a coarser one. The distance in trees is a preference, like any other key."""

    kind = "counts"

    def __init__(self, counts: Mapping[str, tuple[int, int]], names: Mapping[str, str]) -> None:
        """`names` has the commonest label for a key of a link, and the commonest UPOS for a key of a word."""
        self._counts, self._names = counts, names

    @classmethod
    def from_treebank(cls, sentences: Iterable[Sequence[Node]]) -> "LinkCounts":
        linked, seen, named = Counter[str](), Counter[str](), defaultdict[str, Counter[str]](Counter)
        for nodes in sentences:
            words = _described(forest := general_forest(nodes))
            for top, head, keys in _candidates(forest, words):
                seen.update(keys)
                linked.update(keys if nodes[top].head == head else ())
            for index, node in enumerate(nodes):
                for key in _label_keys(words, index, node.head) if node.head and node.label else ():
                    named[key][node.label] += 1
                for key in _tag_keys(node) if node.upos else ():
                    named[key][node.upos] += 1
        counts = {key: (linked[key], count) for key, count in seen.items() if linked[key] or count > 2}
        return cls(counts, {key: own.most_common(1)[0][0] for key, own in named.items()})

    @classmethod
    def load(cls, folder: Path) -> "LinkCounts":
        counts, names = {}, {}
        for row in read_table(folder / _FILE, required=_COLUMNS):
            if row["name"]:
                names[row["key"]] = row["name"]
            elif row["linked"].isdecimal() and row["seen"].isdecimal():
                counts[row["key"]] = int(row["linked"]), int(row["seen"])
            else:
                raise KikitoriError("these are not counts.", "Train the model again.", folder / _FILE, row.line)
        return cls(counts, names)

    def save(self, folder: Path) -> None:
        rows = [
            *((key, *own, "") for key, own in self._counts.items()),
            *((k, "", "", v) for k, v in self._names.items()),
        ]
        text = "".join(map(format_row, [_COLUMNS, *sorted(rows, key=lambda row: row[0])]))
        (folder / _FILE).write_bytes(lzma.compress(text.encode(), preset=1))

    def links(self, forests: Sequence[Forest]) -> list[Links]:
        return list(map(self._links, forests))

    def _links(self, forest: Forest) -> Links:
        words = _described(forest)
        scores = np.zeros((len(words), len(words) + 1))
        for top, head, keys in _candidates(forest, words):
            share = _USUAL
            for linked, seen in filter(None, map(self._counts.get, keys)):
                share = (linked + _PRIOR * share) / (seen + _PRIOR)
            scores[top, head] = math.log(share)
        return Links(scores, partial(self._name, forest.words, words))

    def _name(self, nodes: Sequence[Node], words: Sequence[_Word], heads: Sequence[int]) -> list[tuple[str, str]]:
        def commonest(keys: Sequence[str], otherwise: str) -> str:
            return next(filter(None, map(self._names.get, keys)), otherwise)

        return [
            (commonest(_label_keys(words, at, head), "dep") if head else "root", commonest(_tag_keys(nodes[at]), "X"))
            for at, head in enumerate(heads)
        ]


class NextPhrase:
    """The baseline: each partial tree depends on the top of the next, and the last is the top. Marks look back."""

    kind = "next-phrase"

    def links(self, forests: Sequence[Forest]) -> list[Links]:
        found = []
        for forest in forests:
            scores, tops = np.zeros((len(forest.words), len(forest.words) + 1)), sorted(set(forest.tops))
            spoken = [top for top in tops if not _is_mark(forest.words[top])] or tops
            for top in tops:
                place = bisect_right(spoken, top)
                looks_back = top not in spoken and place and "括弧開" not in forest.words[top].xpos
                scores[
                    top, spoken[place - 1] + 1 if looks_back else spoken[place] + 1 if place < len(spoken) else 0
                ] = 9
            found.append(Links(scores, lambda heads: [("dep" if head else "root", "X") for head in heads]))
        return found

    def save(self, folder: Path) -> None:
        """It has learned nothing."""


def _is_mark(word: Node) -> bool:
    return word.xpos.startswith("補助記号")


def _described(forest: Forest) -> list[_Word]:
    plain = [features_of(own.text, own.xpos, "")[::4] for own in forest.words]
    plain = [("_".join(form.split()), "_".join(group.split()) or "?") for form, group in plain]
    numbers, endings = {top: n for n, top in enumerate(sorted(set(forest.tops)))}, dict[int, str]()
    for top, (form, group) in zip(forest.tops, plain, strict=True):
        if group == "補助記号-読点" and top in endings:
            endings[top] += "、"
        else:
            endings[top] = (
                form if group.startswith(("助", "補助")) else group + form[-1:] * group.startswith(("動", "形"))
            )
    last = max((top for top in numbers if not _is_mark(forest.words[top])), default=-1)
    return [
        _Word(form, group, endings[top], numbers[top], "inner" if top != index else "last" if top == last else "top")
        for index, (top, (form, group)) in enumerate(zip(forest.tops, plain, strict=True))
    ]


def _candidates(forest: Forest, words: Sequence[_Word]) -> Iterator[tuple[int, int, list[str]]]:
    """Each top and each head that it could have, with their keys from the coarsest to the pair of words."""
    for top in sorted(set(forest.tops)):
        own = words[top]
        yield top, 0, [f"root {own.role}", f"root {own.role} {own.group}", f"root {own.role} {own.group} {own.ending}"]
        for number, head in enumerate(words, 1):
            if head.tree != own.tree:
                place = f"{bisect_right(_LENGTHS, head.tree - own.tree)} {head.role}"
                tags = f"{place} {own.group} {head.group}"
                marked, forms = f"{tags} {own.ending}", f"{head.tree > own.tree} {own.form} {own.ending} {head.form}"
                yield top, number, [place, tags, marked, f"{marked} {head.ending}", f"{marked} ={head.form}", forms]


def _label_keys(words: Sequence[_Word], index: int, head: int) -> list[str]:
    own, other = words[index], words[head - 1]
    place = f"label {own.tree == other.tree} {head > index} {own.group}"
    detail = f"{place} {own.form if own.tree == other.tree else own.ending}"
    return [f"{detail} {other.group}", detail, place] if own.tree != other.tree or head <= index else [place]


def _tag_keys(node: Node) -> list[str]:
    return ["tag " + " ".join(own) for own in ([*node.xpos.split(), "=", *node.text.split()], node.xpos.split())]
