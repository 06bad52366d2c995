"""The paper's detector, after Hirose and Iwano: a discrete HMM for each accent type, which takes a step a mora.

A mora gives two codes: one for the shape of its F0, and one for the step to the next. The HMMs follow one another by a
bigram, and a boundary is where one is entered.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.frontend.pitch import Pitch
from kikitori.prosody.features import MIN_PAUSE, frames_of, gaps_after
from kikitori.prosody.morae import Mora
from kikitori.types import Floats, Ints

_PARTS = {
    "flat": ("first", "second", "high", "last"),
    "head-high": ("first", "second", "low", "last"),
    "mid-high": ("first", "second", "high", "nucleus", "fall", "low", "last"),
}
STATES = [(kind, part) for kind, parts in _PARTS.items() for part in parts]
_IS_FIRST = np.array([part == "first" for _, part in STATES])
# The edges of the bins that quantise F0: its slope and its bend within a mora, and its step to the next.
_SLOPE_BINS = [-0.7, -0.3, -0.08, 0.08, 0.4]
_BEND_BINS = [-0.08, 0.08]
_STEP_BINS = [-1.2, -0.7, -0.4, -0.2, -0.05, 0.1, 0.3, 0.6, 1.0]
# The last code of each kind.
_UNVOICED_CODE = (len(_SLOPE_BINS) + 1) * (len(_BEND_BINS) + 1)
_PAUSE_CODE = len(_STEP_BINS) + 1
_MIN_VOICED_FRAMES = 3
_TRANSITION_PSEUDOCOUNT = 1e-3


@dataclass(frozen=True, slots=True)
class AccentHmm:
    """The HMMs of all accent types, joined into one over `STATES`."""

    transitions: Floats
    """The transition probabilities, of shape (states, states)."""
    shapes: Floats
    """The emission probabilities of the codes for a mora's shape, of shape (states, codes)."""
    steps: Floats
    """The emission probabilities of the codes for the step to the next mora, of shape (states, codes)."""

    @classmethod
    def fit(cls, examples: Iterable[tuple[Ints, Sequence[int]]]) -> "AccentHmm":
        """Estimate the model by counting, from the `mora_codes` of each utterance and the state of each mora."""
        size = len(STATES)
        transitions = np.full((size, size), _TRANSITION_PSEUDOCOUNT)
        shapes = np.ones((size, _UNVOICED_CODE + 1))
        steps = np.ones((size, _PAUSE_CODE + 1))
        for codes, path in examples:
            states = np.array(path)
            np.add.at(transitions, (states[:-1], states[1:]), 1)
            np.add.at(shapes, (states, codes[:, 0]), 1)
            np.add.at(steps, (states, codes[:, 1]), 1)
        return cls(*(counts / counts.sum(axis=1, keepdims=True) for counts in (transitions, shapes, steps)))

    def probabilities(self, morae: Sequence[Mora], pitch: Pitch) -> Floats:
        """Return the posterior probability that a phrase begins at each mora, by the forward-backward algorithm."""
        codes = mora_codes(morae, pitch)
        emissions = (self.shapes[:, codes[:, 0]] * self.steps[:, codes[:, 1]]).T
        emissions[0] *= _IS_FIRST
        can_begin_phrase = np.array([mora.can_begin_phrase for mora in morae[1:]], bool)
        emissions[1:] *= can_begin_phrase[:, None] | ~_IS_FIRST
        forward = emissions.copy()
        backward = np.ones_like(emissions)
        for step in range(1, len(morae)):
            forward[step] *= forward[step - 1] @ self.transitions / forward[step - 1].sum()
            backward[-step - 1] = self.transitions @ (backward[-step] * emissions[-step]) / backward[-step].sum()
        occupancy = forward * backward
        return occupancy @ _IS_FIRST / occupancy.sum(axis=1)


def states_of_phrase(length: int, nucleus: int) -> list[int]:
    """Return the index in `STATES` of each mora of a phrase. A nucleus on the last mora sounds like none."""
    if not 0 < nucleus < length:
        kind = "flat"
    elif nucleus == 1:
        kind = "head-high"
    else:
        kind = "mid-high"
    # Where two parts fall on one mora, the later of these wins.
    special_parts = {1: "second"}
    if kind == "mid-high":
        special_parts[nucleus - 1] = "nucleus"
        special_parts[nucleus] = "fall"
    special_parts[length - 1] = "last"
    special_parts[0] = "first"
    states = []
    for index in range(length):
        level = "high" if kind == "flat" or index < nucleus else "low"
        states.append(STATES.index((kind, special_parts.get(index, level))))
    return states


def mora_codes(morae: Sequence[Mora], pitch: Pitch) -> Ints:
    """Return the codes of each mora's F0 shape and of its step to the next, of shape (morae, 2)."""
    frames = frames_of(morae, pitch, points=9)
    early, middle, late = pitch.contour[frames].reshape(-1, 3, 3).mean(axis=2).T
    slopes = np.digitize(late - early, _SLOPE_BINS)
    bends = np.digitize(middle - (early + late) / 2, _BEND_BINS)
    shapes = slopes * (len(_BEND_BINS) + 1) + bends
    shapes[pitch.is_voiced[frames].sum(axis=1) < _MIN_VOICED_FRAMES] = _UNVOICED_CODE
    levels = (middle + late) / 2
    steps = np.digitize(np.diff(levels, append=0), _STEP_BINS)
    steps[gaps_after(morae) >= MIN_PAUSE] = _PAUSE_CODE
    return np.column_stack([shapes, steps])
