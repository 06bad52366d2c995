"""A whole recording through a decoder, a piece at a time."""

from collections.abc import Iterable
from dataclasses import replace

from kikitori.decoder.interface import Decoder
from kikitori.threads import submit_in_order
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Floats, Seconds
from kikitori.vad.pauses import Piece, split_at_pauses


def decode_recording(
    decoder: Decoder, blocks: Iterable[Floats], *, rate: int, nbest: int, jobs: int = 1
) -> list[Hypothesis]:
    """The best ways of choosing one hypothesis for each piece, timed from the start of the recording."""

    def decode(piece: Piece) -> list[Hypothesis]:
        return [delayed(hypothesis, piece.start) for hypothesis in decoder.decode(piece.samples, nbest=nbest)]

    best, pieces = [Hypothesis()], split_at_pauses(blocks, rate=rate)
    for own in map(decode, pieces) if jobs == 1 else (job.result() for _, job in submit_in_order(decode, pieces, jobs)):
        pairs = [(before, after) for rank, before in enumerate(best, 1) for after in own[: nbest // rank]]
        pairs.sort(key=lambda pair: -pair[0].score - pair[1].score)
        best = [joined(*pair) for pair in pairs[:nbest]]
    # A word can move from the end of one piece to the start of the next, and leave the text as it was.
    by_text: dict[str, Hypothesis] = {}
    for hypothesis in best:
        by_text.setdefault(hypothesis.text, hypothesis)
    return list(by_text.values())


def delayed(hypothesis: Hypothesis, delay: Seconds) -> Hypothesis:
    return replace(hypothesis, words=tuple(replace(word, start=word.start + delay) for word in hypothesis.words))


def joined(before: Hypothesis, after: Hypothesis) -> Hypothesis:
    return Hypothesis(
        before.words + after.words,
        before.acoustic_score + after.acoustic_score,
        before.lm_score + after.lm_score,
        before.complete and after.complete,
        matched=before.matched or after.matched,
        parse=before.parse + after.parse,
    )
