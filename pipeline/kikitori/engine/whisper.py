"""Which Whisper decoder a pipeline rescores with, and whether it may write."""

import logging
from functools import cached_property
from typing import TYPE_CHECKING

from kikitori.acoustic.model import AcousticModel
from kikitori.acoustic.whisper.ctc_model import CtcModel
from kikitori.decoder.rescoring import Rescorer
from kikitori.engine.config import NO_RESCORER, RecognizerConfig
from kikitori.errors import KikitoriError
from kikitori.names.biased_model import BiasedLm

if TYPE_CHECKING:
    from kikitori.acoustic.whisper.decoder import WhisperDecoder
    from kikitori.decoder.whisper_rescorer import Encode

_log = logging.getLogger(__name__)


class WhisperChoice:
    """Loads the decoder that a config calls for, once, when a pipeline first needs it."""

    def __init__(self, config: RecognizerConfig, am: AcousticModel) -> None:
        self._config = config
        self._am = am

    def rescorers(self, lm: BiasedLm | None) -> list[Rescorer]:
        """Return the rescorer for a language model, or for a grammar if `lm` is None. There may be none.

        Unasked, the decoder writes only beside the general model: a user's model or grammar says what may be written.
        """
        config = self._config
        am = self._am
        if config.rescorer == NO_RESCORER:
            return []
        may_write = lm is not None and isinstance(am, CtcModel)
        if config.rescorer is None:
            if not (isinstance(am, CtcModel) and am.keeps_encoder_output):
                return []
            may_write = lm is not None and lm.model.is_general and am.has_padding
            if not may_write and config.preset != "accurate":
                return []
        if self._decoder is None:
            return []

        from kikitori.decoder.whisper_rescorer import WHISPER_PRESETS, WhisperRescorer
        from kikitori.decoder.whisper_writer import WhisperWriter

        decoder, encode = self._decoder
        writer = WhisperWriter(decoder, am, lm) if may_write and lm and isinstance(am, CtcModel) else None
        return [WhisperRescorer(decoder, encode, WHISPER_PRESETS[config.preset], lm, writer)]

    @cached_property
    def _decoder(self) -> "tuple[WhisperDecoder, Encode] | None":
        """The decoder and the source of its input, or None if the default can do without one that cannot be had."""
        from kikitori.acoustic.whisper.decoder import WhisperDecoder
        from kikitori.acoustic.whisper.download import decoder_arrays

        am = self._am
        assert isinstance(am, CtcModel)
        try:
            arrays = decoder_arrays(am.whisper)
        except KikitoriError as error:
            if self._config.preset == "accurate":
                raise
            message = "Going on without Whisper's decoder, which would make fewer errors in talk: %s %s"
            _log.warning(message, error.cause, "`kikitori am get` fetches it.")
            return None
        return WhisperDecoder(arrays, am.whisper.depth), lambda speech: am.decoder_input(speech.scores)
