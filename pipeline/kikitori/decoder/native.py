"""The native decoder for dictation."""

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.graph import SearchGraph
from kikitori.decoder.interface import Decoder, DecodeSession
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.pool import Pool
from kikitori.decoder.search import Search, run_shared
from kikitori.decoder.session import RedecodingSession
from kikitori.decoder.settings import SearchSettings
from kikitori.decoder.speech import Speech
from kikitori.transcript.hypothesis import Hypothesis


class NativeDecoder(Decoder):
    """Searches a graph, and takes the N-best list from its lattice."""

    def __init__(self, am: AcousticModel, graph: SearchGraph, settings: SearchSettings, searches: Pool[Search]) -> None:
        self._am = am
        self._graph = graph
        self._settings = settings
        self._searches = searches
        self.lm_weight = settings.lm_weight

    def decode(self, speech: Speech, *, nbest: int = 1) -> list[Hypothesis]:
        return self.lattice(speech.scores).nbest(nbest)

    def start(self) -> DecodeSession:
        return RedecodingSession(self, self._am, lambda speech: self.decode(speech)[0])

    def lattice(self, scores: FrameScores) -> Lattice:
        with self._searches.borrow() as search:
            return run_shared(search, self._graph, self._settings, scores)
