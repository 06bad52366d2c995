"""Two passes over the same acoustic scores: the first times the morae, and the second switches on the boundaries."""

import logging
from dataclasses import dataclass, replace

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.interface import SLACK, Boundaries
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.frontend.pitch import track_pitch
from kikitori.julius.backend.decoder import CANDIDATES, JuliusDecoder, TimedPath
from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import SENTENCE_END
from kikitori.lm.switch.transitions import DETECTORS, LABELS
from kikitori.names.biased_model import BiasedLm
from kikitori.prosody.detection import LIKELY, find_candidates
from kikitori.text.token import COMMA
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Floats

SWITCHES = ("off", "hard", "soft", "joint")
DEFAULT_SWITCH = "off"
_NEVER = 2**30
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Switching:
    """How a search gets its boundaries."""

    am: AcousticModel
    detector: str
    switch: str

    @classmethod
    def of(cls, am: AcousticModel, lm: LanguageModel, switch: str | None) -> "Switching | None":
        """None if the switch is off."""
        if switch not in (None, *SWITCHES):
            raise KikitoriError(f'the switch cannot be "{switch}".', f"Choose from: {', '.join(SWITCHES)}.")
        if (switch := switch or (DEFAULT_SWITCH if lm.has_switch else "off")) == "off":
            return None
        return cls(am, detector_of(lm), switch)

    def boundaries(self, samples: Floats, scores: FrameScores, first: Hypothesis) -> Boundaries:
        """None at all, unless one is likely."""
        pitch = track_pitch(samples, rate=self.am.sample_rate)
        candidates = find_candidates(self.detector, first.words, pitch, self.am, scores)
        likely = [(own.frame, 1.0) for own in candidates if own.probability >= LIKELY]
        return [(own.frame, own.probability) for own in candidates] if likely and self.switch != "hard" else likely


def detector_of(lm: LanguageModel) -> str:
    """The one that it learned from, since its counts allow for the errors of that one."""
    if lm.transitions.detector != LABELS:
        return lm.transitions.detector
    _log.warning("%s learned from labels, and will trust detected boundaries more than they deserve.", lm.folder)
    return DETECTORS[0]


class SwitchedSearch:
    def __init__(self, decoder: NativeDecoder, switching: Switching) -> None:
        self._decoder, self._switching = decoder, switching

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        return self.decode_scores(samples, self._switching.am.score(samples).materialized(), nbest=nbest)

    def decode_scores(
        self, samples: Floats, scores: FrameScores, *, nbest: int = 1, weights: SearchSettings | None = None
    ) -> list[Hypothesis]:
        boundaries = self._first_pass(samples, scores, weights)
        return self._decoder.decode_scores(scores, nbest=nbest, weights=weights, boundaries=boundaries)

    def lattice(self, samples: Floats) -> Lattice:
        scores = self._switching.am.score(samples).materialized()
        return self._decoder.search(scores, None, self._first_pass(samples, scores, None))

    def close(self) -> None:
        self._decoder.close()

    def _first_pass(self, samples: Floats, scores: FrameScores, weights: SearchSettings | None) -> Boundaries:
        return self._switching.boundaries(samples, scores, self._decoder.search(scores, weights).nbest()[0])


class SwitchedJulius:
    """Julius cannot switch, so its N-best list is scored again, by the same model as our search uses."""

    def __init__(self, decoder: JuliusDecoder, lm: BiasedLm, switching: Switching) -> None:
        self._decoder, self._lm, self._sides, self._switching = decoder, lm, lm.sides(switching.switch), switching

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        paths = self._decoder.paths(samples, nbest=max(nbest, CANDIDATES))
        boundaries = self._switching.boundaries(samples, self._switching.am.score(samples).materialized(), paths[0][0])
        if not boundaries:
            return [hypothesis for hypothesis, _ in paths[:nbest]]
        return sorted((self._rescored(path, boundaries) for path in paths), key=lambda own: -own.score)[:nbest]

    def close(self) -> None:
        self._decoder.close()

    def _rescored(self, path: TimedPath, boundaries: Boundaries) -> Hypothesis:
        (hypothesis, entries), slack = path, round(SLACK / self._switching.am.frame_duration)
        switch, base = self._sides.new_switch(slack), self._lm.scorer
        switch.set_boundaries(boundaries)
        # Julius does not say where a word's last phone begins, so a word keeps all but the slack of the next.
        steps = [
            (own.token, first, max(end - slack - 1, first)) for own, first, end in entries if own.text != COMMA.text
        ]
        state, since, gain = base.start(), 0, 0.0
        for name, first, until in [*steps, (SENTENCE_END, _NEVER, _NEVER)]:
            token = self._lm.token_id(name)
            gain += switch.score_timed(state, token, since, first, until)[0] - base.score(state, token)[0]
            state, since = base.score(state, token)[1], until
        return replace(hypothesis, lm_score=hypothesis.lm_score + self._decoder.lm_weight * gain)
