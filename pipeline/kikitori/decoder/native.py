"""Our own decoder."""

from kikitori.acoustic.model import AcousticModel
from kikitori.arrays import Floats
from kikitori.decoder.hypothesis import Hypothesis
from kikitori.decoder.interface import Pool
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.lm.folder import LanguageModel


class NativeDecoder:
    def __init__(self, am: AcousticModel, lm: LanguageModel, settings: SearchSettings) -> None:
        self._am = am
        self._searches = Pool(lambda: Search(am.topology, lm.scorer, [lm.lexicon], settings))

    def lattice(self, samples: Floats) -> Lattice:
        scores = self._am.score(samples)
        with self._searches.borrow() as search:
            return search.run(scores)

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        return self.lattice(samples).nbest(nbest)

    def close(self) -> None:
        """There is nothing to release but memory."""
