"""The whole flow, from a recording to its words, behind one class."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self, TypeAlias

from kikitori.acoustic.gaussian_model import GaussianModel
from kikitori.acoustic.loading import BUNDLED, load_acoustic_model
from kikitori.acoustic.model import PRESETS
from kikitori.audio.reading import Audio, blocks_of, samples_of
from kikitori.decoder.hypothesis import Hypothesis
from kikitori.decoder.interface import Decoder
from kikitori.decoder.julius import JuliusDecoder
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.marking import mark_names
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.punctuation import punctuate
from kikitori.decoder.recordings import decode_recording
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.files import PathLike
from kikitori.lm.expanded import ExpandedModel
from kikitori.lm.folder import LanguageModel
from kikitori.lm.names import Names, Words, as_lists
from kikitori.prosody.switching import SwitchedJulius, SwitchedSearch, Switching

Progress: TypeAlias = Callable[[float], object]
DECODERS = ("native", "julius")
_log = logging.getLogger(__name__)


class Recognizer:
    """Loads the models once, and transcribes any number of recordings. Safe to share between threads.

    `am` is a folder, a model file or a name, and `lm` an LM folder; without them, the bundled models are used. `julius`
    names the binary for `decoder="julius"`. `punctuation` is on for neural models and off for Gaussian ones, unless it
    is given. `words` are names to listen for: `Names`, several of those, or a source as `Names` takes it.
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
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        beam: float | None = None,
        max_states: int | None = None,
    ) -> None:
        for kind, name, choices in (("decoder", decoder, DECODERS), ("preset", preset, PRESETS)):
            if name not in choices:
                raise KikitoriError(f'there is no {kind} called "{name}".', f"Choose from: {', '.join(choices)}.")
        self._lm = ExpandedModel(LanguageModel(lm), as_lists(words))
        for slot in self._lm.empty_slots:
            _log.warning("The slot {%s} has no names yet. Give it a list, as in --words %s=names.tsv.", slot, slot)
        self._am = _gaussian_model(am) if decoder == "julius" else load_acoustic_model(am, preset=preset)
        self._punctuates = not isinstance(self._am, GaussianModel) if punctuation is None else punctuation
        given = {"lm_weight": lm_weight, "word_penalty": word_penalty, "beam": beam, "max_states": max_states}
        overrides = {name: value for name, value in given.items() if value is not None}
        settings = SearchSettings.from_preset(self._am.search_settings(preset), overrides)
        model, switching = self._am, Switching.of(self._am, self._lm.model, switch)
        self._make: Callable[[ExpandedModel], Decoder]
        if decoder == "julius" and isinstance(model, GaussianModel):
            start = partial(JuliusDecoder, model, binary=julius, preset=preset, overrides=overrides)
            self._make = lambda lm: SwitchedJulius(start(lm), lm, switching) if switching else start(lm)
        else:
            use = NativeDecoder(model, self._lm, settings, switch=switching.switch if switching else "off").with_model
            self._make = lambda lm: SwitchedSearch(use(lm), switching) if switching else use(lm)
        self._decoder = self._make(self._lm)
        self._other: tuple[tuple[Names, ...], ExpandedModel, Decoder] | None = None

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
        if lm.has_names:
            hypotheses = [replace(own, words=mark_names(own.words, lm)) for own in hypotheses]
        return [replace(own, words=punctuate(own.words)) for own in hypotheses] if self._punctuates else hypotheses

    def lattice(self, audio: Audio, *, rate: int | None = None, words: Words | None = None) -> Lattice:
        """All the word sequences that came close to the best, with the whole recording as one utterance."""
        if not isinstance(decoder := self._listening_for(words)[1], NativeDecoder | SwitchedSearch):
            raise KikitoriError("only the native decoder gives lattices.", "Use that one.")
        return decoder.lattice(samples_of(audio, rate, self._am.sample_rate))

    def _listening_for(self, words: Words | None) -> tuple[ExpandedModel, Decoder]:
        if words is None:
            return self._lm, self._decoder
        lists, other = as_lists(words), self._other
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


def _gaussian_model(name: PathLike | None) -> GaussianModel:
    if name is not None and str(name) not in BUNDLED and isinstance(model := load_acoustic_model(name), GaussianModel):
        return model
    cure = "Give --am the folder of a Julius model, or julius-ptm to download the Julius project's own."
    raise KikitoriError("Julius needs a Gaussian acoustic model.", cure)
