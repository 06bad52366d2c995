"""The times of the morae of known words, by forced alignment."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.alignment import Pronunciations, TimedPhone, time_phones
from kikitori.errors import KikitoriError
from kikitori.text.phones import VOWELS
from kikitori.types import Seconds

KINDS = ("vowel", "voiced", "voiceless", "long", "N", "q")
"""The kinds of mora, by how it begins, which bends F0 and sets its length. The last three cannot begin a phrase."""
_VOICELESS = frozenset("k ky s sh t ts ch h hy f p py".split())


@dataclass(frozen=True, slots=True)
class Mora:
    """A timed mora."""

    word: int
    """The index of its word."""
    kind: str
    start: Seconds
    end: Seconds
    frame: int
    """The index of its first frame in the acoustic scores."""

    @property
    def can_begin_phrase(self) -> bool:
        return self.kind in KINDS[:3]


def time_morae(pronunciations: Sequence[Pronunciations], am: AcousticModel, scores: FrameScores) -> list[Mora]:
    """Align words with the audio, given the pronunciations that each may have, and return their morae.

    A word has none if the model lacks a phone of each pronunciation. If the audio is too short, there are none at all.
    """
    pronounceable = [
        [phones for phones in choices if phones and am.topology.has_phones(phones)] for choices in pronunciations
    ]
    word_indices = [index for index, choices in enumerate(pronounceable) if choices]
    if not word_indices:
        return []
    try:
        phones = time_phones(list(filter(None, pronounceable)), am, scores)
    except KikitoriError:
        return []
    morae: list[Mora] = []
    for word, word_phones in groupby(phones, lambda phone: phone.word):
        onset: TimedPhone | None = None
        for phone in word_phones:
            if phone.name[0] in VOWELS or phone.name in ("N", "q"):
                morae += _morae_of(word_indices[word], onset, phone, scores)
                onset = None
            else:
                onset = onset or phone
    return morae


def _morae_of(word: int, onset: TimedPhone | None, nucleus: TimedPhone, scores: FrameScores) -> list[Mora]:
    """Return the mora of a syllable, or two of equal length if its vowel is long."""
    first_frame = (onset or nucleus).first
    start, end = scores.span(first_frame, nucleus.end)
    if nucleus.name in ("N", "q"):
        kind = nucleus.name
    elif onset is None:
        kind = "vowel"
    else:
        kind = "voiceless" if onset.name in _VOICELESS else "voiced"
    if not nucleus.name.endswith(":"):
        return [Mora(word, kind, start, end, first_frame)]
    middle = (start + end) / 2
    middle_frame = (first_frame + nucleus.end) // 2
    return [Mora(word, kind, start, middle, first_frame), Mora(word, "long", middle, end, middle_frame)]
