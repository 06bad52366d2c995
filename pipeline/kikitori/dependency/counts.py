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

_FILE = "counts.tsv.xz"
_COLUMNS = ("key", "linked", "seen", "name")
# So many observations weigh as much as the estimate from the coarser key.
_PRIOR_COUNT = 8.0
_DEFAULT_PROBABILITY = 0.05
_MIN_COUNT_IF_NEVER_LINKED = 3
# Where the classes of a link's signed length, in partial trees, begin.
_DISTANCE_BINS = (-2, -1, 0, 1, 2, 3, 6)
_BASELINE_SCORE = 9


class _WordTraits(NamedTuple):
    """The traits of a word that keys are made of."""

    form: str
    group: str
    """The first two levels of its part of speech."""
    ending: str
    """How its partial tree ends: the last word if that is a function word, and otherwise its part of speech."""
    tree: int
    """The index of its partial tree."""
    role: str
    """It is "inner", or the "top" of its tree, or the top of the "last" tree that is not a mark."""


class LinkCounts:
    """A model of links whose estimates are relative frequencies, each smoothed toward that of a coarser key.

    The distance in trees is a preference, like any other key. `counts` has how often each key was linked, and how often
    it was seen. `names` has the commonest label for a key of a link, and the commonest UPOS for a key of a word.
    """

    kind = "counts"

    def __init__(self, counts: Mapping[str, tuple[int, int]], names: Mapping[str, str]) -> None:
        self._counts = counts
        self._names = names

    @classmethod
    def from_treebank(cls, sentences: Iterable[Sequence[Node]]) -> "LinkCounts":
        """Count the links between the partial trees of annotated sentences, and their labels and tags."""
        linked: Counter[str] = Counter()
        seen: Counter[str] = Counter()
        name_counts: dict[str, Counter[str]] = defaultdict(Counter)
        for nodes in sentences:
            forest = general_forest(nodes)
            traits = _word_traits(forest)
            for top, head, keys in _candidate_links(forest, traits):
                seen.update(keys)
                if nodes[top].head == head:
                    linked.update(keys)
            for index, node in enumerate(nodes):
                if node.head and node.label:
                    for key in _label_keys(traits, index, node.head):
                        name_counts[key][node.label] += 1
                if node.upos:
                    for key in _tag_keys(node):
                        name_counts[key][node.upos] += 1
        counts = {
            key: (linked[key], count)
            for key, count in seen.items()
            if linked[key] or count >= _MIN_COUNT_IF_NEVER_LINKED
        }
        return cls(counts, {key: names.most_common(1)[0][0] for key, names in name_counts.items()})

    @classmethod
    def load(cls, folder: Path) -> "LinkCounts":
        """Read the table that `save` wrote."""
        counts = {}
        names = {}
        for row in read_table(folder / _FILE, required=_COLUMNS):
            if row["name"]:
                names[row["key"]] = row["name"]
            elif row["linked"].isdecimal() and row["seen"].isdecimal():
                counts[row["key"]] = int(row["linked"]), int(row["seen"])
            else:
                raise KikitoriError("these are not counts.", "Train the model again.", folder / _FILE, row.line)
        return cls(counts, names)

    def save(self, folder: Path) -> None:
        """Write the counts and the names as one compressed table, sorted by key."""
        rows = [
            *((key, linked, seen, "") for key, (linked, seen) in self._counts.items()),
            *((key, "", "", name) for key, name in self._names.items()),
        ]
        text = "".join(map(format_row, [_COLUMNS, *sorted(rows, key=lambda row: row[0])]))
        (folder / _FILE).write_bytes(lzma.compress(text.encode(), preset=1))

    def links(self, forests: Sequence[Forest]) -> list[Links]:
        """Score the links that the top of each partial tree could make, in each sentence."""
        return list(map(self._score_links, forests))

    def _score_links(self, forest: Forest) -> Links:
        traits = _word_traits(forest)
        scores = np.zeros((len(traits), len(traits) + 1))
        for top, head, keys in _candidate_links(forest, traits):
            probability = _DEFAULT_PROBABILITY
            for linked, seen in filter(None, map(self._counts.get, keys)):
                probability = (linked + _PRIOR_COUNT * probability) / (seen + _PRIOR_COUNT)
            scores[top, head] = math.log(probability)
        return Links(scores, partial(self._label_words, forest.words, traits))

    def _label_words(
        self, nodes: Sequence[Node], traits: Sequence[_WordTraits], heads: Sequence[int]
    ) -> list[tuple[str, str]]:
        labels_and_tags = []
        for index, head in enumerate(heads):
            label = self._commonest(_label_keys(traits, index, head), default="dep") if head else "root"
            upos = self._commonest(_tag_keys(nodes[index]), default="X")
            labels_and_tags.append((label, upos))
        return labels_and_tags

    def _commonest(self, keys: Sequence[str], *, default: str) -> str:
        return next(filter(None, map(self._names.get, keys)), default)


