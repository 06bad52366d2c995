"""An acoustic model with the settings of a search, from which any language model makes a transcriber."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from kikitori.acoustic.hmm.model import HmmModel
from kikitori.acoustic.loading import load_acoustic_model, load_hmms
from kikitori.acoustic.model import PRESETS, AcousticModel
from kikitori.decoder.interface import Decoder
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.settings import SearchSettings
from kikitori.engine.pipeline import Transcriber
from kikitori.errors import KikitoriError
from kikitori.grammar.formats.finding import is_grammar
from kikitori.julius.backend.decoder import JuliusDecoder, JuliusModel
from kikitori.lm.model import LanguageModel
from kikitori.names.biased_model import BiasedLm
from kikitori.names.name_list import Names
from kikitori.prosody.switching import SwitchedJulius, SwitchedSearch, Switching
from kikitori.storage.files import PathLike

if TYPE_CHECKING:
    from kikitori.grammar.folder import LoadedGrammar

Language: TypeAlias = "LanguageModel | LoadedGrammar"
Transcribers: TypeAlias = Callable[[Sequence[Names]], Transcriber]
"""For one language model, with any lists of names."""
DECODERS = ("native", "julius")
_log = logging.getLogger(__name__)


def load_language(name: PathLike | None) -> Language:
    if name is not None and is_grammar(name):
        from kikitori.grammar.folder import load_grammar  # which brings SciPy, and dictation starts sooner without

        return load_grammar(name)
    return LanguageModel(name)


def check_choices(decoder: str, preset: str) -> None:
    for kind, name, choices in (("decoder", decoder, DECODERS), ("preset", preset, PRESETS)):
        if name not in choices:
            raise KikitoriError(f'there is no {kind} called "{name}".', f"Choose from: {', '.join(choices)}.")


def check_use(language: Language, lists: Sequence[Names], switch: str | None, strictness: float | None) -> None:
    if isinstance(language, LanguageModel):
        if strictness is not None:
            cure = "Leave the strictness out, or give a grammar."
            raise KikitoriError("only a grammar rejects speech.", cure, language.folder)
    elif lists:
        raise KikitoriError("a list of names cannot join a grammar.", "Write the names into the grammar.")
    elif switch not in (None, "off"):
        raise KikitoriError("a grammar has no switch.", "Leave the switch out.")


class Assembly:
    def __init__(
        self,
        am: PathLike | HmmModel | None,
        *,
        preset: str,
        overrides: Mapping[str, float],
        decoder: str = "native",
        julius: PathLike | None = None,
        punctuation: bool | None = None,
    ) -> None:
        self.am: AcousticModel
        if isinstance(am, HmmModel):
            self.am = am
        else:
            self.am = _model_for_julius(am) if decoder == "julius" else load_acoustic_model(am, preset=preset)
        self._settings = SearchSettings.from_preset(self.am.search_settings(preset), overrides)
        self._punctuation, self._is_julius = punctuation, decoder == "julius"
        self._for_julius: dict[str, Any] = {"binary": julius, "preset": preset, "overrides": overrides}

    def transcribers(
        self, language: Language, *, switch: str | None = None, strictness: float | None = None
    ) -> Transcribers:
        if isinstance(language, LanguageModel):
            return self._for_ngram(language, switch)
        decoder = self._grammar_decoder(language, 1.0 if strictness is None else strictness)

        def with_no_names(lists: Sequence[Names]) -> Transcriber:
            check_use(language, lists, None, None)
            return Transcriber(
                decoder, None, self.am.sample_rate, bool(self._punctuation), isinstance(self.am, HmmModel)
            )

        return with_no_names

    def _for_ngram(self, model: LanguageModel, switch: str | None) -> Transcribers:
        am, switching = self.am, Switching.of(self.am, model, switch)
        punctuates = not isinstance(am, HmmModel) if self._punctuation is None else self._punctuation
        native: NativeDecoder | None = None

        def decoder_for(lm: BiasedLm) -> Decoder:
            nonlocal native
            if self._is_julius and isinstance(am, HmmModel):
                julius = JuliusDecoder(am, partial(JuliusModel.from_ngram, am, lm), **self._for_julius)
                return SwitchedJulius(julius, lm, switching) if switching else julius
            native = native or NativeDecoder(am, lm, self._settings, switch=switching.switch if switching else "off")
            return SwitchedSearch(native.with_model(lm), switching) if switching else native.with_model(lm)

        def with_names(lists: Sequence[Names]) -> Transcriber:
            lm = BiasedLm(model, lists)
            return Transcriber(decoder_for(lm), lm, am.sample_rate, punctuates, isinstance(am, HmmModel))

        return with_names

    def _grammar_decoder(self, grammar: "LoadedGrammar", strictness: float) -> Decoder:
        from kikitori.decoder.grammars import GrammarDecoder
        from kikitori.julius.backend.grammar_decoder import JuliusGrammarDecoder

        if self._is_julius and isinstance(self.am, HmmModel):
            return JuliusGrammarDecoder(self.am, grammar, strictness=strictness, **self._for_julius)
        return GrammarDecoder(self.am, grammar.model, self._settings, strictness=strictness)


def warn_of_empty_slots(transcriber: Transcriber) -> None:
    for slot in transcriber.lm.empty_slots if transcriber.lm else ():
        _log.warning("The slot {%s} has no names yet. Give it a list, as in --words %s=names.tsv.", slot, slot)


def _model_for_julius(name: PathLike | None) -> HmmModel:
    if model := load_hmms(name):
        return model
    cure = "Leave --am out, or give it the folder of a model that is in Julius's formats."
    raise KikitoriError("Julius needs a Gaussian acoustic model, or a DNN of its own kind.", cure)
