"""Recognition of audio while it arrives."""

from collections.abc import Callable
from functools import reduce

from kikitori.audio.resample import Chunk, ChunkResampler
from kikitori.engine.live import LiveUtterance
from kikitori.engine.pipeline import Transcriber
from kikitori.engine.recordings import joined
from kikitori.names.name_list import NameSources
from kikitori.storage.files import PathLike
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Floats, Seconds
from kikitori.vad.endpoints import Endpointer
from kikitori.vad.pauses import Piece


class Stream:
    """One source of live audio, from `Recognizer.stream`. It holds no model, and is for one thread at a time.

    >>> stream = Recognizer().stream(rate=16000)  # doctest: +SKIP
    >>> for chunk in chunks:  # doctest: +SKIP
    ...     for utterance in stream.feed(chunk):
    ...         print(utterance.text)
    ...     show(stream.partial().text)
    >>> print(stream.final().text)  # doctest: +SKIP
    """

    def __init__(
        self, choose: Callable[[PathLike | None, NameSources | None], Transcriber], rate: int, pause: Seconds
    ) -> None:
        self._choose, self._transcriber = choose, choose(None, None)
        self._audio = ChunkResampler(rate, self._transcriber.rate)
        self._endpointer = Endpointer(self._transcriber.rate, pause)
        self._utterance = LiveUtterance(self._transcriber)

    @property
    def is_speaking(self) -> bool:
        """Whether an utterance has begun and not yet ended."""
        return self._endpointer.is_speaking

    def feed(self, chunk: Chunk) -> list[Hypothesis]:
        """The utterances that end in this chunk, timed from the start of the stream. One of noise has no words.

        A chunk is any number of samples, or of bytes of 16-bit mono PCM.
        """
        return self._feed(self._audio.convert(chunk))

    def partial(self) -> Hypothesis:
        """The words so far of the utterance under way. Ask at any time: it is the same object until there is news."""
        if self.is_speaking:
            self._utterance.update(self._endpointer.current(), in_trailing_silence=self._endpointer.in_trailing_silence)
        return self._utterance.partial

    def final(self) -> Hypothesis:
        """End the utterance under way, and give its words. The stream may be fed again."""
        ended = self._feed(self._audio.flush())
        if last := self._endpointer.finish():
            ended.append(self._end(last))
        return reduce(joined, ended) if ended else Hypothesis()

    def use(self, *, lm: PathLike | None = None, words: NameSources | None = None) -> None:
        """From the next utterance on, take this model or grammar, and these names. None is the recogniser's own."""
        self._transcriber = self._choose(lm, words)
        if not self.is_speaking:
            self._utterance = LiveUtterance(self._transcriber)

    def _feed(self, samples: Floats) -> list[Hypothesis]:
        return list(map(self._end, list(self._endpointer.feed(samples))))

    def _end(self, piece: Piece) -> Hypothesis:
        utterance, self._utterance = self._utterance, LiveUtterance(self._transcriber)
        return utterance.final(piece)[0]
