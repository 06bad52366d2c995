"""The boundaries of one utterance, from its F0 and the words of a first pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.errors import KikitoriError
from kikitori.frontend.pitch import FRAME, Pitch
from kikitori.lm.switch.transitions import DETECTORS
from kikitori.prosody.accent_hmm import AccentHmm
from kikitori.prosody.features import PAUSE, gaps_after
from kikitori.prosody.morae import Mora, time_morae
from kikitori.prosody.network import PhraseNetwork
from kikitori.prosody.wording import WordingModel
from kikitori.storage.bundled import BUNDLED_FOLDER
from kikitori.text.phones import kana_to_phones
from kikitori.text.token import Token
from kikitori.transcript.hypothesis import Word
from kikitori.types import Flags, Floats, Seconds

BUNDLED = BUNDLED_FOLDER / "prosody/detectors.npz"
LIKELY = 0.5
_WORTH_KEEPING = 0.05
# A first pass may join two words in one.
_LOG_ODDS_INSIDE_A_WORD = -7.0
# F0 is found in about two thirds of ordinary speech, and in a few frames of a whisper.
_MIN_VOICED_SHARE = 0.15


@dataclass(frozen=True, slots=True)
class Candidate:
    """A joint of two morae that is likelier to be a boundary than its neighbours."""

    end: Seconds
    """Of the mora before it. This differs from `start`, that of the mora after it, at a pause."""
    start: Seconds
    frame: int
    probability: float

    @property
    def time(self) -> Seconds:
        return (self.end + self.start) / 2


@dataclass(frozen=True, slots=True)
class Detectors:
    hmm: AccentHmm
    network: PhraseNetwork
    wording: WordingModel

    def probabilities(self, detector: str, words: Sequence[Token], morae: Sequence[Mora], pitch: Pitch) -> Floats:
        """That a phrase begins at each mora. "pauses" is a baseline, which finds nothing else."""
        if detector in ("hmm", "pauses"):
            found = self.hmm.probabilities(morae, pitch) if detector == "hmm" else np.zeros(len(morae))
        else:
            log_odds = self.network.log_odds(morae, pitch)
            if detector == "combined":
                log_odds = log_odds + log_odds_by_wording(self.wording, words, morae)
            found = np.where([mora.can_begin_phrase for mora in morae], 0.5 + 0.5 * np.tanh(log_odds / 2), 0)
        return np.where(follows_pause(morae), 1, found)


def find_candidates(
    detector: str, heard: Sequence[Word], pitch: Pitch, am: AcousticModel, scores: FrameScores
) -> list[Candidate]:
    """In order of time. A single word has none, and nor has speech without a voice."""
    words = [Token(word.text, word.pos, word.reading) for word in heard if word.reading]
    if len(words) < 2 or not is_voiced(heard, pitch):
        return []
    if not (morae := time_morae([[kana_to_phones(word.reading)] for word in words], am, scores)):
        return []
    found, is_pause = bundled_detectors().probabilities(detector, words, morae, pitch), follows_pause(morae)
    found[0] = 0
    is_peak = is_pause | ((found > np.append(0, found[:-1])) & (found >= np.append(found[1:], 0)))
    return [
        Candidate(morae[at - 1].end, morae[at].start, morae[at].frame, float(found[at]))
        for at in np.flatnonzero(is_peak & (found >= _WORTH_KEEPING))
    ]


def is_voiced(words: Sequence[Word], pitch: Pitch) -> bool:
    frames = [pitch.is_voiced[round(word.start / FRAME) : round(word.end / FRAME)] for word in words]
    return sum(own.sum() for own in frames) > _MIN_VOICED_SHARE * sum(map(len, frames))


def follows_pause(morae: Sequence[Mora]) -> Flags:
    """The silence of a ッ is none, and nor is a sound that is held inside a word."""
    may_pause = [mora.kind != "q" and after.word != mora.word for mora, after in pairwise(morae)]
    return np.append(False, (gaps_after(morae)[:-1] >= PAUSE) & np.array(may_pause, bool))


def log_odds_by_wording(model: WordingModel, words: Sequence[Token], morae: Sequence[Mora]) -> Floats:
    numbers = np.array([mora.word for mora in morae])
    return np.where(np.diff(numbers, prepend=-1) > 0, model.log_odds(words)[numbers], _LOG_ODDS_INSIDE_A_WORD)


def check_detector(name: str) -> str:
    if name not in DETECTORS:
        raise KikitoriError(f'there is no detector called "{name}".', f"Choose from: {', '.join(DETECTORS)}.")
    return name


@cache
def bundled_detectors() -> Detectors:
    with np.load(BUNDLED, allow_pickle=False) as stored:

        def arrays(model: str) -> dict[str, Floats]:
            return {name.split()[1]: stored[name].astype(np.float32) for name in stored if name.startswith(model)}

        return Detectors(
            AccentHmm(**arrays("hmm")), PhraseNetwork(**arrays("network")), WordingModel(**arrays("wording"))
        )
