"""Gaussian mixtures, one for each state: fitting them by splitting, and scoring frames with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kikitori import _native
from kikitori.acoustic.hmm.gaussian_model import density_rows
from kikitori.types import Floats, Ints

_SPLIT, _ITERATIONS = 0.2, 3
# A Gaussian's variance is drawn toward that of its state, as if by so many frames.
_PRIOR_FRAMES = 20
_MIN_FRAMES = 10


@dataclass(frozen=True)
class Mixtures:
    sizes: Ints
    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def joined(cls, parts: Sequence["Mixtures"]) -> "Mixtures":
        return cls(*(np.concatenate([getattr(own, name) for own in parts]) for name in cls.__match_args__))

    @cached_property
    def firsts(self) -> Ints:
        return np.append(0, np.cumsum(self.sizes))

    @cached_property
    def _rows(self) -> Floats:
        return density_rows(self.means, self.variances)

    def __getitem__(self, state: int) -> "Mixtures":
        own = slice(self.firsts[state], self.firsts[state + 1])
        return Mixtures(self.sizes[state : state + 1], self.weights[own], self.means[own], self.variances[own])

    def scores(self, features: Floats, states: Ints) -> Floats:
        """The log10 likelihood of each frame in each of these states."""
        firsts = np.append(0, np.cumsum(sizes := self.sizes[states]))
        chosen = np.repeat(self.firsts[states] - firsts[:-1], sizes) + np.arange(firsts[-1])
        arrays = {"gaussians": self._rows[chosen], "weights": self.weights[chosen].astype(np.float32)}
        arrays |= {"first_gaussian": firsts.astype(np.uint32), "first_state": np.arange(len(firsts), dtype=np.uint32)}
        scores = np.empty((len(features), len(states)), np.float32)
        _native.GaussianScorer(arrays, features.shape[1]).score(features.astype(np.float32), scores)
        return scores


def powers_of(frames: Floats) -> Floats:
    """1, each feature, and its square."""
    frames = frames.astype(np.float32)
    return np.column_stack([np.ones(len(frames), np.float32), frames, frames * frames])


def shares_of(powers: Floats, weights: Floats, means: Floats, variances: Floats) -> Floats:
    """Of each Gaussian of a mixture in each frame."""
    shares = density_rows(means, variances) @ powers.T + np.log2(np.maximum(weights, 1e-30), dtype=np.float32)[:, None]
    shares = np.exp2(np.maximum(shares - shares.max(axis=0), -60))
    return shares / shares.sum(axis=0)


def moments(powers: Floats, weights: Floats, means: Floats, variances: Floats) -> Floats:
    """For each Gaussian, the sums of the powers of the frames, each by its share."""
    return (shares_of(powers, weights, means, variances) @ powers).astype(np.float64)


def fit_mixture(frames: Floats, start: Mixtures | None, size: int, floor: Floats) -> Mixtures:
    """By expectation and maximisation, splitting the heaviest Gaussians until there are `size`, if the frames allow."""
    powers, width = powers_of(frames), frames.shape[1]
    mean, square = np.split(powers[:, 1:].mean(axis=0, dtype=np.float64), 2)
    variance = np.maximum(square - mean**2, floor)
    weights: Floats = np.ones(1)
    means, variances = mean[None], variance[None]
    if start and size > 1:
        weights, means, variances = start.weights, start.means, start.variances
    for _ in range((-(-size // len(weights)) - 1).bit_length() or size > 1):
        split = np.argsort(-weights)[: max(size - len(weights), 0)]
        step = _SPLIT * np.sqrt(variances[split])
        weights, means, variances = (np.concatenate([own, own[split]]) for own in (weights, means, variances))
        for half, sign in ((split, 1), (np.arange(len(weights) - len(split), len(weights)), -1)):
            weights[half] /= 2
            means[half] += sign * step
        for _ in range(_ITERATIONS):
            sums = moments(powers, weights, means, variances)
            sums = sums[sums[:, 0] >= min(_MIN_FRAMES, sums[:, 0].max())]
            counts = sums[:, :1]
            weights, means = counts[:, 0] / counts.sum(), sums[:, 1 : 1 + width] / counts
            scatter = sums[:, 1 + width :] - counts * means**2
            variances = np.maximum((scatter + _PRIOR_FRAMES * variance) / (counts + _PRIOR_FRAMES), floor)
    return Mixtures(np.array([len(weights)]), weights, means, variances)
