"""Whisper's encoder with a phone CTC head, as an acoustic model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from kikitori.acoustic.model import FrameScores
from kikitori.acoustic.topology import Topology
from kikitori.acoustic.whisper.decoder import WhisperDecoder
from kikitori.acoustic.whisper.download import decoder_arrays, encoder_arrays
from kikitori.acoustic.whisper.encoder import FRAME, LONGEST, WhisperEncoder
from kikitori.acoustic.whisper.head import Head
from kikitori.frontend.log_mel import RATE
from kikitori.storage.cache import Arrays
from kikitori.types import Floats, Seconds

_WEIGHTS = {"lm_weight": 1.6, "word_penalty": 0.0, "rescored": 30, "rescoring_weight": 0.8}
_PRESETS = {
    "fast": {"beam": 8, "word_beam": 6, "lattice_beam": 3, "max_states": 600, "max_words": 20},
    "default": {"beam": 10, "word_beam": 7, "lattice_beam": 4, "max_states": 2000, "max_words": 40},
    "accurate": {"beam": 11, "word_beam": 8, "lattice_beam": 7, "max_states": 3000, "max_words": 60},
}
# What is too long for the encoder goes through it in windows, each with some context at both ends.
_WINDOW_FRAMES, _CONTEXT_FRAMES = 600, 100
_SAMPLES_IN_A_FRAME = round(FRAME * RATE)
# CTC marks a phone with a frame or two near its start, and is blank for the rest of it and for any pause after it.
_LONGEST_PHONE_FRAMES, _LAST_PHONE_FRAMES = 13, 8
_DELAY: Seconds = 0.06
# The language model charges for every word, and CTC makes a doubtful phone cheap to drop. This evens the two out.
_PHONE_BONUS = 0.8


class CtcModel:
    """Safe to share between threads."""

    sample_rate, frame_duration = RATE, FRAME
    rejection_threshold = 0.85

    def __init__(self, folder: Path, *, rescoring: bool = False) -> None:
        """With `rescoring`, Whisper's decoder is loaded too, as the judge of transcripts."""
        self._head = Head.load(folder)
        release = self._head.release
        self.topology = Topology.for_ctc(self._head.labels)
        self._encoder = WhisperEncoder(encoder_arrays(release), release.depth)
        self._decoder = WhisperDecoder(decoder_arrays(release), release.depth) if rescoring else None

    def search_settings(self, preset: str) -> Mapping[str, float]:
        return _WEIGHTS | _PRESETS[preset]

    def analyse(self, samples: Floats) -> Arrays:
        duration, layers = np.array([len(samples) / RATE]), self._head.layers
        if self._decoder is None or duration[0] > LONGEST:
            return {"duration": duration, "labels": np.concatenate(list(self._windows(samples)))}
        features = self._encoder.features(samples, [*layers, self._head.release.depth])
        labels = self._head.log_probabilities(features[:, :-1])
        return {"duration": duration, "labels": labels, "encoded": features[:, -1].copy()}

    def scores_of(self, analysis: Arrays) -> FrameScores:
        scores = frame_scores(analysis["labels"], float(analysis["duration"][0]), phone_bonus=_PHONE_BONUS)
        if self._decoder is None or "encoded" not in analysis:
            return scores
        return replace(scores, judge=partial(self._decoder.log_probabilities, analysis["encoded"]))

    def score(self, samples: Floats) -> FrameScores:
        return self.scores_of(self.analyse(samples))

    def _windows(self, samples: Floats) -> Iterator[Floats]:
        frames = len(samples) // _SAMPLES_IN_A_FRAME + 1
        size = frames if len(samples) <= LONGEST * RATE else _WINDOW_FRAMES
        for first in range(0, frames, size):
            start, end = max(first - _CONTEXT_FRAMES, 0), first + size + _CONTEXT_FRAMES
            window = samples[start * _SAMPLES_IN_A_FRAME : end * _SAMPLES_IN_A_FRAME]
            scores = self._head.log_probabilities(self._encoder.features(window, self._head.layers))
            yield scores[first - start :][: size if first + size < frames else None]


def frame_scores(log_probabilities: Floats, duration: Seconds, *, phone_bonus: float = 0.0) -> FrameScores:
    """A head's output as the search wants it, with a blank at each end for the silences around a sentence."""
    blank = np.full((1, log_probabilities.shape[1]), -99, np.float32)
    blank[0, 0] = 0
    scores = np.concatenate([blank, log_probabilities, blank])
    scores[:, 1:] += phone_bonus
    marks, places = np.flatnonzero(scores[:, 0] < np.log10(0.5)), np.arange(len(scores) + 1.0)
    # The search may begin a pause anywhere in its blanks. The phone before it gets its due all the same.
    for mark, following in pairwise([*marks, len(scores)]):
        if following - mark > _LONGEST_PHONE_FRAMES:
            places[mark + 1 : following + 1] = np.linspace(mark + _LAST_PHONE_FRAMES, following, following - mark)
    times = np.clip((places - 1) * FRAME - _DELAY, 0, duration)

    def span(first: int, end: int) -> tuple[Seconds, Seconds]:
        last = max([first, *marks[(marks >= first) & (marks < end)]])
        return float(times[first]), float(times[last + 1 if end - last > _LONGEST_PHONE_FRAMES else end])

    return FrameScores([scores], span)
