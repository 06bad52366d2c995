"""Detected boundaries, carried over to the words of a known transcript."""

from collections.abc import Sequence
from itertools import pairwise

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.lm.corpus.vocabulary import other_pronunciations
from kikitori.prosody.detection import Candidate
from kikitori.prosody.labels import Joint
from kikitori.prosody.morae import Mora, time_morae
from kikitori.text.accent import MarkedText
from kikitori.text.phones import kana_to_phones
from kikitori.text.tokenizer import spoken_sentences
from kikitori.types import Seconds

TOLERANCE: Seconds = 0.04


def align_morae(text: str, am: AcousticModel, scores: FrameScores) -> list[Mora]:
    """The audio chooses among each word's readings."""
    words = (word for sentence in spoken_sentences(text) for word in sentence)
    choices = ([kana_to_phones(word.reading), *other_pronunciations(word)] for word in words)
    return time_morae([list(dict.fromkeys(own)) for own in choices], am, scores)


def mark_transcript(text: str, morae: Sequence[Mora], candidates: Sequence[Candidate], within: Seconds) -> MarkedText:
    """Each candidate goes to the nearest joint of two words, if that is `within` reach. Others are lost."""
    sentences = spoken_sentences(text)
    joints = {b.word: Joint(a.end, b.start) for a, b in pairwise(morae) if a.word != b.word}
    boundaries = [0.0] * sum(map(len, sentences))
    for own in candidates if joints else ():
        distance, word = min((max(j.end - own.start, own.end - j.start, 0), word) for word, j in joints.items())
        if distance <= within + 1e-6:
            boundaries[word] = max(boundaries[word], own.probability)
    return MarkedText(sentences, boundaries)
