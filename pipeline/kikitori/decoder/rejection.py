"""Telling speech that a grammar covers from noise and from other speech.

A grammar always has a nearest sentence. That is believed only if every stretch of it fits the sound almost as well as
syllables in any order do, and if the whole fits better than silence.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.interface import Pool
from kikitori.decoder.lattice import LatticePath
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.model import MARKERS, NgramIndex, NgramModel
from kikitori.text.phones import SILENCES, SYLLABLES

_SOUND = "sound"
# A stretch is judged as if it had so many more phones, all well said, or one unclear particle would undo a sentence.
_SPARE_PHONES = 12


class Rejection:
    """Safe to share between threads. A `strictness` of 2 allows half the usual loss, and 0 allows any."""

    def __init__(self, am: AcousticModel, strictness: float) -> None:
        if not 0 <= strictness < math.inf:
            raise KikitoriError(f"the strictness cannot be {strictness}.", "Give a number from 0 up. 1 is usual.")
        self.is_on = strictness > 0
        self.most_loss = am.rejection_threshold / strictness if strictness else math.inf
        self._syllables, self._silence = _Loop(am, SYLLABLES), _Loop(am, ())

    def accepted(self, routes: Sequence[LatticePath], scores: FrameScores) -> list[LatticePath]:
        """`scores` are levelled, and are those that gave the routes."""
        routes = [own for own in routes if own.hypothesis.complete and own.hypothesis.words]
        if not routes or not self.is_on:
            return routes
        free, silent = self._syllables.best(scores), self._silence.best(scores)
        fitting = (own for own in routes if free is None or loss_per_phone(own, free) <= self.most_loss)
        return [own for own in fitting if silent is None or own.acoustic_sums[-1] > silent.acoustic_sums[-1]]


class _Loop:
    """A search for any run of some sounds and silences, none of which costs anything."""

    def __init__(self, am: AcousticModel, sounds: Sequence[tuple[str, ...]]) -> None:
        topology, vocabulary = am.topology, [*MARKERS, _SOUND]
        sayable = (own for own in (*sounds, *zip(SILENCES)) if None not in map(topology.find, own))
        # With an end of the sentence, a long silence at the start could close it and leave the speech unheard.
        entries, ids = [Entry(_SOUND, "", own) for own in sayable], {t: n for n, t in enumerate(vocabulary)}
        lexicon = Lexicon.from_entries(entries, ids, ends_sentences=False, allows_pauses=False)
        loop = NgramModel(vocabulary, NgramIndex([np.arange(len(vocabulary))]), [np.zeros(len(vocabulary))], [])
        usual = SearchSettings.from_preset(am.search_settings("fast"), {})
        scorer, settings = loop.to_native(), replace(usual.widened(0.5), word_penalty=0, lattice_beam=0)
        self._searches = Pool(lambda: Search(topology, scorer, [lexicon], settings))

    def best(self, scores: FrameScores) -> LatticePath | None:
        with self._searches.borrow() as search:
            return next(iter(search.run(scores).routes(1)), None)


def normalize_frames(scores: FrameScores) -> tuple[FrameScores, float]:
    """The scores with each frame's best at 0, so that stretches of two paths compare, and all that was taken off."""
    chunks, total = [], 0.0
    for chunk in scores.chunks:
        chunks.append(chunk - (best := chunk.max(axis=1, keepdims=True)))
        total += float(best.sum(dtype=np.float64))
    return replace(scores, chunks=chunks), total


def loss_per_phone(route: LatticePath, free: LatticePath, spare: float = _SPARE_PHONES) -> float:
    """In log10, over the run of words where that is worst."""
    losses = np.interp(route.frames, free.frames, free.acoustic_sums) - route.acoustic_sums
    phones = np.cumsum([0, *(len(entry.phones) for entry in route.entries), 0])
    firsts, lasts = np.triu_indices(len(phones), 1)
    return float(((losses[lasts] - losses[firsts]) / (phones[lasts] - phones[firsts] + spare)).max())
