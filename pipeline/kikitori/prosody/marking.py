"""Detected boundaries, carried over to the words of a known transcript."""

from collections.abc import Sequence
from itertools import pairwise

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.lm.corpus.vocabulary import other_pronunciations
from kikitori.prosody.detection import Candidate
from kikitori.prosody.labels import Junction
from kikitori.prosody.morae import Mora, time_morae
from kikitori.text.accent import MarkedText
from kikitori.text.phones import kana_to_phones
from kikitori.text.tokenizer import spoken_sentences
from kikitori.types import Seconds

TOLERANCE: Seconds = 0.04
_ROUNDING_ERROR = 1e-6


def align_morae(text: str, am: AcousticModel, scores: FrameScores) -> list[Mora]:
    """Time the morae of a transcript by forced alignment. The audio chooses among each word's readings."""
    words = (word for sentence in spoken_sentences(text) for word in sentence)
    variants = ([kana_to_phones(word.reading), *other_pronunciations(word)] for word in words)
    return time_morae([list(dict.fromkeys(pronunciations)) for pronunciations in variants], am, scores)


def mark_transcript(text: str, morae: Sequence[Mora], candidates: Sequence[Candidate], within: Seconds) -> MarkedText:
    """Move each candidate to the nearest junction of two words, if that is `within` reach. The others are lost."""
    sentences = spoken_sentences(text)
    joint_before_word = {
        after.word: Junction(before.end, after.start) for before, after in pairwise(morae) if before.word != after.word
    }
    boundaries = [0.0] * sum(map(len, sentences))
    if joint_before_word:
        for candidate in candidates:
            distance, word = min((_distance(candidate, joint), word) for word, joint in joint_before_word.items())
            if distance <= within + _ROUNDING_ERROR:
                boundaries[word] = max(boundaries[word], candidate.probability)
    return MarkedText(sentences, boundaries)


def _distance(candidate: Candidate, joint: Junction) -> Seconds:
    """Return the time between the two, either of which may be a pause. It is 0 where they overlap."""
    return max(joint.end - candidate.start, candidate.end - joint.start, 0)
