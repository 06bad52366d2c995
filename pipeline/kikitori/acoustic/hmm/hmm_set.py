"""A set of Gaussian HMMs, as HTK and Julius define them."""

from dataclasses import dataclass, field

import numpy as np

from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

_MAX_MAGNITUDE = 1e12  # so that scores stay within 32 bits


@dataclass(frozen=True, slots=True)
class Gaussian:
    """A Gaussian with a diagonal covariance."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True, slots=True)
class Mixture:
    """The output distribution of a state. Tied states list the same Gaussians."""

    gaussians: tuple[int, ...]
    """Indices into `HmmSet.gaussians`."""
    weights: Floats


@dataclass(frozen=True, slots=True)
class Hmm:
    """The physical HMM of a phone."""

    states: tuple[int, ...]
    """The emitting states, as indices into `HmmSet.states`."""
    transitions: Floats
    """Probabilities between the entry, the states and the exit."""


@dataclass(slots=True)
class HmmSet:
    """A model's HMMs by name, with the states and Gaussians that they share."""

    features: FeatureSettings
    gaussians: list[Gaussian] = field(default_factory=list)
    states: list[Mixture] = field(default_factory=list)
    hmms: dict[str, Hmm] = field(default_factory=dict)
    state_ids: list[int] = field(default_factory=list)
    """Each state's `<SID>`, which is its output in a DNN. If this is empty, a state's index is its id."""

    def problem(self) -> str | None:
        """Return what is wrong with the mixtures, as a clause of an error message, or None."""
        shape = (self.features.dimensions,)
        if not all(gaussian.mean.shape == gaussian.variance.shape == shape for gaussian in self.gaussians):
            return "a Gaussian has the wrong size"
        means = np.array([gaussian.mean for gaussian in self.gaussians])
        variances = np.array([gaussian.variance for gaussian in self.gaussians])
        if not ((np.abs(means) < _MAX_MAGNITUDE) & (variances > 1 / _MAX_MAGNITUDE) & (variances < np.inf)).all():
            return "a Gaussian has an absurd mean, or a variance that is not positive"
        if not all(state.gaussians and (np.abs(state.weights) < 2).all() for state in self.states):
            return "a state has no Gaussians, or weights that are not probabilities"
        return None
