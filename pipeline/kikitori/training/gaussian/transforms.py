"""Moving Gaussians toward a speaker: by shared linear transforms (MLLR), and each by its own frames (MAP)."""

from dataclasses import dataclass, replace

import numpy as np

from kikitori.acoustic.hmm.hmm_set import Gaussian, HmmSet, Mixture
from kikitori.training.gaussian.mixtures import moments, powers_of
from kikitori.types import Flags, Floats, Ints

# Each is a number of frames: as many as the transform of the parent class, or the old value, counts for.
_TRANSFORM_PRIOR, _MEAN_PRIOR, _WEIGHT_PRIOR, _VARIANCE_PRIOR = 1000, 10, 30, 2000
_DEPTH, _MIN_FRAMES = 5, 200


@dataclass(frozen=True, slots=True)
class Evidence:
    sums: Floats
    """For each Gaussian: its share of the frames, of their values, and of their squares."""
    counts: dict[int, Floats]
    """For each state that was heard, the frames of each of its Gaussians."""

    @classmethod
    def from_alignment(cls, model: HmmSet, features: Floats, states: Ints) -> "Evidence":
        (means, variances), powers = _parameters(model), powers_of(features)
        sums, counts, order = np.zeros((len(means), powers.shape[1])), {}, np.argsort(states)
        heard, firsts = np.unique(states[order], return_index=True)
        for state, frames in zip(heard.tolist(), np.split(order, firsts[1:]), strict=True):
            members = list(model.states[state].gaussians)
            own = moments(powers[frames], model.states[state].weights, means[members], variances[members])
            sums[members] += own
            counts[state] = own[:, 0]
        return cls(sums, counts)


def adapted(source: HmmSet, evidence: Evidence, is_silence: Flags, *, method: str, trust: float) -> HmmSet:
    """`is_silence` is by Gaussian. With less `trust` than 1, a Gaussian follows its own frames less."""
    (means, variances), states = _parameters(source), source.states
    counts, (sums, squares) = evidence.sums[:, :1], np.split(evidence.sums[:, 1:], 2, axis=1)
    if method != "map":
        regression = _Regression(means, variances, counts[:, 0], sums)
        means = means.copy()
        for members in filter(len, map(np.flatnonzero, (is_silence, ~is_silence))):
            means[members] = regression.moved(members, means[members], _DEPTH)
        scatter = ((squares - 2 * means * sums + counts * means**2) / variances)[~is_silence].sum(axis=0)
        scale = (scatter + _VARIANCE_PRIOR) / (counts[~is_silence].sum() + _VARIANCE_PRIOR)
        variances = np.where(is_silence[:, None], variances, variances * scale)
    if method != "mllr":
        means = (trust * sums + _MEAN_PRIOR * means) / (trust * counts + _MEAN_PRIOR)
        states = states.copy()
        for state, own in evidence.counts.items():
            weights = trust * own + _WEIGHT_PRIOR * states[state].weights
            states[state] = Mixture(states[state].gaussians, weights / weights.sum())
    return replace(source, gaussians=list(map(Gaussian, means, variances)), states=states)


@dataclass(frozen=True, slots=True)
class _Regression:
    means: Floats
    variances: Floats
    counts: Floats
    sums: Floats

    def moved(self, members: Ints, inherited: Floats, depth: int) -> Floats:
        """The means of a class. Its transform is drawn toward its parent's, so that any amount of speech will do."""
        if self.counts[members].sum() < _MIN_FRAMES:
            return inherited
        means, precisions = self.means[members], 1 / self.variances[members]
        inputs, counts = np.column_stack([np.ones(len(members)), means]), self.counts[members, None]
        weights = (counts + _TRANSFORM_PRIOR / len(members)) * precisions
        targets = inputs.T @ ((self.sums[members] - counts * inherited) * precisions)
        normals = np.array([(inputs.T * own) @ inputs for own in weights.T])
        normals += np.eye(inputs.shape[1]) * (1e-6 * normals + 1e-9)
        moved = inherited + inputs @ np.linalg.solve(normals, targets.T[..., None])[..., 0].T
        if depth and len(members) > 4 * inputs.shape[1]:
            spread = (means - means.mean(axis=0)) * np.sqrt(precisions.mean(axis=0))
            side = spread @ np.linalg.eigh(spread.T @ spread)[1][:, -1] > 0
            for half in filter(np.any, (side, ~side)):
                moved[half] = self.moved(members[half], moved[half], depth - 1)
        return moved


def _parameters(model: HmmSet) -> tuple[Floats, Floats]:
    return np.array([own.mean for own in model.gaussians]), np.array([own.variance for own in model.gaussians])
