"""The Julius binary, following a grammar: by an automaton, or by the bigram of a grammar that has learned."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from kikitori import _native
from kikitori.acoustic.hmm.model import HmmModel
from kikitori.acoustic.model import FrameScores
from kikitori.decoder.grammars import NO_MATCH, GrammarLexicon
from kikitori.decoder.lattice import LatticePath
from kikitori.decoder.rejection import Rejection, normalize_frames
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.grammar.folder import LoadedGrammar
from kikitori.grammar.formats.compiling import Compiled
from kikitori.grammar.ngram import as_ngram
from kikitori.julius.backend.decoder import CANDIDATES, JuliusDecoder, JuliusModel
from kikitori.julius.backend.files import acoustic_options, model_options, write_hmm_list
from kikitori.lm.folder import save_folder
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.model import LanguageModel
from kikitori.storage.files import PathLike, write_text
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Floats

_ALIGNING_WIDTH = 3


class JuliusGrammarDecoder:
    """Julius may have been given a wider language, and cannot reject. So we check and weigh what it says."""

    def __init__(
        self,
        am: HmmModel,
        loaded: LoadedGrammar,
        *,
        strictness: float,
        binary: PathLike | None,
        preset: str,
        overrides: Mapping[str, float],
    ) -> None:
        self._am, self._loaded = am, loaded
        self._vocabulary, self._rejection = GrammarLexicon(loaded.model, am), Rejection(am, strictness)
        self._settings = SearchSettings.from_preset(am.search_settings(preset), {}).widened(_ALIGNING_WIDTH)
        self._is_exact = False
        prepare = self._as_bigram if loaded.model.bigram or loaded.model.recipe.has_pairs else self._as_automaton
        self._julius = JuliusDecoder(am, prepare, binary=binary, preset=preset, overrides=overrides)

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        vocabulary, found = self._vocabulary, dict[str, tuple[Hypothesis, list[Entry]]]()
        for hypothesis, timed in self._julius.paths(samples, nbest=nbest if self._is_exact else max(nbest, CANDIDATES)):
            entries = [entry for entry, _, _ in timed if entry.token in vocabulary.words]
            if vocabulary.model.accepts([vocabulary.words[entry.token] for entry in entries]):
                found.setdefault(hypothesis.text, (replace(hypothesis, complete=True), entries))
        if not (best := list(found.values())[:nbest]):
            return [NO_MATCH]
        scores = normalize_frames(self._am.score(samples))[0]
        routes = [self._aligned(entries, scores) for _, entries in best]
        accepted = set(map(id, self._rejection.accepted(list(filter(None, routes)), scores)))
        if id(routes[0]) not in accepted and self._rejection.is_on:
            return [NO_MATCH]
        kept = (
            own for own, route in zip(best, routes, strict=True) if id(route) in accepted or not self._rejection.is_on
        )
        return [vocabulary.parsed(*own) for own in kept]

    def close(self) -> None:
        self._julius.close()

    def _aligned(self, entries: Sequence[Entry], scores: FrameScores) -> LatticePath | None:
        ids = self._vocabulary.token_ids
        sentence = _native.PythonModel(_OneSentence([*(ids[entry.token] for entry in entries), len(ids) - 1]))
        search = Search(self._am.topology, sentence, [self._vocabulary.lexicon], self._settings)
        return next(iter(search.run(scores).routes(1)), None)

    def _as_bigram(self, scratch: Path) -> JuliusModel:
        """Made afresh, since the rules and pairs may have been edited."""
        save_folder(scratch / "lm", *as_ngram(self._loaded.model), {}, is_temporary=True)
        lm = LanguageModel(scratch / "lm", is_temporary=True)
        return JuliusModel(model_options(self._am, lm, scratch), lm.lexicon.__getitem__)

    def _as_automaton(self, scratch: Path) -> JuliusModel:
        compiled = Compiled.from_grammar(self._loaded.written, pauses=True)
        self._is_exact, tokens = compiled.is_exact, {word: token for token, word in self._vocabulary.words.items()}
        ours, lines = list[Entry](), list[Entry]()
        for category, word, phones in compiled.pronunciations():
            lines.append(Entry(str(category), str(len(ours)) * (word in tokens), self._am.topology.spell(phones)))
            ours.append(Entry(tokens.get(word, ""), word.text, phones))
        write_text(scratch / "grammar.dfa", compiled.to_dfa())
        write_text(scratch / "grammar.dict", "".join(entry.to_line() + "\n" for entry in lines))
        write_hmm_list(self._am, lines, scratch)
        files = ["-dfa", str(scratch / "grammar.dfa"), "-v", str(scratch / "grammar.dict")]
        return JuliusModel([*acoustic_options(self._am, scratch), *files], ours.__getitem__, is_automaton=True)


class _OneSentence:
    """A language model that allows these tokens, in this order."""

    def __init__(self, tokens: Sequence[int]) -> None:
        self._tokens = tokens

    def start(self) -> int:
        return 0

    def score(self, state: int, token: int, frame: int) -> tuple[float, int]:
        return (0.0, state + 1) if list(self._tokens[state : state + 1]) == [token] else (-float("inf"), state)

    def look_ahead(self, state: int) -> tuple[list[tuple[int, float]], None]:
        return [(token, 0.0) for token in self._tokens[state : state + 1]], None
