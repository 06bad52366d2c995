"""The recogniser behind the server: when it listens, and what it tells all clients. It runs in one thread."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from kikitori.audio.resample import Chunk, ChunkResampler
from kikitori.engine.live import LiveUtterance
from kikitori.engine.pipeline import Transcriber
from kikitori.errors import KikitoriError
from kikitori.julius.grammar import JuliusGrammar
from kikitori.julius.server.grammars import GrammarSet
from kikitori.julius.server.messages import Layout, Sentence, error, frame_count, input_status, tag
from kikitori.julius.server.sentences import dictated, ends_of, in_grammar
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Floats, Seconds
from kikitori.vad.endpoints import Endpointer, Utterance

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ServerOptions:
    pause: Seconds | None = None
    """What ends an utterance. Without one, only its source does."""
    margins: Seconds = 0.7
    """What Julius would have kept around the speech, and counts in its length."""
    shortest: Seconds = 0
    longest: Seconds = float("inf")
    nbest: int = 1
    has_partials: bool = False
    layout: Layout = field(default_factory=Layout)


class Engine:
    def __init__(self, language: Transcriber | GrammarSet, rate: int, habits: ServerOptions) -> None:
        self.grammars = language if isinstance(language, GrammarSet) else None
        self._language, self._rate, self._habits = language, rate, habits
        self._ends = ends_of(language.lm.model) if isinstance(language, Transcriber) and language.lm else None
        self.say: Callable[[str], object] = lambda message: None
        self.on_switch: Callable[[bool], object] = lambda is_online: None
        self.is_active = self.is_enabled = True
        self.is_online = self._has_source = self.has_clients = self._has_changes = False
        self.on_change = "PAUSE"
        """What a change of grammars does to an utterance, or to the wait for one."""
        self._utterance: LiveUtterance | None = None
        self._members: Mapping[int, JuliusGrammar] = {}  # those that were active when it began
        self._is_speaking = self._is_file = False
        self._audio, self._endpointer = ChunkResampler(rate, rate), Endpointer(rate, habits.pause)

    @property
    def is_ready(self) -> bool:
        has_language = not self.grammars or bool(self.grammars.held)
        return self.is_active and self.is_enabled and self.has_clients and has_language

    def on_connect(self, tell: Callable[[str], object]) -> None:
        """The first client starts it afresh, as with Julius. A later one is told where things stand."""
        if not self.has_clients:
            self.has_clients = self.is_active = True
            self.apply_pending()
        elif self.is_online:
            tell(tag("STARTPROC"))
            tell(input_status("STARTREC" if self._is_speaking else "LISTEN"))

    def on_last_disconnect(self) -> None:
        self.has_clients = False
        self.abandon()
        self.apply_pending()

    def open_source(self, rate: int, *, is_file: bool = False) -> None:
        self._audio, self._has_source = ChunkResampler(rate, self._rate), True
        self._is_file = is_file and self._habits.pause is None
        self.apply_pending(again=True)

    def note_change(self) -> None:
        self._has_changes = True
        if self.on_change == "TERMINATE":
            self.abandon()
        if self.on_change != "WAIT":
            self.apply_pending(again=True)

    def accept_waveform(self, chunk: Chunk, *, is_behind: bool = False) -> None:
        if not self.is_online:
            return
        self._feed(self._audio.convert(chunk))
        if self._utterance and not is_behind:
            self._guarded(self._look_ahead)

    def end_segment(self, *, is_last: bool = False) -> None:
        """After the last of a source, it does not say that it listens."""
        self._feed(self._audio.flush())
        if utterance := self._endpointer.finish():
            self._end(utterance, listens_on=not is_last)

    def abandon(self) -> None:
        """Drop any utterance that is under way."""
        self._endpointer.finish()
        if self._is_speaking:
            self._is_speaking, self._utterance = False, None
            self.say(tag("ENDRECOG"))
            self.say(tag("REJECTED", REASON="input terminated by request"))

    def apply_pending(self, *, again: bool = False) -> None:
        """Between utterances, do what has been asked for. With `again`, say that it listens even if it did."""
        if self._is_speaking:
            return
        if self.grammars and self._has_changes and self.is_active:
            self._has_changes = False
            self.grammars.update()
        if self.grammars and not self.grammars.held:
            self.is_active = False
        if self.is_online != (is_online := self.is_ready and self._has_source):
            self.is_online, again = is_online, True
            self._endpointer.finish()
            self.say(tag("STARTPROC" if is_online else "STOPPROC"))
            self.on_switch(is_online)
        if is_online and again:
            self.say(input_status("LISTEN"))

    def _feed(self, samples: Floats) -> None:
        for utterance in list(self._endpointer.feed(samples)):
            if self.is_online:
                self._end(utterance)
        if self._endpointer.is_speaking:
            self._begin()

    def _begin(self) -> None:
        if not self._is_speaking:
            own = self._language
            transcriber = own.transcriber if isinstance(own, GrammarSet) else own
            self._members = own.active if isinstance(own, GrammarSet) else {}
            self._is_speaking, nbest, is_cut = True, self._habits.nbest, self._habits.pause is not None
            self._utterance = LiveUtterance(transcriber, nbest, may_be_noise=is_cut) if transcriber else None
            self.say(input_status("STARTREC"))
            if not self._is_file:
                self.say(tag("STARTRECOG"))

    def _look_ahead(self) -> None:
        piece, in_trailing_silence = (
            self._endpointer.current(),
            self._habits.pause is not None and self._endpointer.in_trailing_silence,
        )
        shows = self._habits.has_partials and self._habits.layout.has_first_pass
        if (
            self._utterance
            and (shows or in_trailing_silence)
            and self._utterance.update(piece, in_trailing_silence=in_trailing_silence)
            and shows
        ):
            sentence = self._sentence(self._utterance.partial, piece.start, 0)
            if sentence and sentence.hypothesis.words:
                frame = frame_count(len(piece.samples) / self._rate)
                self.say(self._habits.layout.first_pass(sentence, frame=frame))

    def _end(self, piece: Utterance, *, listens_on: bool = True) -> None:
        self._begin()
        habits, frames, sentences = self._habits, frame_count(len(piece.samples) / self._rate), list[Sentence]()
        length = piece.spoken + (0 if habits.pause is None else habits.margins)
        size = tag("INPUTPARAM", FRAMES=frames, MSEC=10 * frames)
        for message in (input_status("ENDREC"), *([size, tag("STARTRECOG")] if self._is_file else [])):
            self.say(message)

        def recognise() -> None:
            found = self._utterance.final(piece) if self._utterance else []
            sentences.extend(filter(None, (self._sentence(h, piece.start, max(frames, 1)) for h in found if h.words)))

        if habits.shortest <= length <= habits.longest:
            self._guarded(recognise)
            result = habits.layout.result(sentences) if sentences else tag("RECOGFAIL")
        else:
            result = tag("REJECTED", REASON=f"too {'short' if length < habits.shortest else 'long'} input")
        first = [habits.layout.first_pass(sentences[0])] if sentences and habits.layout.has_first_pass else []
        for message in (*first, tag("ENDRECOG"), *([] if self._is_file else [size]), result):
            self.say(message)
        self._is_speaking, self._utterance = False, None
        self.apply_pending(again=listens_on)

    def _sentence(self, hypothesis: Hypothesis, start: Seconds, frames: int) -> Sentence | None:
        if self._ends:
            return dictated(hypothesis, start, frames, self._ends)
        return in_grammar(hypothesis, start, frames, self._members)

    def _guarded(self, work: Callable[[], None]) -> None:
        """A client's grammar may be too ambiguous to follow."""
        try:
            work()
        except KikitoriError as problem:
            self._utterance = None
            _log.warning("%s", problem)
            self.say(error("GRAMMAR", problem.cause))
