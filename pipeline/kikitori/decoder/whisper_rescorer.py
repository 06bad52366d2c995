"""Attention rescoring with Whisper's decoder."""

from collections.abc import Sequence

from kikitori.acoustic.whisper.decoder import WhisperDecoder
from kikitori.acoustic.whisper.download import WhisperSpec, decoder_arrays
from kikitori.decoder.rescoring import add_score
from kikitori.decoder.speech import Speech
from kikitori.text.token import COMMA
from kikitori.transcript.hypothesis import Hypothesis

_NAME = "whisper"
_WEIGHT = 0.8


class WhisperRescorer:
    """A `Rescorer` that adds the decoder's log probability of each text, given the encoder's output."""

    candidates = 30

    def __init__(self, whisper: WhisperSpec) -> None:
        self._decoder = WhisperDecoder(decoder_arrays(whisper), whisper.depth)

    def rescore(self, hypotheses: Sequence[Hypothesis], speech: Speech, nbest: int) -> Sequence[Hypothesis]:
        encoder_output = speech.scores.encoder_output
        if encoder_output is None or len(hypotheses) == 1:
            return hypotheses
        texts = [hypothesis.text.replace(COMMA.text, "") for hypothesis in hypotheses]
        scores: dict[str, float] = speech.memo[_NAME]
        if new_texts := [text for text in texts if text not in scores]:
            log_probabilities = self._decoder.log_probabilities(encoder_output, new_texts)
            scores.update(zip(new_texts, log_probabilities.tolist(), strict=True))
        return [
            add_score(hypothesis, _NAME, scores[text], weight=_WEIGHT, is_acoustic=True)
            for hypothesis, text in zip(hypotheses, texts, strict=True)
        ]
