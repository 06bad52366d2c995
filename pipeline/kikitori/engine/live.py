"""Partial and final results for one utterance, while it grows."""

from kikitori.audio.repair import remove_dc_offset
from kikitori.engine.pipeline import Transcriber
from kikitori.engine.recordings import delayed
from kikitori.transcript.hypothesis import Hypothesis, Word
from kikitori.types import Seconds
from kikitori.vad.pauses import Piece
from kikitori.vad.voicing import has_voice

_INTERVAL: Seconds = 0.6
# A partial result listens again only to its last seconds, so that its cost does not grow with the utterance.
_LONGEST_WINDOW: Seconds = 3.5
_SHORTEST_WINDOW: Seconds = 2
# A grammar must be heard from its beginning, and so is heard less often as it goes on.
_INTERVAL_FOR_A_SECOND: Seconds = 0.14


class LiveUtterance:
    """The final result is that of the whole utterance, whichever partial ones were asked for."""

    def __init__(self, transcriber: Transcriber, nbest: int = 1, *, may_be_noise: bool = True) -> None:
        self._needs_voice = may_be_noise and transcriber.mistakes_noise
        self._transcriber, self._nbest, self._rate = transcriber, nbest, transcriber.rate
        self._settled: tuple[Word, ...] = ()
        self._anchor = self._heard = 0
        self._final: tuple[int, list[Hypothesis]] = -1, []
        self.partial = Hypothesis(complete=False)

    def update(self, piece: Piece, *, in_trailing_silence: bool) -> bool:
        """Renew `partial` if it is time to. A rest is spent on the final result, to have it ready if speech ends."""
        size, window = len(piece.samples), (len(piece.samples) - self._anchor) / self._rate
        if in_trailing_silence:
            if self._final[0] == size:
                return False
            words = tuple(word for word in self.final(piece)[0].words if word.reading) or self.partial.words
            if self._transcriber.lm:
                self._settled, self._anchor = words, size
        elif size - self._heard >= max(_INTERVAL, _INTERVAL_FOR_A_SECOND * window) * self._rate:
            if self._is_noise(piece):
                self._heard = size
                return False
            start = piece.start + self._anchor / self._rate
            guess = delayed(self._transcriber.guess(remove_dc_offset(piece.samples)[self._anchor :]), start)
            words = self._settled + tuple(word for word in guess.words if word.reading)
            if self._transcriber.lm and window > _LONGEST_WINDOW:
                limit = start + window - _SHORTEST_WINDOW
                self._settled = tuple(word for word in words if word.start < limit)
                later = words[len(self._settled) :]
                cut = later[0].start if later else max([limit, *(word.end for word in words[-1:])])
                self._anchor = round((cut - piece.start) * self._rate)
        else:
            return False
        self.partial, self._heard = Hypothesis(words, complete=False), size
        return True

    def final(self, piece: Piece) -> list[Hypothesis]:
        if self._final[0] != len(piece.samples):
            found = self._transcriber.nbest(
                [] if self._is_noise(piece) else [remove_dc_offset(piece.samples)], self._nbest
            )
            self._final = len(piece.samples), [delayed(own, piece.start) for own in found]
        return self._final[1]

    def _is_noise(self, piece: Piece) -> bool:
        return self._needs_voice and not has_voice(remove_dc_offset(piece.samples), self._rate)
