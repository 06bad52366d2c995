"""Word lattices, and the N-best lists and confidences that come from them."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from typing import Any, TypeAlias

import numpy as np

from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.text.token import COMMA
from kikitori.transcript.hypothesis import Hypothesis, Word, inverse_normalize, words_of_entry
from kikitori.types import Floats, Ints, Seconds

# Mirrors `native/search/lattice.h`.
ARC = np.dtype(
    [(name, "u4") for name in "source target word start source_frame target_frame".split()]
    + [(name, "f4") for name in "acoustic language score loss posterior".split()]
)
NO_WORD = 2**32 - 1

_Path: TypeAlias = "tuple[int, _Path] | None"


@dataclass(frozen=True, slots=True)
class Link:
    """A word between two nodes of a lattice. A pause, and the silence at either end, have no text."""

    source: int
    target: int
    text: str
    start: Seconds
    end: Seconds
    acoustic_score: float
    """Counted from the last phone of the word before to the last phone of this one. A whole path adds up rightly."""
    lm_log_probability: float


@dataclass(frozen=True, slots=True)
class LatticePath:
    """A hypothesis, with the path that gave it."""

    hypothesis: Hypothesis
    entries: list[Entry]
    """Pauses and the last silence too."""
    frames: Ints
    """0, then where each entry was known, which is as its last phone began, and then the end."""
    acoustic_sums: Floats
    """The acoustic score up to each of those."""


class WordTable:
    """The entries of several lexicons, by the numbers that the search gives them."""

    def __init__(self, lexicons: Sequence[Lexicon]) -> None:
        self._lexicons = lexicons
        self._firsts = np.cumsum([0, *map(len, lexicons)])
        self._entries: dict[int, Entry] = {}

    def __getitem__(self, word: int) -> Entry:
        if word not in self._entries:
            lexicon = int(np.searchsorted(self._firsts, word, "right")) - 1
            self._entries[word] = self._lexicons[lexicon][word - int(self._firsts[lexicon])]
        return self._entries[word]

    def text(self, word: int) -> str:
        return "" if word == NO_WORD else self[word].text

    def spellings(self, words: Ints) -> Ints:
        """Numbers that words of one lexicon share if they are written alike."""
        spellings = np.full(len(words), -1)
        for first, lexicon in zip(self._firsts, self._lexicons, strict=False):
            own = (words >= first) & (words < first + len(lexicon))
            spellings[own] = first + lexicon.spellings[words[own] - first]
        return spellings


class Lattice:
    """The word sequences that came close to the best in one recording."""

    def __init__(
        self, arcs: np.ndarray, words: WordTable, span: Callable[[int, int], tuple[Seconds, Seconds]], *, complete: bool
    ) -> None:
        self._arcs = arcs
        self._words = words
        self._span = span
        self.complete = complete

    def nbest(self, n: int = 1) -> list[Hypothesis]:
        """The best path of each different text, up to `n` of them, the best first. Commas make no difference."""
        return [self._hypothesis(path) for path in islice(self._paths(), n)] or [Hypothesis(complete=self.complete)]

    def routes(self, n: int) -> list[LatticePath]:
        """As `nbest`, but there may be none."""
        routes = []
        for path in islice(self._paths(), n):
            arcs = self._arcs[path]
            entries = [self._words[word] for word in arcs["word"][:-1].tolist()]
            sums = np.append(0, arcs["acoustic"].cumsum(dtype=np.float64))
            routes.append(LatticePath(self._hypothesis(path), entries, np.append(0, arcs["target_frame"]), sums))
        return routes

    def links(self) -> list[Link]:
        """The whole graph. Node 0 is the start, the highest is the end, and every link leads to a higher node."""
        arcs = self._arcs.tolist()
        # A word ends where the next begins, so a node of the search becomes one node for each time that happens.
        starts: dict[int, set[int]] = {}
        for source, _, _, start, *_ in arcs:
            starts.setdefault(source, set()).add(start)
        places = [(node, start) for node in sorted(starts) for start in sorted(starts[node])]
        nodes = {place: number for number, place in enumerate(places, 1)}
        links = [Link(0, nodes[0, start], "", *self._span(0, start), 0, 0) for start in sorted(starts.get(0, ()))]
        for source, target, word, start, _, _, acoustic, language, *_ in arcs:
            for end in sorted(starts.get(target, [start])):
                ends = nodes[source, start], nodes.get((target, end), len(nodes) + 1)
                links.append(Link(*ends, self._words.text(word), *self._span(start, end), acoustic, language))
        return links

    def _paths(self) -> Iterator[list[int]]:
        """A*, whose estimates are exact. Of two paths to a node with the same text, only the first goes on."""
        if not len(self._arcs):
            return
        last = int(self._arcs["target"].max())
        sources = np.ascontiguousarray(self._arcs["source"])
        order, seen = count(), set[tuple[int, int]]()
        queue: list[tuple[float, int, int, _Path]] = [(0.0, 0, 0, None)]
        while queue:
            loss, _, text, path = heapq.heappop(queue)
            node = 0
            if path:
                node = int(self._arcs["target"][path[0]])
                for character in self._words.text(int(self._arcs["word"][path[0]])).replace(COMMA.text, ""):
                    text = hash((text, character))
            if (node, text) in seen:
                continue
            seen.add((node, text))
            if node == last:
                yield _unwind(path)
            first, end = sources.searchsorted(np.array([node, node + 1], sources.dtype))
            for arc, arc_loss in enumerate(self._arcs["loss"][first:end].tolist(), first):
                heapq.heappush(queue, (loss + arc_loss, -next(order), text, (arc, path)))

    def _hypothesis(self, path: list[int]) -> Hypothesis:
        arcs = self._arcs[path]
        words: list[Word] = []
        for index, word, start, end in zip(path, arcs["word"], arcs["start"], arcs["start"][1:], strict=False):
            if (entry := self._words[int(word)]).text:
                words += words_of_entry(entry, *self._span(int(start), int(end)), self._confidence(index))
        acoustic = float(arcs["acoustic"].sum(dtype=np.float64))
        return Hypothesis(
            inverse_normalize(words), acoustic, float(arcs["score"].sum(dtype=np.float64)) - acoustic, self.complete
        )

    @cached_property
    def _by_spelling(self) -> tuple[Ints, Ints, Any]:
        spellings = self._words.spellings(self._arcs["word"].astype(np.int64))
        order = np.argsort(spellings)
        return spellings, spellings[order], self._arcs[order]

    def _confidence(self, index: int) -> float:
        """The largest share of all paths that hold this word at any one moment of it."""
        spellings, sorted_spellings, sorted_arcs = self._by_spelling
        first, end = sorted_spellings.searchsorted([spellings[index], spellings[index] + 1])
        arc, alike = self._arcs[index], sorted_arcs[first:end]
        alike = alike[(alike["source_frame"] < arc["target_frame"]) & (alike["target_frame"] > arc["source_frame"])]
        moments = np.unique(np.maximum(alike["source_frame"], arc["source_frame"]))[:, None]
        is_there = (alike["source_frame"] <= moments) & (moments < alike["target_frame"])
        return min(float((is_there @ alike["posterior"]).max()), 1.0)


def _unwind(path: _Path) -> list[int]:
    arcs = []
    while path:
        arc, path = path
        arcs.append(arc)
    return arcs[::-1]
