"""Our own decoder."""

import copy
from dataclasses import replace

from kikitori import _native
from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.interface import SLACK, Boundaries, Pool
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.names.biased_model import BiasedLm
from kikitori.text.token import COMMA
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Floats


class NativeDecoder:
    def __init__(self, am: AcousticModel, lm: BiasedLm, settings: SearchSettings, *, switch: str = "off") -> None:
        """Only one with a `switch` takes boundaries."""
        self._am, self._settings, self._switch = am, settings, switch
        self._pools: dict[_native.LanguageModel, Pool[Search]] = {}
        self._switched_pools: dict[_native.LanguageModel, Pool[tuple[Search, _native.Switch]]] = {}
        self._use(lm)

    def with_model(self, lm: BiasedLm) -> "NativeDecoder":
        """For other lists of names. The two decoders share their searches, so this costs next to nothing."""
        other = copy.copy(self)
        other._use(lm)
        return other

    def _use(self, lm: BiasedLm) -> None:
        topology, settings, scorer, first = self._am.topology, self._settings, lm.scorer, lm.lexicons[:1]
        for lexicon in lm.lexicons:
            lexicon.for_topology(topology)  # to refuse a phone that the model lacks, before any audio is read
        if scorer not in self._pools:
            self._pools[scorer] = Pool(lambda: Search(topology, scorer, first, settings))
        if self._switch != "off" and scorer not in self._switched_pools:
            sides, slack = lm.sides(self._switch), round(SLACK / self._am.frame_duration)

            def switched() -> tuple[Search, _native.Switch]:
                switch = sides.new_switch(slack)
                return Search(topology, switch, first, settings), switch

            self._switched_pools[scorer] = Pool(switched)
        self._lm = lm

    def lattice(self, samples: Floats) -> Lattice:
        return self.search(self._am.score(samples))

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        return self.decode_scores(self._am.score(samples), nbest=nbest)

    def decode_scores(
        self, scores: FrameScores, *, nbest: int = 1, weights: SearchSettings | None = None, boundaries: Boundaries = ()
    ) -> list[Hypothesis]:
        lattice = self.search(scores, weights, boundaries)
        hypotheses = lattice.nbest(max(nbest, self._settings.rescored if scores.judge else 1))
        return rescored(hypotheses, scores, self._settings)[:nbest]

    def close(self) -> None:
        """There is nothing to release but memory."""

    def search(
        self, scores: FrameScores, weights: SearchSettings | None = None, boundaries: Boundaries = ()
    ) -> Lattice:
        """`weights` give another LM weight and word penalty, for this once. With no boundaries, there is no switch."""
        if not boundaries:
            with self._pools[self._lm.scorer].borrow() as search:
                return self._run(search, scores, weights)
        with self._switched_pools[self._lm.scorer].borrow() as (search, switch):
            switch.set_boundaries(boundaries)
            return self._run(search, scores, weights)

    def _run(self, search: Search, scores: FrameScores, weights: SearchSettings | None) -> Lattice:
        if search.lexicons is not self._lm.lexicons:
            search.set_lexicons(self._lm.lexicons)
        search.reweigh(weights or self._settings)
        return search.run(scores)


def rescored(hypotheses: list[Hypothesis], scores: FrameScores, settings: SearchSettings) -> list[Hypothesis]:
    """With the opinion of the acoustic model's judge, if it has one."""
    if scores.judge is None or len(hypotheses) == 1:
        return hypotheses
    verdicts = scores.judge([hypothesis.text.replace(COMMA.text, "") for hypothesis in hypotheses])
    judged = [
        replace(hypothesis, acoustic_score=hypothesis.acoustic_score + settings.rescoring_weight * verdict)
        for hypothesis, verdict in zip(hypotheses, verdicts.tolist(), strict=True)
    ]
    return sorted(judged, key=lambda hypothesis: -hypothesis.score)
