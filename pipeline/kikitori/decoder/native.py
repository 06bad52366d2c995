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
        return self._search(self._am.score(samples))

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        scores = self._am.score(samples)
        if scores.judge is None:
            return self._search(scores).nbest(nbest)
        hypotheses = self._search(scores).nbest(max(nbest, self._settings.rescored))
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

    def _search(self, scores: FrameScores) -> Lattice:
        with self._searches.borrow() as search:
            return search.run(scores)
