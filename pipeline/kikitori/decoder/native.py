"""Our own decoder."""

from dataclasses import replace

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.arrays import Floats
from kikitori.decoder.hypothesis import Hypothesis
from kikitori.decoder.interface import Pool
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.lm.folder import LanguageModel
from kikitori.text.token import COMMA


class NativeDecoder:
    def __init__(self, am: AcousticModel, lm: LanguageModel, settings: SearchSettings) -> None:
        self._am, self._settings = am, settings
        self._searches = Pool(lambda: Search(am.topology, lm.scorer, [lm.lexicon], settings))

    def lattice(self, samples: Floats) -> Lattice:
        return self._search(self._am.score(samples), self._settings)

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        return self.decode_scores(self._am.score(samples), nbest=nbest)

    def decode_scores(
        self, scores: FrameScores, *, nbest: int = 1, weights: SearchSettings | None = None
    ) -> list[Hypothesis]:
        """`weights` give another LM weight and word penalty, for this once."""
        lattice = self._search(scores, weights or self._settings)
        if scores.judge is None:
            return lattice.nbest(nbest)
        hypotheses = lattice.nbest(max(nbest, self._settings.rescored))
        if len(hypotheses) == 1:
            return hypotheses
        verdicts = scores.judge([hypothesis.text.replace(COMMA.text, "") for hypothesis in hypotheses])
        rescored = [
            replace(hypothesis, acoustic_score=hypothesis.acoustic_score + self._settings.rescoring_weight * verdict)
            for hypothesis, verdict in zip(hypotheses, verdicts.tolist(), strict=True)
        ]
        return sorted(rescored, key=lambda hypothesis: -hypothesis.score)[:nbest]

    def close(self) -> None:
        """There is nothing to release but memory."""

    def _search(self, scores: FrameScores, weights: SearchSettings) -> Lattice:
        with self._searches.borrow() as search:
            search.reweigh(weights)
            return search.run(scores)
