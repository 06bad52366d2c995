"""The whole flow, from a recording to its words, behind one class."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from kikitori.acoustic.hmm_model import HmmModel
from kikitori.acoustic.loading import load_acoustic_model, load_hmms
from kikitori.acoustic.model import PRESETS, AcousticModel
from kikitori.audio.reading import Audio, blocks_of, samples_of
from kikitori.decoder.hypothesis import Hypothesis
from kikitori.decoder.interface import Decoder, LatticeMaker
from kikitori.decoder.julius import JuliusDecoder, JuliusModel
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.marking import mark_names
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.punctuation import punctuate
from kikitori.decoder.recordings import decode_recording
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.files import PathLike
from kikitori.grammar.finding import is_grammar
from kikitori.lm.expanded import ExpandedModel
from kikitori.lm.folder import LanguageModel
from kikitori.lm.names import Names, Words, as_lists
from kikitori.prosody.switching import SwitchedJulius, SwitchedSearch, Switching

if TYPE_CHECKING:
    from kikitori.grammar.folder import Loaded

Progress: TypeAlias = Callable[[float], object]
_JuliusOptions: TypeAlias = dict[str, Any] | None
DECODERS = ("native", "julius")
_log = logging.getLogger(__name__)


class Recognizer:
    """Loads the models once, and transcribes any number of recordings. Safe to share between threads.

    `am` is a folder, a model file or a name, and `lm` an LM folder or a grammar; without them, the bundled models are
    used. `julius` names the binary for `decoder="julius"`. Unless `punctuation` is given, it is on only for a neural
    model without a grammar. `words` are names to listen for: `Names`, several of those, or a source as `Names` takes
    it. With a grammar, a `strictness` above 1 rejects more speech, and 0 always gives the nearest sentence.
    `switch` is "off", "hard", "soft" or "joint", for a language model of the kind "prosody".
    The last four options override single values of the `preset`; scores and beams are in log10.

    >>> Recognizer().transcribe("talk.mp3").text  # doctest: +SKIP
    '京都駅まで行きたいです。'
    """

    def __init__(
        self,
        *,
        am: PathLike | None = None,
        lm: PathLike | None = None,
        words: Words | None = None,
        decoder: str = "native",
        julius: PathLike | None = None,
        preset: str = "default",
        punctuation: bool | None = None,
        switch: str | None = None,
        strictness: float | None = None,
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        beam: float | None = None,
        max_states: int | None = None,
    ) -> None:
        for kind, name, choices in (("decoder", decoder, DECODERS), ("preset", preset, PRESETS)):
            if name not in choices:
                raise KikitoriError(f'there is no {kind} called "{name}".', f"Choose from: {', '.join(choices)}.")
        model = _language_model(lm, as_lists(words), switch, strictness)
        self._lm = model if isinstance(model, ExpandedModel) else None
        self._am = _model_for_julius(am) if decoder == "julius" else load_acoustic_model(am, preset=preset)
        is_usual = self._lm is not None and not isinstance(self._am, HmmModel)
        self._punctuates = is_usual if punctuation is None else punctuation
        given = {"lm_weight": lm_weight, "word_penalty": word_penalty, "beam": beam, "max_states": max_states}
        overrides = {name: value for name, value in given.items() if value is not None}
        settings = SearchSettings.from_preset(self._am.search_settings(preset), overrides)
        for_julius = {"binary": julius, "preset": preset, "overrides": overrides} if decoder == "julius" else None
        self._other: tuple[tuple[Names, ...], ExpandedModel, Decoder] | None = None
        if isinstance(model, ExpandedModel):
            self._make = _ngram_decoders(self._am, model, settings, switch, for_julius)
            self._decoder = self._make(model)
        else:
            self._decoder = _grammar_decoder(self._am, model, settings, strictness, for_julius)

    def transcribe(
        self,
        audio: Audio,
        *,
        rate: int | None = None,
        words: Words | None = None,
        jobs: int = 1,
        progress: Progress | None = None,
    ) -> Hypothesis:
        """The best transcript of a file, or of an array of samples at `rate` Hz.

        `words` take the place of the recogniser's own, for this once. The pieces of a long recording are shared among
        `jobs` threads. `progress` is told, now and then, how much of a file has been read, from 0 to 1.
        """
        return self.nbest(audio, 1, rate=rate, words=words, jobs=jobs, progress=progress)[0]

    def nbest(
        self,
        audio: Audio,
        n: int,
        *,
        rate: int | None = None,
        words: Words | None = None,
        jobs: int = 1,
        progress: Progress | None = None,
    ) -> list[Hypothesis]:
        """From one to `n` different transcripts, the best first."""
        if n < 1 or jobs < 1:
            raise KikitoriError(f"{n} transcripts were asked for, from {jobs} jobs.", "Ask for at least 1 of each.")
        (lm, decoder), model_rate = self._listening_for(words), self._am.sample_rate
        blocks = blocks_of(audio, rate, model_rate, progress)
        hypotheses = decode_recording(decoder, blocks, rate=model_rate, nbest=n, jobs=jobs)
        if lm is None:
            hypotheses = [replace(own, matched=bool(own.matched)) for own in hypotheses]
        elif lm.has_names:
            hypotheses = [replace(own, words=mark_names(own.words, lm)) for own in hypotheses]
        return [replace(own, words=punctuate(own.words)) for own in hypotheses] if self._punctuates else hypotheses

    def lattice(self, audio: Audio, *, rate: int | None = None, words: Words | None = None) -> Lattice:
        """All the word sequences that came close to the best, with the whole recording as one utterance."""
        if not isinstance(decoder := self._listening_for(words)[1], LatticeMaker):
            raise KikitoriError("only the native decoder gives lattices.", "Use that one.")
        return decoder.lattice(samples_of(audio, rate, self._am.sample_rate))

    def _listening_for(self, words: Words | None) -> tuple[ExpandedModel | None, Decoder]:
        if words is None:
            return self._lm, self._decoder
        lists, other = as_lists(words), self._other
        if self._lm is None:
            _refuse_names(lists)
            return None, self._decoder
        if other is None or other[0] != lists:
            lm = ExpandedModel(self._lm.model, lists)
            self._other = other = lists, lm, self._make(lm)
        return other[1:]

    def close(self) -> None:
        """End Julius's processes now. Otherwise they end with this object, or with the program."""
        self._decoder.close()
        if self._other:
            self._other[2].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Aligner:
    """Times the words and phones of a known text. Safe to share between threads."""

    def __init__(self, *, am: PathLike | None = None) -> None:
        self._am = load_acoustic_model(am)

    def align(self, audio: Audio, text: str, *, reading: str = "", rate: int | None = None) -> Hypothesis:
        """Without a `reading` of the whole text in kana, the audio chooses among the readings of each word."""
        from kikitori.decoder.alignment import align

        return align(self._am, samples_of(audio, rate, self._am.sample_rate), text, reading=reading)


