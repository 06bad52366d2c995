"""Which Whisper decoder a pipeline rescores with, and whether it may write."""

import logging
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from kikitori.acoustic.model import AcousticModel
from kikitori.acoustic.whisper.ctc_model import CtcModel
from kikitori.acoustic.whisper.download import decoder_arrays
from kikitori.audio.io import load_samples
from kikitori.decoder.rescoring import Rescorer
from kikitori.engine.config import NO_RESCORER, RecognizerConfig
from kikitori.errors import KikitoriError
from kikitori.frontend.log_mel import RATE
from kikitori.names.biased_model import BiasedLm

if TYPE_CHECKING:
    from kikitori.acoustic.whisper.decoder import WhisperDecoder
    from kikitori.acoustic.whisper.padding import WeightedRows
    from kikitori.decoder.speech import Speech
    from kikitori.decoder.whisper_rescorer import Encode

# An HMM's scores are on a larger scale than a CTC head's, and its LM weight says by how much. This is not tuned.
_HMM_WEIGHT_PER_LM_WEIGHT = 0.5
# The decoder knows nothing of the task behind a user's LM, and is less reliable beside a head without stored padding.
_WEIGHT_BESIDE_A_USERS_MODEL = 0.8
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
        options = WHISPER_PRESETS[config.preset]
        if not isinstance(am, CtcModel):
            lm_weight = am.search_settings(config.preset)["lm_weight"]
            options = replace(options, weight=_HMM_WEIGHT_PER_LM_WEIGHT * lm_weight)
        elif writer is None:
            options = replace(options, weight=_WEIGHT_BESIDE_A_USERS_MODEL)
        return [WhisperRescorer(decoder, encode, options, lm, writer)]

    @cached_property
    def _decoder(self) -> "tuple[WhisperDecoder, Encode] | None":
        """The decoder and the source of its input, or None if the default can do without one that cannot be had."""
        name = self._config.rescorer
        am = self._am
        if name is None:
            assert isinstance(am, CtcModel)
            return _shared_decoder(am) if self._config.preset == "accurate" else _optional_decoder(am)

        from kikitori.acoustic.whisper.model import load_whisper, pinned_spec

        if isinstance(am, CtcModel) and am.keeps_encoder_output and am.has_padding and pinned_spec(name) == am.whisper:
            return _shared_decoder(am)
        model = load_whisper(name)

        def encode(speech: "Speech") -> "WeightedRows | None":
            samples = speech.samples
            return model.encode(samples if am.sample_rate == RATE else load_samples(samples, am.sample_rate, RATE))

        return model.decoder, encode


def _shared_decoder(am: CtcModel, *, fails_fast: bool = False) -> "tuple[WhisperDecoder, Encode]":
    """Load the decoder of the acoustic model's own Whisper, which needs no second pass of an encoder."""
    from kikitori.acoustic.whisper.decoder import WhisperDecoder

    decoder = WhisperDecoder(decoder_arrays(am.whisper, fails_fast=fails_fast), am.whisper.depth)
    return decoder, lambda speech: am.decoder_input(speech.scores)


def _optional_decoder(am: CtcModel) -> "tuple[WhisperDecoder, Encode] | None":
    try:
        return _shared_decoder(am, fails_fast=True)
    except KikitoriError as error:
        _log.warning(
            "Going on without Whisper's decoder, since %s With a download of %d MB, it would make fewer errors in "
            "talk. `kikitori am get` fetches it, and `--rescorer none` does without it.",
            error.cause,
            am.whisper.megabytes,
        )
        return None
