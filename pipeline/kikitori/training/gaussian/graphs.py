"""The ways in which a clip's text may be said, as a graph of phones in context, and the best path through it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from kikitori import _native
from kikitori.decoder.alignment import AlignmentGraph, Pronunciations
from kikitori.storage.cache import Arrays
from kikitori.text.phones import SILENCES, START_SILENCE
from kikitori.types import Floats, Ints

# This mirrors `native/acoustic/viterbi.h`.
_LINK = np.dtype([("source", "u4"), ("target", "u4"), ("weight", "f4")])
_WEIGHT_OF_A_CHOICE = 5.0


@dataclass(frozen=True, slots=True)
class StatePath:
    nodes: Ints
    places: Ints
    """Which state of its node each frame is in."""
    score: float


@dataclass(frozen=True, slots=True)
class PhoneGraph:
    contexts: Ints
    """For each node, the numbers of the left neighbour, the phone and the right neighbour."""
    links: np.ndarray

    @classmethod
    def from_words(cls, pronunciations: Sequence[Pronunciations], number: Callable[[str], int | None]) -> "PhoneGraph":
        """A pause may follow any word. Silences are the same in every context."""
        ending, *inner = AlignmentGraph(pronunciations).steps
        steps = [(-1, 0, START_SILENCE, 0.0), (ending.source, -2, ending.phone, 0.0)]
        steps += [(own.source, own.target, own.phone, _WEIGHT_OF_A_CHOICE * own.log_probability) for own in inner]
        before, after = defaultdict[int, dict[str, None]](dict), defaultdict[int, dict[str, None]](dict)
        for source, target, phone, _ in steps:
            before[target][phone] = after[source][phone] = None
        contexts, entering, leaving = list[tuple[str, str, str]](), defaultdict(list), defaultdict(list)
        for source, target, phone, weight in steps:
            sides = before[source], after[target]
            for left, right in [(phone, phone)] if phone in SILENCES else product(*sides):
                for own in sides[0] if phone in SILENCES else [left]:
                    entering[source, own, phone].append((len(contexts), weight))
                for own in sides[1] if phone in SILENCES else [right]:
                    leaving[target, phone, own].append(len(contexts))
                contexts.append((left, phone, right))
        links = [(len(contexts), 0, 0.0), (1, len(contexts), 0.0)]
        links += [(source, *target) for joint, own in leaving.items() for source in own for target in entering[joint]]
        return cls(np.array([list(map(number, own)) for own in contexts]), np.array(links, _LINK))

    def best_path(self, units: Arrays, scores: Floats) -> StatePath | None:
        """`units` are as a topology's arrays, with one unit for each node. None if there are too few frames."""
        places, score = _native.state_path({**units, "links": self.links.view(np.uint8)}, scores)
        return StatePath(places[::2].astype(int), places[1::2].astype(int), score) if len(places) else None
