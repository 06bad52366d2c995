"""Finding where utterances begin and end while audio arrives, by its loudness over that of the last few seconds."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.types import Floats, Seconds
from kikitori.vad.pauses import DIGITAL_SILENCE_DB, LONGEST_PIECE, Piece, quietest_moment

STEP: Seconds = 0.05
DEFAULT_PAUSE: Seconds = 0.6
HEAD: Seconds = 0.5
TAIL: Seconds = 0.3
_MEMORY: Seconds = 3
_MIN_RISE_DB, _SHARE_OF_RANGE = 8, 0.3
_LOUD_STEPS_TO_START = 2


@dataclass(frozen=True, slots=True)
class Utterance(Piece):
    spoken: Seconds
    """How long it is without its margins."""


class Endpointer:
    """How the audio is cut into chunks makes no difference. Without a `pause`, only length and `finish` end speech."""

    def __init__(self, rate: int, pause: Seconds | None) -> None:
        if pause is not None and not STEP <= pause <= 10:
            raise KikitoriError(f"a pause of {pause} seconds cannot end utterances.", f"Give {STEP} to 10.")
        self._rate, self._step = rate, round(STEP * rate)
        self._pause = None if pause is None else round(pause * rate)
        self._tail = min(round(TAIL * rate), self._pause or rate)
        self._levels = deque[float](maxlen=round(_MEMORY / STEP))
        self._waiting: Floats = np.zeros(0, np.float32)
        self._samples: Floats = self._waiting
        self._start = self._loud_steps = 0
        self._onset = self._last_loud = 0  # in `_samples`
        self.is_speaking = False

    @property
    def in_trailing_silence(self) -> bool:
        """Whether `current` is all of the utterance, unless speech goes on."""
        return self.is_speaking and len(self._samples) >= self._last_loud + self._tail

    def current(self) -> Utterance:
        """The utterance so far."""
        return self._until(self._last_loud + self._tail)

    def feed(self, samples: Floats) -> Iterator[Utterance]:
        """Those that end. Read them all."""
        self._waiting = np.concatenate([self._waiting, samples])
        while len(self._waiting) >= self._step:
            step, self._waiting = self._waiting[: self._step], self._waiting[self._step :]
            self._take(step, self._pause is None or self._is_loud(step))
            if not self.is_speaking:
                self._drop(max(len(self._samples) - round((HEAD + STEP) * self._rate), 0))
            elif self._pause and len(self._samples) - self._last_loud >= self._pause:
                yield self._end()
            elif len(self._samples) + self._step > LONGEST_PIECE * self._rate:
                yield self._end() if self.in_trailing_silence else self._cut(quietest_moment(self._samples, self._rate))

    def finish(self) -> Utterance | None:
        """End any utterance here."""
        self._take(self._waiting, self._pause is None and len(self._waiting) > 0)
        utterance, self._waiting = self._end() if self.is_speaking else None, self._waiting[:0]
        self._drop(len(self._samples))
        return utterance

    def _take(self, samples: Floats, is_loud: bool) -> None:
        self._loud_steps = (self._loud_steps + 1) * is_loud
        if not self.is_speaking and is_loud and (self._pause is None or self._loud_steps >= _LOUD_STEPS_TO_START):
            self.is_speaking, self._onset = True, max(len(self._samples) - self._step, 0)
        self._samples = np.concatenate([self._samples, samples])
        if is_loud:
            self._last_loud = len(self._samples)

    def _is_loud(self, step: Floats) -> bool:
        """By the differences between samples, which leave out hum and rumble."""
        self._levels.append(level := 10 * np.log10(np.square(np.diff(step)).mean() + 1e-20))
        if not (sound := sorted(own for own in self._levels if own > DIGITAL_SILENCE_DB)):
            return False
        floor = sound[len(sound) // 10]
        return bool(level > floor + max(_MIN_RISE_DB, _SHARE_OF_RANGE * (sound[-1] - floor)))

    def _until(self, end: int) -> Utterance:
        spoken = (min(end, self._last_loud) - self._onset) / self._rate
        return Utterance(self._start / self._rate, self._samples[:end], spoken)

    def _end(self) -> Utterance:
        self.is_speaking = False
        return self._cut(len(self.current().samples))

    def _cut(self, end: int) -> Utterance:
        utterance = self._until(end)
        self._drop(end)
        return utterance

    def _drop(self, count: int) -> None:
        self._samples, self._start = self._samples[count:], self._start + count
        self._onset, self._last_loud = 0, max(self._last_loud - count, 0)
