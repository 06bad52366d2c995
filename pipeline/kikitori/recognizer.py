"""The whole flow, from a recording to its words, behind one class."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypeAlias

from kikitori.acoustic.gaussian_model import GaussianModel
from kikitori.acoustic.loading import load_acoustic_model
from kikitori.acoustic.model import PRESETS
from kikitori.arrays import Floats
from kikitori.audio.reading import read_audio, stream_audio, to_model_rate
from kikitori.decoder.hypothesis import Hypothesis
from kikitori.decoder.interface import Decoder
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.recordings import decode_recording
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.files import PathLike
from kikitori.lm.folder import LanguageModel

Audio: TypeAlias = PathLike | Floats
DECODERS = ("native", "julius")


class Recognizer:
    """Loads the models once, and transcribes any number of recordings. Safe to share between threads.

    `am` is a folder, a model file or a published name, and `lm` an LM folder. `julius` names the binary for
    `decoder="julius"`. The last four options override single values of the `preset`; scores and beams are in log10.

    >>> Recognizer(am="julius-ptm", lm="my-lm").transcribe("talk.mp3").text  # doctest: +SKIP
    '京都駅まで行きたいです'
    """

    def __init__(
        self,
        *,
        am: PathLike | None = None,
        lm: PathLike | None = None,
        decoder: str = "native",
        julius: PathLike | None = None,
        preset: str = "default",
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        beam: float | None = None,
        max_states: int | None = None,
    ) -> None:
        for kind, name, choices in (("decoder", decoder, DECODERS), ("preset", preset, PRESETS)):
            if name not in choices:
                raise KikitoriError(f'there is no {kind} called "{name}".', f"Choose from: {', '.join(choices)}.")
        if lm is None:
            raise KikitoriError(
                "no language model was named.", "Make one with `kikitori lm train`, and give it to --lm."
            )
        language_model = LanguageModel(lm)
        self._am = _acoustic_model(am)
        given = {"lm_weight": lm_weight, "word_penalty": word_penalty, "beam": beam, "max_states": max_states}
        overrides = {name: value for name, value in given.items() if value is not None}
        settings = _search_settings(self._am.search_settings(preset), overrides)
        self._decoder: Decoder
        if decoder == "julius":
            from kikitori.decoder.julius import JuliusDecoder

            self._decoder = JuliusDecoder(self._am, language_model, binary=julius, preset=preset, overrides=overrides)
        else:
            self._decoder = NativeDecoder(self._am, language_model, settings)

    def transcribe(self, audio: Audio, *, rate: int | None = None) -> Hypothesis:
        """The best transcript of a file, or of an array of samples at `rate` Hz."""
        return self.nbest(audio, 1, rate=rate)[0]

    def nbest(self, audio: Audio, n: int, *, rate: int | None = None) -> list[Hypothesis]:
        """From one to `n` different transcripts, the best first."""
        if n < 1:
            raise KikitoriError(f"{n} transcripts were asked for.", "Ask for at least 1.")
        model_rate = self._am.sample_rate
        blocks: Iterable[Floats]
        if isinstance(audio, str | os.PathLike):
            blocks = stream_audio(audio, rate=model_rate)
        else:
            blocks = [_samples(audio, rate, model_rate)]
        return decode_recording(self._decoder, blocks, rate=model_rate, nbest=n)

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
        self._am = _acoustic_model(am)

    def align(self, audio: Audio, text: str, *, reading: str = "", rate: int | None = None) -> Hypothesis:
        """Without a `reading` of the whole text in kana, the audio chooses among the readings of each word."""
        from kikitori.decoder.alignment import align

        return align(self._am, _samples(audio, rate, self._am.sample_rate), text, reading=reading)


def _acoustic_model(name: PathLike | None) -> GaussianModel:
    if name is None:
        cure = "Give --am the folder of a Julius model, or julius-ptm to download the Julius project's own."
        raise KikitoriError("no acoustic model was named.", cure)
    return load_acoustic_model(name)


def _search_settings(preset: Mapping[str, float], overrides: Mapping[str, float]) -> SearchSettings:
    values: dict[str, Any] = {**preset, **overrides}
    # The limits on word ends follow those on states, or they would undo a wider search.
    values["word_beam"] *= values["beam"] / preset["beam"]
    values["max_words"] = max(round(preset["max_words"] * values["max_states"] / preset["max_states"]), 5)
    return SearchSettings(**values)


def _samples(audio: Audio, rate: int | None, model_rate: int) -> Floats:
    if isinstance(audio, str | os.PathLike):
        return read_audio(audio, rate=model_rate)
    if rate is None:
        raise KikitoriError("an array of samples came without its rate.", "Add rate=16000, or whatever it is.")
    return to_model_rate(audio, source_rate=rate, rate=model_rate)
