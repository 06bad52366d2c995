"""The boundary switch as a rescorer: the first pass times the morae, and the second switches on the boundaries."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from kikitori import _native
from kikitori.acoustic.model import AcousticModel
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.pool import Pool
from kikitori.decoder.rescoring import add_score
from kikitori.decoder.search import Search, run_shared
from kikitori.decoder.settings import SearchSettings
from kikitori.decoder.speech import Speech
from kikitori.frontend.pitch import track_pitch
from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import SENTENCE_END
from kikitori.lm.switch.transitions import DETECTORS, LABELS
from kikitori.names.biased_model import BiasedLm
from kikitori.prosody.detection import BOUNDARY_THRESHOLD, find_candidates
from kikitori.text.token import COMMA
from kikitori.transcript.hypothesis import Hypothesis, TimedEntry
from kikitori.types import Seconds

Boundaries: TypeAlias = Sequence[tuple[int, float]]
"""Where accent phrases may begin: frames of the acoustic scores, in order, each with a probability."""

_NAME = "prosody"
# A word may start so long before its boundary.
_SLACK: Seconds = 0.04
_AFTER_ALL_FRAMES = 2**30
_log = logging.getLogger(__name__)


class SwitchedGraph:
    """The `SearchGraph` of a model that has one n-gram for the inside of accent phrases, and one for their starts."""

    def __init__(self, am: AcousticModel, lm: BiasedLm, switch: str) -> None:
        self.lm = lm
        self.lexicons = lm.lexicons
        self.slack_frames = round(_SLACK / am.frame_duration)
        self._detector = detector_of(lm.model)
        self._scorers = lm.switch_scorers(switch)
        self._is_hard = switch == "hard"

    def new_scorer(self) -> _native.Switch:
        """Return a scorer that holds the boundaries of one utterance at a time."""
        return self._scorers.new_switch(self.slack_frames)

    def find_boundaries(self, speech: Speech, first_pass: Hypothesis) -> Boundaries:
        """Detect the boundaries to switch on. Unless one is likely, there are none at all."""
        pitch = track_pitch(speech.samples, rate=speech.am.sample_rate)
        candidates = find_candidates(self._detector, first_pass.words, pitch, speech.am, speech.scores)
        likely = [candidate for candidate in candidates if candidate.probability >= BOUNDARY_THRESHOLD]
        if self._is_hard or not likely:
            return [(candidate.frame, 1.0) for candidate in likely]
        return [(candidate.frame, candidate.probability) for candidate in candidates]


def detector_of(lm: LanguageModel) -> str:
    """Return the detector that the model learned from, since its counts allow for that detector's errors."""
    if lm.transitions.detector != LABELS:
        return lm.transitions.detector
    _log.warning("%s learned from labels, and will trust detected boundaries more than they deserve.", lm.folder)
    return DETECTORS[0]


class SwitchedSearch:
    """A `Rescorer` that searches the same acoustic scores again. Its named score is the new LM score."""

    candidates = 1

    def __init__(self, graph: SwitchedGraph, settings: SearchSettings, searches: Pool[Search]) -> None:
        self._graph = graph
        self._settings = settings
        self._searches = searches

    def rescore(self, hypotheses: Sequence[Hypothesis], speech: Speech, nbest: int) -> Sequence[Hypothesis]:
        lattice = self._second_pass(speech, hypotheses[0])
        if lattice is None:
            return hypotheses
        return [replace(found, named_scores={_NAME: found.lm_score}) for found in lattice.nbest(nbest)]

    def rescore_lattice(self, lattice: Lattice, speech: Speech) -> Lattice:
        return self._second_pass(speech, lattice.nbest()[0]) or lattice

    def _second_pass(self, speech: Speech, first_pass: Hypothesis) -> Lattice | None:
        boundaries = self._graph.find_boundaries(speech, first_pass)
        if not boundaries:
            return None
        with self._searches.borrow() as search:
            assert isinstance(search.scorer, _native.Switch)
            search.scorer.set_boundaries(boundaries)
            return run_shared(search, self._graph, self._settings, speech.scores)


class SwitchedNbest:
    """A `Rescorer` for a decoder that cannot switch, such as Julius. Its named score is what the switch adds."""

    candidates = 30

    def __init__(self, graph: SwitchedGraph, lm_weight: float) -> None:
        self._graph = graph
        self._lm_weight = lm_weight

    def rescore(self, hypotheses: Sequence[Hypothesis], speech: Speech, nbest: int) -> Sequence[Hypothesis]:
        boundaries = self._graph.find_boundaries(speech, hypotheses[0])
        if not boundaries:
            return hypotheses
        switch = self._graph.new_scorer()
        switch.set_boundaries(boundaries)
        return [
            add_score(hypothesis, _NAME, self._gain(hypothesis._path, switch), weight=self._lm_weight)
            for hypothesis in hypotheses
        ]

    def _gain(self, path: Sequence[TimedEntry], switch: _native.Switch) -> float:
        """Return the path's log10 probability under the switch, less that under the base model."""
        # Julius does not say where a word's last phone begins, so a word keeps all but the slack of the next.
        steps = [
            (entry.token, start, max(end - self._graph.slack_frames - 1, start))
            for entry, start, end in path
            if entry.text != COMMA.text
        ]
        base = self._graph.lm.scorer
        state = base.start()
        previous_end = 0
        gain = 0.0
        for name, start, end in [*steps, (SENTENCE_END, _AFTER_ALL_FRAMES, _AFTER_ALL_FRAMES)]:
            token = self._graph.lm.token_id(name)
            switched_score, _ = switch.score_timed(state, token, previous_end, start, end)
            base_score, state = base.score(state, token)
            gain += switched_score - base_score
            previous_end = end
        return gain
