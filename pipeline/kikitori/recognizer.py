"""The whole flow, from a recording to its words, behind one class."""

from collections.abc import Callable, Sequence
from os import PathLike as OsPathLike
from typing import Self, TypeAlias

from kikitori.acoustic.loading import load_acoustic_model
from kikitori.audio.io import Audio, audio_blocks, load_samples
from kikitori.decoder.interface import LatticeMaker
from kikitori.decoder.lattice import Lattice
from kikitori.engine.build import check_choices, check_use, load_language, warn_of_empty_slots
from kikitori.engine.pipeline import Transcriber
from kikitori.engine.stream import Stream
from kikitori.errors import KikitoriError
from kikitori.julius.jconf.config import set_up
from kikitori.julius.jconf.options import SERVING, Jconf
from kikitori.names.name_list import Names, NameSources, as_lists
from kikitori.storage.files import PathLike
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Seconds
from kikitori.vad.endpoints import DEFAULT_PAUSE

Progress: TypeAlias = Callable[[float], object]


class Recognizer:
    """Loads the models once, and transcribes any number of recordings. Safe to share between threads.

    `am` is a folder, a model file or a name, and `lm` an LM folder or a grammar; without them, the bundled models are
    used. `julius` names the binary for `decoder="julius"`. Unless `punctuation` is given, it is on only for a neural
    model without a grammar. `words` are names to listen for: `Names`, several of those, or a source as `Names` takes
    it. With a grammar, a `strictness` above 1 rejects more speech, and 0 always gives the nearest sentence.
    `switch` is "off", "hard", "soft" or "joint", for a language model of the kind "prosody".
    `jconf` is one or more of Julius's configuration files, which choose what the other options leave open.
    The last four options override single values of the `preset`; scores and beams are in log10.

    >>> Recognizer().transcribe("talk.mp3").text  # doctest: +SKIP
    '京都駅まで行きたいです。'
    """

    def __init__(
        self,
        *,
        am: PathLike | None = None,
        lm: PathLike | None = None,
        words: NameSources | None = None,
        decoder: str = "native",
        julius: PathLike | None = None,
        preset: str = "default",
        punctuation: bool | None = None,
        switch: str | None = None,
        strictness: float | None = None,
        jconf: PathLike | Sequence[PathLike] = (),
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        beam: float | None = None,
        max_states: int | None = None,
    ) -> None:
        check_choices(decoder, preset)
        given = {"lm_weight": lm_weight, "word_penalty": word_penalty, "beam": beam, "max_states": max_states}
        self._assembly, language, _ = set_up(
            Jconf([jconf] if isinstance(jconf, str | OsPathLike) else jconf),
            am=am,
            lm=lm,
            overrides={name: value for name, value in given.items() if value is not None},
            unused=SERVING.keys() - {"-input", "-filelist"},
            preset=preset,
            decoder=decoder,
            julius=julius,
            punctuation=punctuation,
        )
        check_use(language, lists := as_lists(words), switch, strictness)
        self._am, self._strictness = self._assembly.am, strictness
        self._transcribers = self._assembly.transcribers(language, switch=switch, strictness=strictness)
        self._own = self._transcribers(lists)
        self._other: tuple[tuple[Names, ...], Transcriber] | None = None
        warn_of_empty_slots(self._own)

    def transcribe(
        self,
        audio: Audio,
        *,
        rate: int | None = None,
        words: NameSources | None = None,
        channel: int | None = None,
        jobs: int = 1,
        progress: Progress | None = None,
    ) -> Hypothesis:
        """The best transcript of a file, or of an array of samples at `rate` Hz.

        `words` take the place of the recogniser's own, for this once. Channels are mixed, unless one is chosen, from 1.
        The pieces of a long recording are shared among `jobs` threads. `progress` is told, now and then, how much of a
        file has been read, from 0 to 1.
        """
        return self.nbest(audio, 1, rate=rate, words=words, channel=channel, jobs=jobs, progress=progress)[0]

    def nbest(
        self,
        audio: Audio,
        n: int,
        *,
        rate: int | None = None,
        words: NameSources | None = None,
        channel: int | None = None,
        jobs: int = 1,
        progress: Progress | None = None,
    ) -> list[Hypothesis]:
        """From one to `n` different transcripts, the best first."""
        if n < 1 or jobs < 1:
            raise KikitoriError(f"{n} transcripts were asked for, from {jobs} jobs.", "Ask for at least 1 of each.")
        blocks = audio_blocks(audio, rate, self._am.sample_rate, progress, channel)
        return self._listening_for(words).nbest(blocks, n, jobs)

    def stream(self, *, rate: int = 16000, words: NameSources | None = None, pause: Seconds = DEFAULT_PAUSE) -> Stream:
        """For live audio at `rate` Hz, in which a `pause` ends an utterance. Any number share this one's models."""
        stream = Stream(self._transcriber_for, rate, pause)
        stream.use(words=words)
        return stream

    def lattice(self, audio: Audio, *, rate: int | None = None, words: NameSources | None = None) -> Lattice:
        """All the word sequences that came close to the best, with the whole recording as one utterance."""
        if not isinstance(decoder := self._listening_for(words).decoder, LatticeMaker):
            raise KikitoriError("only the native decoder gives lattices.", "Use that one.")
        return decoder.lattice(load_samples(audio, rate, self._am.sample_rate))

    def _listening_for(self, words: NameSources | None) -> Transcriber:
        if words is None:
            return self._own
        lists, other = as_lists(words), self._other
        if other is None or other[0] != lists:
            self._other = other = lists, self._transcribers(lists)
        return other[1]

    def _transcriber_for(self, lm: PathLike | None, words: NameSources | None) -> Transcriber:
        if lm is None:
            return self._listening_for(words)
        return self._assembly.transcribers(load_language(lm), strictness=self._strictness)(as_lists(words))

    def close(self) -> None:
        """End Julius's processes now. Otherwise they end with this object, or with the program."""
        self._own.decoder.close()
        if self._other:
            self._other[1].decoder.close()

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

        return align(self._am, load_samples(audio, rate, self._am.sample_rate), text, reading=reading)
