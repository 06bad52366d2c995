"""Training graphs: the pronunciations of a transcript as phones in context, and the Viterbi path through them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from kikitori import _native
from kikitori.decoder.alignment import AlignmentGraph, Pronunciations
from kikitori.storage.cache import Arrays
from kikitori.text.phones import SILENCES, START_SILENCE
from kikitori.types import Floats, Ints

# This mirrors `native/acoustic/viterbi.h`.
_LINK = np.dtype([("source", "u4"), ("target", "u4"), ("weight", "f4")])
# This scales the log probabilities of pauses and of rarer readings against the acoustic scores.
_GRAPH_SCALE = 5.0
# `AlignmentGraph` numbers its states from 0. These come before the first silence and after the last.
_INITIAL_STATE = -1
_FINAL_STATE = -2


class _PhoneArc(NamedTuple):
    source: int
    target: int
    phone: str
    weight: float


@dataclass(frozen=True, slots=True)
class StatePath:
    """A Viterbi path through a `PhoneGraph`."""

    nodes: Ints
    """The node of each frame."""
    positions: Ints
    """The index of each frame's HMM state within its node."""
    score: float


@dataclass(frozen=True, slots=True)
class PhoneGraph:
    """A graph whose nodes are phones in context."""

    contexts: Ints
    """The ids of each node's left neighbour, phone and right neighbour, in the shape (nodes, 3)."""
    links: np.ndarray
    """The links, as `_LINK` records. The number of nodes stands for the start and for the end of the graph."""

    @classmethod
    def from_words(
        cls, pronunciations: Sequence[Pronunciations], phone_id: Callable[[str], int | None]
    ) -> "PhoneGraph":
        """Expand each word's pronunciations into triphones. A pause may follow any word. Silences have no context."""
        arcs = _phone_arcs(pronunciations)
        # The dictionaries serve as ordered sets.
        phones_into: dict[int, dict[str, None]] = defaultdict(dict)
        phones_out_of: dict[int, dict[str, None]] = defaultdict(dict)
        for arc in arcs:
            phones_into[arc.target][arc.phone] = None
            phones_out_of[arc.source][arc.phone] = None

        contexts: list[tuple[str, str, str]] = []
        # Nodes meet at a junction, which is a state with the phone before it and the phone after it.
        nodes_before = defaultdict(list)
        nodes_after = defaultdict(list)
        for source, target, phone, weight in arcs:
            lefts = phones_into[source]
            rights = phones_out_of[target]
            is_silence = phone in SILENCES
            for left, right in [(phone, phone)] if is_silence else product(lefts, rights):
                node = len(contexts)
                contexts.append((left, phone, right))
                for previous in lefts if is_silence else [left]:
                    nodes_after[source, previous, phone].append((node, weight))
                for following in rights if is_silence else [right]:
                    nodes_before[target, phone, following].append(node)

        outside = len(contexts)
        links = [(outside, 0, 0.0), (1, outside, 0.0)]  # nodes 0 and 1 are the first and the last silence
        for junction, nodes in nodes_before.items():
            links += [(node, successor, weight) for node in nodes for successor, weight in nodes_after[junction]]
        return cls(np.array([list(map(phone_id, context)) for context in contexts]), np.array(links, _LINK))

    def best_path(self, units: Arrays, scores: Floats) -> StatePath | None:
        """Return the best path for scores of shape (frames, columns), or None if there are too few frames.

        `units` is laid out as the arrays of a `Topology`, with one unit for each node.
        """
        pairs, score = _native.state_path({**units, "links": self.links.view(np.uint8)}, scores)
        return StatePath(pairs[::2].astype(int), pairs[1::2].astype(int), score) if len(pairs) else None


def _phone_arcs(pronunciations: Sequence[Pronunciations]) -> list[_PhoneArc]:
    """Return the arcs of the transcript's context-independent graph, the silences at its two ends first."""
    ending, *steps = AlignmentGraph(pronunciations).steps
    return [
        _PhoneArc(_INITIAL_STATE, 0, START_SILENCE, 0.0),
        _PhoneArc(ending.source, _FINAL_STATE, ending.phone, 0.0),
        *(_PhoneArc(step.source, step.target, step.phone, _GRAPH_SCALE * step.log_probability) for step in steps),
    ]