class NextPhrase:
    """The baseline: each partial tree depends on the top of the next, and the last is the top.

    A mark depends on the tree before it, unless it opens a bracket.
    """

    kind = "next-phrase"

    def links(self, forests: Sequence[Forest]) -> list[Links]:
        """Give a high score to one link of each partial tree, in each sentence."""
        return list(map(self._score_links, forests))

    def save(self, folder: Path) -> None:
        """Write nothing, since the baseline has learned nothing."""

    def _score_links(self, forest: Forest) -> Links:
        scores = np.zeros((len(forest.words), len(forest.words) + 1))
        tops = sorted(set(forest.tops))
        spoken_tops = [top for top in tops if not _is_mark(forest.words[top])] or tops
        for top in tops:
            following = bisect_right(spoken_tops, top)
            if top not in spoken_tops and following > 0 and "括弧開" not in forest.words[top].xpos:
                head = spoken_tops[following - 1] + 1
            elif following < len(spoken_tops):
                head = spoken_tops[following] + 1
            else:
                head = 0
            scores[top, head] = _BASELINE_SCORE
        return Links(scores, lambda heads: [("dep" if head else "root", "X") for head in heads])


def _is_mark(word: Node) -> bool:
    return word.xpos.startswith("補助記号")


def _word_traits(forest: Forest) -> list[_WordTraits]:
    features = [features_of(word.text, word.xpos, "") for word in forest.words]
    # Spaces part the fields of a key, so no field may hold one.
    forms = ["_".join(word.form.split()) for word in features]
    groups = ["_".join(word.group.split()) or "?" for word in features]
    endings: dict[int, str] = {}
    for top, form, group in zip(forest.tops, forms, groups, strict=True):
        if group == "補助記号-読点" and top in endings:
            endings[top] += "、"
        elif group.startswith(("助", "補助")):
            endings[top] = form
        elif group.startswith(("動", "形")):
            endings[top] = group + form[-1:]  # the last letter shows the inflection
        else:
            endings[top] = group
    tree_of_top = {top: tree for tree, top in enumerate(sorted(set(forest.tops)))}
    last_top = max((top for top in tree_of_top if not _is_mark(forest.words[top])), default=-1)
    traits = []
    for index, top in enumerate(forest.tops):
        role = "inner" if top != index else "last" if top == last_top else "top"
        traits.append(_WordTraits(forms[index], groups[index], endings[top], tree_of_top[top], role))
    return traits


def _candidate_links(forest: Forest, traits: Sequence[_WordTraits]) -> Iterator[tuple[int, int, list[str]]]:
    """Yield each top's index, each head that it could have, and their keys from the coarsest to the pair of words."""
    for top in sorted(set(forest.tops)):
        word = traits[top]
        by_role = f"root {word.role}"
        yield top, 0, [by_role, f"{by_role} {word.group}", f"{by_role} {word.group} {word.ending}"]
        for number, head in enumerate(traits, 1):
            if head.tree != word.tree:
                by_distance = f"{bisect_right(_DISTANCE_BINS, head.tree - word.tree)} {head.role}"
                by_groups = f"{by_distance} {word.group} {head.group}"
                by_ending = f"{by_groups} {word.ending}"
                by_both_endings = f"{by_ending} {head.ending}"
                by_head_form = f"{by_ending} ={head.form}"
                by_both_forms = f"{head.tree > word.tree} {word.form} {word.ending} {head.form}"
                yield top, number, [by_distance, by_groups, by_ending, by_both_endings, by_head_form, by_both_forms]


def _label_keys(traits: Sequence[_WordTraits], index: int, head: int) -> list[str]:
    """Return the keys for the label of a word's link, from the finest to the coarsest."""
    word, head_word = traits[index], traits[head - 1]
    is_inside_tree = word.tree == head_word.tree
    is_head_after = head > index
    coarse = f"label {is_inside_tree} {is_head_after} {word.group}"
    if is_inside_tree and is_head_after:
        return [coarse]
    fine = f"{coarse} {word.form if is_inside_tree else word.ending}"
    return [f"{fine} {head_word.group}", fine, coarse]


def _tag_keys(node: Node) -> list[str]:
    """Return the keys for a word's UPOS: with its text, and by its XPOS alone."""
    xpos = node.xpos.split()
    return ["tag " + " ".join([*xpos, "=", *node.text.split()]), "tag " + " ".join(xpos)]
