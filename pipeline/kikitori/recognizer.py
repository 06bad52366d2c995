"""The whole flow, from a recording to its words, behind one class."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Self, TypeAlias

from kikitori.acoustic.gaussian_model import GaussianModel
from kikitori.acoustic.loading import BUNDLED, load_acoustic_model
from kikitori.acoustic.model import PRESETS
from kikitori.arrays import Floats
from kikitori.audio.reading import read_audio, stream_audio, to_model_rate
from kikitori.decoder.hypothesis import Hypothesis
from kikitori.decoder.interface import Decoder
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.punctuation import punctuate
from kikitori.decoder.recordings import decode_recording
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.files import PathLike
from kikitori.lm.folder import LanguageModel

Audio: TypeAlias = PathLike | Floats
Progress: TypeAlias = Callable[[float], object]
DECODERS = ("native", "julius")


class Recognizer:
    """Loads the models once, and transcribes any number of recordings. Safe to share between threads.

    `am` is a folder, a model file or a name, and `lm` an LM folder; without them, the bundled models are used. `julius`
    names the binary for `decoder="julius"`. `punctuation` is on for neural models and off for Gaussian ones, unless it
    is given. The last four options override single values of the `preset`; scores and beams are in log10.

    >>> Recognizer().transcribe("talk.mp3").text  # doctest: +SKIP
    '京都駅まで行きたいです。'
    """

    def __init__(
        self,
        *,
        am: PathLike | None = None,
        lm: PathLike | None = None,
        decoder: str = "native",
        julius: PathLike | None = None,
        preset: str = "default",
        punctuation: bool | None = None,
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        beam: float | None = None,
        max_states: int | None = None,
    ) -> None:
        for kind, name, choices in (("decoder", decoder, DECODERS), ("preset", preset, PRESETS)):
            if name not in choices:
                raise KikitoriError(f'there is no {kind} called "{name}".', f"Choose from: {', '.join(choices)}.")
        language_model = LanguageModel(lm)
        self._am = _gaussian_model(am) if decoder == "julius" else load_acoustic_model(am, preset=preset)
        self._punctuates = not isinstance(self._am, GaussianModel) if punctuation is None else punctuation
        given = {"lm_weight": lm_weight, "word_penalty": word_penalty, "beam": beam, "max_states": max_states}
        overrides = {name: value for name, value in given.items() if value is not None}
        settings = SearchSettings.from_preset(self._am.search_settings(preset), overrides)
        self._decoder: Decoder
        if decoder == "julius" and isinstance(self._am, GaussianModel):
            from kikitori.decoder.julius import JuliusDecoder

            self._decoder = JuliusDecoder(self._am, language_model, binary=julius, preset=preset, overrides=overrides)
        else:
            self._decoder = NativeDecoder(self._am, language_model, settings)

    def transcribe(
        self, audio: Audio, *, rate: int | None = None, jobs: int = 1, progress: Progress | None = None
    ) -> Hypothesis:
        """The best transcript of a file, or of an array of samples at `rate` Hz.

        The pieces of a long recording are shared among `jobs` threads. `progress` is told, now and then, how much of a
        file has been read, from 0 to 1.
        """
        return self.nbest(audio, 1, rate=rate, jobs=jobs, progress=progress)[0]

    def nbest(
        self, audio: Audio, n: int, *, rate: int | None = None, jobs: int = 1, progress: Progress | None = None
    ) -> list[Hypothesis]:
        """From one to `n` different transcripts, the best first."""
        if n < 1 or jobs < 1:
            raise KikitoriError(f"{n} transcripts were asked for, from {jobs} jobs.", "Ask for at least 1 of each.")
        model_rate = self._am.sample_rate
        blocks: Iterable[Floats]
        if isinstance(audio, str | os.PathLike):
            blocks = stream_audio(audio, rate=model_rate, progress=progress)
        else:
            blocks = [_samples(audio, rate, model_rate)]
        hypotheses = decode_recording(self._decoder, blocks, rate=model_rate, nbest=n, jobs=jobs)
        return [replace(own, words=punctuate(own.words)) for own in hypotheses] if self._punctuates else hypotheses

    def lattice(self, audio: Audio, *, rate: int | None = None) -> Lattice:
        """All the word sequences that came close to the best, with the whole recording as one utterance."""
        if not isinstance(self._decoder, NativeDecoder):
            raise KikitoriError("only the native decoder gives lattices.", "Use that one.")
        return self._decoder.lattice(_samples(audio, rate, self._am.sample_rate))

    def close(self) -> None:
        """End Julius's processes now. Otherwise they end with this object, or with the program."""
        self._decoder.close()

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

        return align(self._am, _samples(audio, rate, self._am.sample_rate), text, reading=reading)


def _gaussian_model(name: PathLike | None) -> GaussianModel:
    if name is not None and str(name) not in BUNDLED and isinstance(model := load_acoustic_model(name), GaussianModel):
        return model
    cure = "Give --am the folder of a Julius model, or julius-ptm to download the Julius project's own."
    raise KikitoriError("Julius needs a Gaussian acoustic model.", cure)


def _samples(audio: Audio, rate: int | None, model_rate: int) -> Floats:
    if isinstance(audio, str | os.PathLike):
        return read_audio(audio, rate=model_rate)
    if rate is None:
        raise KikitoriError("an array of samples came without its rate.", "Add rate=16000, or whatever it is.")
    return to_model_rate(audio, source_rate=rate, rate=model_rate)
