"""The two n-grams of a switched model, as files beside the base model and as scorers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kikitori import _native
from kikitori.errors import KikitoriError
from kikitori.lm.formats.arpa import read_arpa, write_arpa
from kikitori.lm.ngram.model import NgramModel
from kikitori.lm.switch.splitting import split
from kikitori.lm.switch.transitions import SIDES, Transitions
from kikitori.storage.cache import Arrays, unpack_json

KIND = "prosody"
ARPA_FILES = tuple(f"{side}.arpa" for side in SIDES)
TRANSITIONS_FILE = "transitions.tsv"
_STRUCTURE_ARRAYS = ("tokens", "first_child")
_VALUE_ARRAYS = ("log_probabilities", "backoffs")


@dataclass(frozen=True, slots=True)
class SwitchScorers:
    """The scorers of a switched model: one for words inside an accent phrase, and one for words that begin one."""

    inside: _native.LanguageModel
    boundary: _native.LanguageModel
    false_alarm_penalty: float
    """The log10 score, at most 0, that a path takes for ignoring a detected boundary."""

    @classmethod
    def from_arrays(cls, base: Arrays, arrays: Arrays) -> "SwitchScorers":
        """Build the scorers from the base model's arrays and those of `compile_sides`."""
        size_and_start = unpack_json(base["size_and_start"])

        def build_scorer(side: str) -> _native.Ngram:
            values = {name: arrays[f"{side} {name}"] for name in _VALUE_ARRAYS}
            return _native.Ngram({**base, **values}, *size_and_start)

        inside, boundary = map(build_scorer, SIDES)
        return cls(inside, boundary, float(arrays["ignoring"][0]))

    def map_scorers(self, wrap: Callable[[_native.LanguageModel], _native.LanguageModel]) -> "SwitchScorers":
        """Return a copy with `wrap` applied to both scorers."""
        return SwitchScorers(wrap(self.inside), wrap(self.boundary), self.false_alarm_penalty)

    def new_switch(self, slack: int) -> _native.Switch:
        """Make a scorer that switches between the two, where a word may start `slack` frames before its boundary.

        It holds the boundaries of one utterance, so each search needs a new one.
        """
        return _native.Switch(self.inside, self.boundary, self.false_alarm_penalty, slack)


def save_sides(folder: Path, base: NgramModel, transitions: Transitions) -> None:
    """Split a base model, and write its two sides and the counts that split it."""
    for name, model in zip(ARPA_FILES, split(base, transitions), strict=True):
        write_arpa(model, folder / name)
    transitions.save(folder / TRANSITIONS_FILE)


def compile_sides(folder: Path, base: Arrays) -> Arrays:
    """Read the values of the two sides. Their n-grams must be the base model's, so that all three share state ids."""
    models = [read_arpa(folder / name) for name in ARPA_FILES]
    arrays: dict[str, np.ndarray] = {}
    for side, file_name, model in zip(SIDES, ARPA_FILES, models, strict=True):
        side_arrays = model.to_arrays()
        has_same_ngrams = all(np.array_equal(side_arrays[name], base[name]) for name in _STRUCTURE_ARRAYS)
        if not has_same_ngrams or list(model.vocabulary) != unpack_json(base["vocabulary"]):
            cure = "Make the same change in all three ARPA files, or train the model again."
            raise KikitoriError("this does not list the same n-grams as lm.arpa.", cure, folder / file_name)
        arrays |= {f"{side} {name}": side_arrays[name] for name in _VALUE_ARRAYS}
    return {**arrays, "ignoring": np.array([_false_alarm_penalty(*models)])}


def _false_alarm_penalty(inside: NgramModel, boundary: NgramModel) -> float:
    """Return the log10 that a typical bigram inside a phrase loses if it is scored as a boundary: 0 for equal sides."""
    level = min(inside.index.order - 1, 1)
    log_joints = inside.log_probabilities[0][inside.index.contexts(level)] + inside.log_probabilities[level]
    differences = boundary.log_probabilities[level] - inside.log_probabilities[level]
    return min(float(np.average(differences, axis=0, weights=10.0**log_joints)), 0)
