"""The native search, one utterance at a time. It takes scores, and knows nothing of audio."""

from collections.abc import Callable, Sequence

import numpy as np

from kikitori import _native
from kikitori.acoustic.model import FrameScores
from kikitori.acoustic.topology import Topology
from kikitori.decoder.lattice import ARC, Lattice, WordTable
from kikitori.decoder.settings import SearchSettings
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.types import Floats, Seconds

# Fewer frames than this cannot hold a word, so there is nothing that the search could have failed to finish.
_MIN_FRAMES = 10


class Search:
    """Not to be shared between threads. What it builds of the models is kept for later utterances."""

    def __init__(
        self, topology: Topology, lm: _native.LanguageModel, lexicons: Sequence[Lexicon], settings: SearchSettings
    ) -> None:
        self._topology = topology
        self._search = _native.Search(topology, lm, settings)
        self.set_lexicons(lexicons)

    def set_lexicons(self, lexicons: Sequence[Lexicon]) -> None:
        """Words of any of these may follow one another. This begins a new utterance."""
        self._search.set_lexicons([lexicon.for_topology(self._topology) for lexicon in lexicons])
        self.lexicons, self._words = lexicons, WordTable(lexicons)

    def begin(self) -> None:
        self._search.begin()

    def reweigh(self, settings: SearchSettings) -> None:
        """Take the LM weight and the word penalty of these settings. This begins a new utterance."""
        self._search.reweigh(settings)

    def feed(self, scores: Floats) -> None:
        """Any number of frames by the topology's columns, in log10."""
        self._search.feed(scores)

    def partial(self) -> list[tuple[Entry, int]]:
        """The entries on the best path so far, each with its first frame."""
        return [(self._words[word], start) for word, start in self._search.partial().view("u4").reshape(-1, 2).tolist()]

    def lattice(self, span: Callable[[int, int], tuple[Seconds, Seconds]]) -> Lattice:
        """The result, if the utterance ends here. More frames may still be fed."""
        arcs = self._search.lattice()
        complete = self._search.is_complete() or self._search.frames() < _MIN_FRAMES
        return Lattice(arcs.view(ARC) if len(arcs) else np.zeros(0, ARC), self._words, span, complete=complete)

    def run(self, scores: FrameScores) -> Lattice:
        self.begin()
        for chunk in scores.chunks:
            self.feed(chunk)
        return self.lattice(scores.span)
