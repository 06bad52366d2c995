"""A decode session for models that take only whole utterances."""

from collections.abc import Callable, Sequence

import numpy as np

from kikitori.acoustic.model import AcousticModel
from kikitori.audio.repair import remove_dc_offset
from kikitori.decoder.interface import Decoder
from kikitori.decoder.speech import Speech
from kikitori.transcript.hypothesis import Hypothesis, Word, with_offset
from kikitori.types import Floats, Seconds

PARTIAL_INTERVAL: Seconds = 0.6
# A window that grows past the longest is cut back to the shortest, and the words before it are fixed.
_MAX_WINDOW: Seconds = 3.5
_MIN_WINDOW: Seconds = 2
# A window that cannot be cut back is decoded less often as it grows, so that the cost per second stays level.
_MIN_INTERVAL_AS_SHARE_OF_WINDOW = 0.14


class RedecodingSession:
    """A `DecodeSession` that decodes its last few seconds again for each partial result, and all for the final one."""

    def __init__(
        self,
        decoder: Decoder,
        am: AcousticModel,
        decode_partial: Callable[[Speech], Hypothesis],
        *,
        is_grammar: bool = False,
    ) -> None:
        """`decode_partial` should reject nothing. A grammar is always decoded from the start of the utterance."""
        self._decoder = decoder
        self._am = am
        self._decode_partial = decode_partial
        self._can_slide_window = not is_grammar
        self._samples: Floats = np.zeros(0, np.float32)
        self._stable_prefix: tuple[Word, ...] = ()
        # These two are positions in the samples.
        self._window_start = 0
        self._last_partial_end = 0

    def accept_waveform(self, samples: Floats) -> None:
        self._samples = np.concatenate([self._samples, samples])

    def partial(self) -> tuple[Word, ...] | None:
        rate = self._am.sample_rate
        window: Seconds = (len(self._samples) - self._window_start) / rate
        interval = max(PARTIAL_INTERVAL, _MIN_INTERVAL_AS_SHARE_OF_WINDOW * window)
        if len(self._samples) - self._last_partial_end < interval * rate:
            return None
        self._last_partial_end = len(self._samples)

        offset = self._window_start / rate
        speech = Speech(self._am, remove_dc_offset(self._samples)[self._window_start :])
        recent = with_offset(self._decode_partial(speech), offset)
        words = self._stable_prefix + tuple(word for word in recent.words if not word.is_punctuation)
        if self._can_slide_window and window > _MAX_WINDOW:
            self._slide_window(words, offset + window - _MIN_WINDOW)
        return words

    def fix_prefix(self, words: Sequence[Word]) -> None:
        self._last_partial_end = len(self._samples)
        if self._can_slide_window:
            self._stable_prefix = tuple(words)
            self._window_start = len(self._samples)

    def result(self, nbest: int) -> tuple[list[Hypothesis], Speech]:
        speech = Speech(self._am, remove_dc_offset(self._samples))
        return self._decoder.decode(speech, nbest=nbest), speech

    def _slide_window(self, words: tuple[Word, ...], earliest_start: Seconds) -> None:
        """Move the start of the window to the first word boundary from `earliest_start` on."""
        self._stable_prefix = tuple(word for word in words if word.start < earliest_start)
        if later_words := words[len(self._stable_prefix) :]:
            start = later_words[0].start
        else:
            start = max(earliest_start, words[-1].end) if words else earliest_start
        self._window_start = round(start * self._am.sample_rate)
