"""A set of Gaussian HMMs, as HTK and Julius define them."""

from dataclasses import dataclass, field

from kikitori.arrays import Floats
from kikitori.frontend.settings import FeatureSettings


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
