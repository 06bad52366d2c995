"""When each mora of some words was said."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.alignment import Pronunciations, TimedPhone, time_phones
from kikitori.errors import KikitoriError
from kikitori.text.phones import VOWELS
from kikitori.types import Seconds

KINDS = ("vowel", "voiced", "voiceless", "long", "N", "q")
"""By how a mora begins, which bends F0 and sets its length. The last three cannot begin a phrase."""
_VOICELESS = frozenset("k ky s sh t ts ch h hy f p py".split())


@dataclass(frozen=True, slots=True)
class Mora:
    word: int
    kind: str
    start: Seconds
    end: Seconds
    frame: int
    """Its first, among the acoustic scores."""

    @property
    def can_begin_phrase(self) -> bool:
        return self.kind in KINDS[:3]


def time_morae(pronunciations: Sequence[Pronunciations], am: AcousticModel, scores: FrameScores) -> list[Mora]:
    """A word with no pronunciation that the model can play has no morae. Nor has audio that is too short for them."""
    pronounceable = [
        [phones for phones in choices if phones and am.topology.has_phones(phones)] for choices in pronunciations
    ]
    if not (numbers := [number for number, choices in enumerate(pronounceable) if choices]):
        return []
    try:
        phones = time_phones(list(filter(None, pronounceable)), am, scores)
    except KikitoriError:
        return []
    morae: list[Mora] = []
    for word, own in groupby(phones, lambda phone: phone.word):
        onset: TimedPhone | None = None
        for phone in own:
            if phone.name[0] in VOWELS or phone.name in ("N", "q"):
                morae += _morae_of(numbers[word], onset, phone, scores)
                onset = None
            else:
                onset = onset or phone
    return morae


def _morae_of(word: int, onset: TimedPhone | None, core: TimedPhone, scores: FrameScores) -> list[Mora]:
    first = (onset or core).first
    start, end = scores.span(first, core.end)
    kind = core.name if core.name in KINDS else KINDS[1 + (onset.name in _VOICELESS) if onset else 0]
    if not core.name.endswith(":"):
        return [Mora(word, kind, start, end, first)]
    middle = (start + end) / 2
    return [Mora(word, kind, start, middle, first), Mora(word, "long", middle, end, (first + core.end) // 2)]
