"""The paper's detector, after Hirose and Iwano: a discrete HMM for each accent type, which takes a step a mora.

A mora gives two codes: one for the shape of its F0, and one for the step to the next. The HMMs follow one another by a
bigram, and a boundary is where one is entered.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.frontend.pitch import Pitch
from kikitori.prosody.features import PAUSE, frames_of, gaps_after
from kikitori.prosody.morae import Mora
from kikitori.types import Floats, Ints

_PARTS = {
    "flat": ("first", "second", "high", "last"),
    "head-high": ("first", "second", "low", "last"),
    "mid-high": ("first", "second", "high", "nucleus", "fall", "low", "last"),
}
STATES = [(kind, part) for kind, parts in _PARTS.items() for part in parts]
_IS_FIRST = np.array([part == "first" for _, part in STATES])
_SLOPES, _BENDS = [-0.7, -0.3, -0.08, 0.08, 0.4], [-0.08, 0.08]
_STEPS = [-1.2, -0.7, -0.4, -0.2, -0.05, 0.1, 0.3, 0.6, 1.0]
_UNVOICED, _BEFORE_A_PAUSE = (len(_SLOPES) + 1) * (len(_BENDS) + 1), len(_STEPS) + 1
_MIN_VOICED_FRAMES = 3


@dataclass(frozen=True, slots=True)
class AccentHmm:
    transitions: Floats
    shapes: Floats
    """The probability of each code in each state, as is `steps`."""
    steps: Floats

    @classmethod
    def fit(cls, examples: Iterable[tuple[Ints, Sequence[int]]]) -> "AccentHmm":
        """From the codes of each utterance, and the state of each of its morae."""
        size = len(STATES)
        counts = np.full((size, size), 1e-3), np.ones((size, _UNVOICED + 1)), np.ones((size, _BEFORE_A_PAUSE + 1))
        for codes, path in examples:
            states = np.array(path)
            np.add.at(counts[0], (states[:-1], states[1:]), 1)
            np.add.at(counts[1], (states, codes[:, 0]), 1)
            np.add.at(counts[2], (states, codes[:, 1]), 1)
        return cls(*(own / own.sum(axis=1, keepdims=True) for own in counts))

    def probabilities(self, morae: Sequence[Mora], pitch: Pitch) -> Floats:
        """That a phrase begins at each mora, by the forward-backward algorithm."""
        codes = mora_codes(morae, pitch)
        emissions = (self.shapes[:, codes[:, 0]] * self.steps[:, codes[:, 1]]).T
        emissions[0] *= _IS_FIRST
        emissions[1:] *= np.array([mora.can_begin_phrase for mora in morae[1:]], bool)[:, None] | ~_IS_FIRST
        forward, backward = emissions.copy(), np.ones_like(emissions)
        for at in range(1, len(morae)):
            forward[at] *= forward[at - 1] @ self.transitions / forward[at - 1].sum()
            backward[-at - 1] = self.transitions @ (backward[-at] * emissions[-at]) / backward[-at].sum()
        joint = forward * backward
        return joint @ _IS_FIRST / joint.sum(axis=1)


def states_of_phrase(length: int, nucleus: int) -> list[int]:
    """A nucleus on the last mora is heard as none."""
    kind = "flat" if not 0 < nucleus < length else "head-high" if nucleus == 1 else "mid-high"
    parts = ["high" if kind == "flat" or at < nucleus else "low" for at in range(length)]
    places = [(1, "second"), *([(nucleus - 1, "nucleus"), (nucleus, "fall")] if kind == "mid-high" else [])]
    for at, part in [*places, (length - 1, "last"), (0, "first")]:
        if at < length:
            parts[at] = part
    return [STATES.index((kind, part)) for part in parts]


def mora_codes(morae: Sequence[Mora], pitch: Pitch) -> Ints:
    frames = frames_of(morae, pitch, points=9)
    early, middle, late = pitch.contour[frames].reshape(-1, 3, 3).mean(axis=2).T
    shapes = np.digitize(late - early, _SLOPES) * (len(_BENDS) + 1) + np.digitize(middle - (early + late) / 2, _BENDS)
    shapes[pitch.is_voiced[frames].sum(axis=1) < _MIN_VOICED_FRAMES] = _UNVOICED
    levels = (middle + late) / 2
    steps = np.digitize(np.diff(levels, append=0), _STEPS)
    steps[gaps_after(morae) >= PAUSE] = _BEFORE_A_PAUSE
    return np.column_stack([shapes, steps])
