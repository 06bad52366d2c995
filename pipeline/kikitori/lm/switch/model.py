"""The two n-grams of a switched model, as files beside the base model and as scorers."""

from collections.abc import Callable, Mapping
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
TRANSITIONS = "transitions.tsv"
_VALUES = ("log_probabilities", "backoffs")


@dataclass(frozen=True, slots=True)
class Sides:
    inside: _native.LanguageModel
    boundary: _native.LanguageModel
    ignoring: float
    """The log10 price of calling a boundary a false alarm."""

    @classmethod
    def from_arrays(cls, base: Arrays, arrays: Arrays) -> "Sides":
        size_and_start = unpack_json(base["size_and_start"])
        inside, boundary = (
            _native.Ngram({**base, **{name: arrays[f"{side} {name}"] for name in _VALUES}}, *size_and_start)
            for side in SIDES
        )
        return cls(inside, boundary, float(arrays["ignoring"][0]))

    def wrapped(self, wrap: Callable[[_native.LanguageModel], _native.LanguageModel]) -> "Sides":
        return Sides(wrap(self.inside), wrap(self.boundary), self.ignoring)

    def new_switch(self, slack: int) -> _native.Switch:
        """It holds the boundaries of one utterance, so each search needs its own."""
        return _native.Switch(self.inside, self.boundary, self.ignoring, slack)


def save_sides(folder: Path, base: NgramModel, transitions: Transitions) -> None:
    for name, model in zip(ARPA_FILES, split(base, transitions), strict=True):
        write_arpa(model, folder / name)
    transitions.save(folder / TRANSITIONS)


def compile_sides(folder: Path, base: Arrays) -> Arrays:
    """Only their values: the n-grams are the base model's, so that all three number their states alike."""
    models, arrays = [read_arpa(folder / name) for name in ARPA_FILES], dict[str, np.ndarray]()
    for side, name, model in zip(SIDES, ARPA_FILES, models, strict=True):
        own: Mapping[str, np.ndarray] = model.to_arrays()
        is_alike = all(np.array_equal(own[key], base[key]) for key in ("tokens", "first_child"))
        if not is_alike or list(model.vocabulary) != unpack_json(base["vocabulary"]):
            cure = "Make the same change in all three ARPA files, or train the model again."
            raise KikitoriError("this does not list the same n-grams as lm.arpa.", cure, folder / name)
        arrays |= {f"{side} {key}": own[key] for key in _VALUES}
    return {**arrays, "ignoring": np.array([_price_of_ignoring(*models)])}


def _price_of_ignoring(inside: NgramModel, boundary: NgramModel) -> float:
    """What a usual step inside a phrase loses if it is scored as a boundary. Between equal models that is nothing."""
    level = min(inside.index.order - 1, 1)
    weights = 10.0 ** (inside.log_probabilities[0][inside.index.contexts(level)] + inside.log_probabilities[level])
    return min(float(np.average(boundary.log_probabilities[level] - inside.log_probabilities[level], 0, weights)), 0)