def _language_model(
    name: PathLike | None, lists: Sequence[Names], switch: str | None, strictness: float | None
) -> "ExpandedModel | Loaded":
    if name is not None and is_grammar(name):
        from kikitori.grammar.folder import load_grammar  # which brings SciPy, and dictation starts sooner without

        _refuse_names(lists)
        if switch not in (None, "off"):
            raise KikitoriError("a grammar has no switch.", "Leave the switch out.", name)
        return load_grammar(name)
    if strictness is not None:
        raise KikitoriError("only a grammar rejects speech.", "Leave the strictness out, or give a grammar.", name)
    model = ExpandedModel(LanguageModel(name), lists)
    for slot in model.empty_slots:
        _log.warning("The slot {%s} has no names yet. Give it a list, as in --words %s=names.tsv.", slot, slot)
    return model


def _refuse_names(lists: Sequence[Names]) -> None:
    if lists:
        raise KikitoriError("a list of names cannot join a grammar.", "Write the names into the grammar.")


def _ngram_decoders(
    am: AcousticModel, first: ExpandedModel, settings: SearchSettings, switch: str | None, julius: _JuliusOptions
) -> Callable[[ExpandedModel], Decoder]:
    """What makes a decoder for the model with any lists of names."""
    switching = Switching.of(am, first.model, switch)
    if julius and isinstance(am, HmmModel):

        def start(lm: ExpandedModel) -> Decoder:
            decoder = JuliusDecoder(am, partial(JuliusModel.from_ngram, am, lm), **julius)
            return SwitchedJulius(decoder, lm, switching) if switching else decoder

        return start
    use = NativeDecoder(am, first, settings, switch=switching.switch if switching else "off").with_model
    return lambda lm: SwitchedSearch(use(lm), switching) if switching else use(lm)


def _grammar_decoder(
    am: AcousticModel, grammar: "Loaded", settings: SearchSettings, strictness: float | None, julius: _JuliusOptions
) -> Decoder:
    from kikitori.decoder.grammars import GrammarDecoder
    from kikitori.decoder.julius_grammars import JuliusGrammarDecoder

    strictness = 1.0 if strictness is None else strictness
    if julius and isinstance(am, HmmModel):
        return JuliusGrammarDecoder(am, grammar, strictness=strictness, **julius)
    return GrammarDecoder(am, grammar.model, settings, strictness=strictness)


def _model_for_julius(name: PathLike | None) -> HmmModel:
    if model := load_hmms(name):
        return model
    cure = "Leave --am out, or give it the folder of a model that is in Julius's formats."
    raise KikitoriError("Julius needs a Gaussian acoustic model, or a DNN of its own kind.", cure)
