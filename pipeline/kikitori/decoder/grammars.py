"""The native decoder for a grammar, with rejection."""

from collections.abc import Sequence
from dataclasses import replace

from kikitori import _native
from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.acoustic.topology import Topology
from kikitori.decoder.interface import Decoder, DecodeSession
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.pool import Pool
from kikitori.decoder.rejection import Rejection, normalize_frames
from kikitori.decoder.search import Search
from kikitori.decoder.session import RedecodingSession
from kikitori.decoder.settings import SearchSettings
from kikitori.decoder.speech import Speech
from kikitori.grammar.model import GrammarModel, step_budget
from kikitori.grammar.ngram import entries_for, tokens_for
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.model import SENTENCE_END
from kikitori.transcript.hypothesis import Hypothesis

NO_MATCH = Hypothesis(matched=False)
# Speech far from the grammar loses every path that reaches an end. Where nothing may be rejected, the beam grows.
_RETRY_BEAM_FACTORS = (3, 30)


class GrammarGraph:
    """The `SearchGraph` of a grammar: its words as a lexicon, and its prefix parser as the scorer."""

    def __init__(self, model: GrammarModel, topology: Topology) -> None:
        grammar = model.grammar
        tokens = tokens_for(grammar)
        self.model = model
        self.word_of_token = dict(zip(tokens, grammar.words, strict=True))
        self.token_ids = {token: number for number, token in enumerate([*tokens, SENTENCE_END])}
        source = grammar.place_of(grammar.words[0]).path
        entries = entries_for(grammar, tokens)
        lexicon = Lexicon.from_entries(entries, self.token_ids, source=source, allows_restarts=False)
        lexicon.for_topology(topology)  # to refuse a phone that the model lacks, before any audio is read
        self.lexicons = [lexicon]

    def new_scorer(self) -> _native.GrammarModel:
        return self.model.new_scorer()

    def with_parse(self, hypothesis: Hypothesis, entries: Sequence[Entry]) -> Hypothesis:
        """Mark a hypothesis as matched, and add the parse trees of the entries on its path."""
        words = [self.word_of_token[entry.token] for entry in entries if entry.token in self.word_of_token]
        return replace(hypothesis, matched=True, parse=self.model.parser.trees(words))


class GrammarSearch:
    """The searches of one thread, one for each width of beam, over one prefix parser."""

    def __init__(self, topology: Topology, graph: GrammarGraph) -> None:
        self._topology = topology
        self._graph = graph
        self._searches: dict[SearchSettings, Search] = {}
        self._parser = graph.new_scorer()

    def run(self, scores: FrameScores, settings: SearchSettings) -> Lattice:
        # The parser keeps every state that it has met, so it is made anew when they take too much room.
        if self._parser.bytes() > settings.cache_bytes:
            self._searches = {}
            self._parser = self._graph.new_scorer()
        beams = settings.without_weights()
        if beams not in self._searches:
            self._searches[beams] = Search(self._topology, self._parser, self._graph.lexicons, settings)
        self._searches[beams].reweigh(settings)
        with step_budget(self._parser):
            return self._searches[beams].run(scores)


class GrammarDecoder(Decoder):
    """Gives the sentences of a grammar that pass rejection, with their parses."""

    def __init__(
        self,
        am: AcousticModel,
        settings: SearchSettings,
        graph: GrammarGraph,
        searches: Pool[GrammarSearch],
        rejection: Rejection,
    ) -> None:
        self._am = am
        self._graph = graph
        self._searches = searches
        self._rejection = rejection
        factors = (1,) if rejection.is_on else (1, *_RETRY_BEAM_FACTORS)
        self._attempts = [settings.widened(factor) for factor in factors]
        self.lm_weight = settings.lm_weight

    def decode(self, speech: Speech, *, nbest: int = 1) -> list[Hypothesis]:
        """Return the accepted sentences. If the best is rejected, there is no match."""
        scores, removed_score = normalize_frames(speech.scores)
        paths = self.lattice(scores).paths(nbest)
        accepted = self._rejection.accepted(paths, scores)
        if not accepted or accepted[0] is not paths[0]:
            return [NO_MATCH]
        parsed = (self._graph.with_parse(path.hypothesis, path.entries) for path in accepted)
        return [replace(hypothesis, acoustic_score=hypothesis.acoustic_score + removed_score) for hypothesis in parsed]

    def start(self) -> DecodeSession:
        return RedecodingSession(self, self._am, lambda speech: self.lattice(speech.scores).nbest()[0], is_grammar=True)

    def lattice(self, scores: FrameScores) -> Lattice:
        """Return the lattice, from which nothing is rejected."""
        scores = scores.materialized()
        with self._searches.borrow() as search:
            for settings in self._attempts:
                lattice = search.run(scores, settings)
                if lattice.complete:
                    break
        return lattice
