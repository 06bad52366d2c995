"""The native search, following a grammar."""

from collections.abc import Sequence
from dataclasses import replace

from kikitori import _native
from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.interface import Pool
from kikitori.decoder.lattice import Lattice, LatticePath
from kikitori.decoder.native import rescored
from kikitori.decoder.rejection import Rejection, normalize_frames
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.grammar.model import GrammarModel, within_limit
from kikitori.grammar.ngram import entries_for, tokens_for
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.model import SENTENCE_END
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Floats

NO_MATCH = Hypothesis(matched=False)
# Speech far from the grammar loses every path that reaches an end. Where that is no answer, the beam grows.
_WIDER = (3, 30)


class GrammarLexicon:
    """The words of a grammar as the search knows them."""

    def __init__(self, model: GrammarModel, am: AcousticModel) -> None:
        self.model, grammar, tokens = model, model.grammar, tokens_for(model.grammar)
        self.entries, self.words = entries_for(grammar, tokens), dict(zip(tokens, grammar.words, strict=True))
        self.token_ids = {token: number for number, token in enumerate([*tokens, SENTENCE_END])}
        source = grammar.place_of(grammar.words[0]).path
        self.lexicon = Lexicon.from_entries(self.entries, self.token_ids, source=source, allows_restarts=False)
        self.lexicon.for_topology(am.topology)  # to refuse a phone that the model lacks, before any audio is read

    def parsed(self, hypothesis: Hypothesis, entries: Sequence[Entry]) -> Hypothesis:
        words = [self.words[entry.token] for entry in entries if entry.token in self.words]
        return replace(hypothesis, matched=True, parse=self.model.parser.trees(words))


class _Worker:
    """A parser keeps every state that it has met, so it is made anew when they take too much room."""

    def __init__(self, am: AcousticModel, vocabulary: GrammarLexicon, settings: SearchSettings) -> None:
        self._am, self._vocabulary, self._settings = am, vocabulary, settings
        self._searches: dict[float, Search] = {}
        self._scorer: _native.GrammarModel = vocabulary.model.new_scorer()

    def run(self, scores: FrameScores, weights: SearchSettings, width: float) -> Lattice:
        if self._scorer.bytes() > self._settings.cache_bytes:
            self._searches, self._scorer = {}, self._vocabulary.model.new_scorer()
        if width not in self._searches:
            settings = self._settings.widened(width)
            self._searches[width] = Search(self._am.topology, self._scorer, [self._vocabulary.lexicon], settings)
        self._searches[width].reweigh(weights)
        with within_limit(self._scorer):
            return self._searches[width].run(scores)


class GrammarDecoder:
    def __init__(self, am: AcousticModel, model: GrammarModel, settings: SearchSettings, *, strictness: float) -> None:
        self._am, self._settings = am, settings
        self._vocabulary, self._rejection = GrammarLexicon(model, am), Rejection(am, strictness)
        self._widths = (1,) if strictness else (1, *_WIDER)
        self._workers = Pool(lambda: _Worker(am, self._vocabulary, settings))

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        return self.decode_scores(self._am.score(samples), nbest=nbest)

    def decode_scores(
        self, scores: FrameScores, *, nbest: int = 1, weights: SearchSettings | None = None
    ) -> list[Hypothesis]:
        """Those that are believed, with their parses. If the best is not, there is no match."""
        scores, level = normalize_frames(scores)
        routes = self.routes(scores, max(nbest, self._settings.rescored if scores.judge else 1), weights)
        accepted = self._rejection.accepted(routes, scores)
        if not accepted or accepted[0] is not routes[0]:
            return [NO_MATCH]
        found = [self._vocabulary.parsed(own.hypothesis, own.entries) for own in accepted]
        found = [replace(own, acoustic_score=own.acoustic_score + level) for own in found]
        return rescored(found, scores, self._settings)[:nbest]

    def routes(self, scores: FrameScores, count: int = 1, weights: SearchSettings | None = None) -> list[LatticePath]:
        return self._search(scores, weights).routes(count)

    def lattice(self, samples: Floats) -> Lattice:
        """Nothing is rejected here."""
        return self._search(self._am.score(samples).materialized(), None)

    def close(self) -> None:
        """There is nothing to release but memory."""

    def _search(self, scores: FrameScores, weights: SearchSettings | None) -> Lattice:
        with self._workers.borrow() as worker:
            for width in self._widths:
                if (lattice := worker.run(scores, weights or self._settings, width)).complete:
                    break
        return lattice
