"""Rejection: telling speech that a grammar covers from noise and from other speech.

A grammar always has a nearest sentence. That is accepted only if every stretch of it fits the audio almost as well as
a free loop of syllables does, and if the whole fits better than silence.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.graph import StaticGraph
from kikitori.decoder.lattice import LatticePath
from kikitori.decoder.pool import Pool
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.model import MARKERS, NgramIndex, NgramModel
from kikitori.text.phones import SILENCES, SYLLABLES

_LOOP_TOKEN = "sound"
# Each stretch counts as if it had so many more phones, all well said, or one unclear particle would reject a sentence.
_SMOOTHING_PHONES = 12


class Rejection:
    """The test that a grammar's hypotheses must pass. Safe to share between threads."""

    def __init__(self, am: AcousticModel, strictness: float | None) -> None:
        """A `strictness` of 1 or None allows the model's usual loss, 2 half of that, and 0 any."""
        strictness = 1.0 if strictness is None else strictness
        if not 0 <= strictness < math.inf:
            raise KikitoriError(f"the strictness cannot be {strictness}.", "Give a number from 0 up. 1 is usual.")
        self.is_on = strictness > 0
        self._max_loss = am.rejection_threshold / strictness if strictness else math.inf
        self._syllable_loop = _FreeLoop(am, SYLLABLES)
        self._silence_loop = _FreeLoop(am, ())

    def accepted(self, paths: Sequence[LatticePath], scores: FrameScores) -> list[LatticePath]:
        """Return the paths that pass. They were found in `scores`, which come from `normalize_frames`."""
        paths = [path for path in paths if path.hypothesis.complete and path.hypothesis.words]
        if not paths or not self.is_on:
            return paths
        if syllables := self._syllable_loop.best_path(scores):
            paths = [path for path in paths if loss_per_phone(path, syllables) <= self._max_loss]
        if silence := self._silence_loop.best_path(scores):
            paths = [path for path in paths if path.acoustic_sums[-1] > silence.acoustic_sums[-1]]
        return paths


class _FreeLoop:
    """A search for any sequence of some syllables and silences, none of which costs anything."""

    def __init__(self, am: AcousticModel, syllables: Sequence[tuple[str, ...]]) -> None:
        vocabulary = [*MARKERS, _LOOP_TOKEN]
        units = [*syllables, *((silence,) for silence in SILENCES)]
        entries = [Entry(_LOOP_TOKEN, "", phones) for phones in units if am.topology.has_phones(phones)]
        token_ids = {token: number for number, token in enumerate(vocabulary)}
        # With an end of the sentence, a long silence at the start could close it and leave the speech unheard.
        lexicon = Lexicon.from_entries(entries, token_ids, ends_sentences=False, allows_pauses=False)
        unigram = NgramModel(vocabulary, NgramIndex([np.arange(len(vocabulary))]), [np.zeros(len(vocabulary))], [])
        graph = StaticGraph(unigram.to_native(), [lexicon])
        narrow_beams = SearchSettings.from_preset(am.search_settings("fast"), {}).widened(0.5)
        settings = replace(narrow_beams, word_penalty=0, lattice_beam=0)
        self._searches = Pool(lambda: Search.from_graph(am.topology, graph, settings))

    def best_path(self, scores: FrameScores) -> LatticePath | None:
        with self._searches.borrow() as search:
            return next(iter(search.run(scores).paths(1)), None)


def normalize_frames(scores: FrameScores) -> tuple[FrameScores, float]:
    """Shift each frame's best score to 0, so that stretches of two paths compare. Also return the sum taken off."""
    chunks = []
    removed_score = 0.0
    for chunk in scores.chunks:
        best = chunk.max(axis=1, keepdims=True)
        chunks.append(chunk - best)
        removed_score += float(best.sum(dtype=np.float64))
    return replace(scores, chunks=chunks), removed_score


def loss_per_phone(path: LatticePath, free_path: LatticePath) -> float:
    """Return how much worse `path` fits than `free_path`, in log10 per phone, over its worst run of words."""
    losses = np.interp(path.frames, free_path.frames, free_path.acoustic_sums) - path.acoustic_sums
    phones = np.cumsum([0, *(len(entry.phones) for entry in path.entries), 0])
    starts, ends = np.triu_indices(len(phones), 1)
    return float(((losses[ends] - losses[starts]) / (phones[ends] - phones[starts] + _SMOOTHING_PHONES)).max())
