"""A set of Gaussian HMMs, as HTK and Julius define them."""

from dataclasses import dataclass, field

import numpy as np

from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

_LARGEST = 1e12  # so that scores stay within 32 bits


@dataclass(frozen=True, slots=True)
class Gaussian:
    mean: Floats
    variance: Floats


@dataclass(frozen=True, slots=True)
class Mixture:
    """The output distribution of a state. Tied states list the same Gaussians."""

    gaussians: tuple[int, ...]
    weights: Floats


@dataclass(frozen=True, slots=True)
class Hmm:
    states: tuple[int, ...]
    transitions: Floats
    """Probabilities between the entry, the states and the exit."""


@dataclass(slots=True)
class HmmSet:
    features: FeatureSettings
    gaussians: list[Gaussian] = field(default_factory=list)
    states: list[Mixture] = field(default_factory=list)
    hmms: dict[str, Hmm] = field(default_factory=dict)
    state_ids: list[int] = field(default_factory=list)
    """Julius's number for each state, which is its output in a DNN, where that is not its place here."""

    def problem(self) -> str | None:
        """What is wrong with the mixtures, if anything."""
        shape = (self.features.dimensions,)
        if not all(own.mean.shape == own.variance.shape == shape for own in self.gaussians):
            return "a Gaussian has the wrong size"
        means, variances = (np.array([getattr(own, name) for own in self.gaussians]) for name in ("mean", "variance"))
        if not ((np.abs(means) < _LARGEST) & (variances > 1 / _LARGEST) & (variances < np.inf)).all():
            return "a Gaussian has an absurd mean, or a variance that is not positive"
        if not all(state.gaussians and (np.abs(state.weights) < 2).all() for state in self.states):
            return "a state has no Gaussians, or weights that are not probabilities"
        return None
