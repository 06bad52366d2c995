"""MLLR and MAP estimation, which move a model's Gaussians toward a speaker."""

from dataclasses import dataclass, replace

import numpy as np

from kikitori.acoustic.hmm.hmm_set import Gaussian, HmmSet, Mixture
from kikitori.training.gaussian.mixtures import accumulate_stats, frame_stats
from kikitori.types import Flags, Floats, Ints

# Each prior is a number of frames: as many as the transform of the parent class, or the old value, counts for.
_TRANSFORM_PRIOR = 1000
_MEAN_PRIOR = 10
_WEIGHT_PRIOR = 30
_VARIANCE_PRIOR = 2000
# These limit the tree of regression classes.
_MAX_DEPTH = 5
_MIN_CLASS_FRAMES = 200
_MIN_GAUSSIANS_PER_PARAMETER = 4


@dataclass(frozen=True, slots=True)
class AdaptationStats:
    """The sufficient statistics of a speaker's frames under a model."""

    totals: Floats
    """Each Gaussian's occupancy, sum of frames and sum of squares, in the shape (Gaussians, 1 + 2 * dimensions)."""
    state_occupancies: dict[int, Floats]
    """The occupancy of each of a state's Gaussians, for the states that have frames."""

    @classmethod
    def from_alignment(cls, model: HmmSet, features: Floats, states: Ints) -> "AdaptationStats":
        """Accumulate features of shape (frames, dimensions), given the state of each frame."""
        means, variances = _means_and_variances(model)
        stats = frame_stats(features)
        totals = np.zeros((len(means), stats.shape[1]))
        state_occupancies = {}
        order = np.argsort(states)
        seen_states, offsets = np.unique(states[order], return_index=True)
        for state, frames in zip(seen_states.tolist(), np.split(order, offsets[1:]), strict=True):
            mixture = model.states[state]
            members = list(mixture.gaussians)
            state_totals = accumulate_stats(stats[frames], mixture.weights, means[members], variances[members])
            totals[members] += state_totals
            state_occupancies[state] = state_totals[:, 0]
        return cls(totals, state_occupancies)


def adapt_gaussians(source: HmmSet, stats: AdaptationStats, is_silence: Flags, *, method: str, trust: float) -> HmmSet:
    """Return `source` adapted by the `method` "mllr", "map", or "both", which is MLLR and then MAP.

    `is_silence` is by Gaussian. In MAP, each frame counts for `trust` of a frame.
    """
    means, variances = _means_and_variances(source)
    states = source.states
    counts = stats.totals[:, :1]
    sums, squares = np.split(stats.totals[:, 1:], 2, axis=1)
    if method != "map":
        means = _MeanRegression(means, variances, counts[:, 0], sums).transform_all(is_silence)
        # The variances of speech share one diagonal transform. Those of silence stay.
        scatter = ((squares - 2 * means * sums + counts * means**2) / variances)[~is_silence].sum(axis=0)
        scale = (scatter + _VARIANCE_PRIOR) / (counts[~is_silence].sum() + _VARIANCE_PRIOR)
        variances = np.where(is_silence[:, None], variances, variances * scale)
    if method != "mllr":
        means = (trust * sums + _MEAN_PRIOR * means) / (trust * counts + _MEAN_PRIOR)
        states = states.copy()
        for state, occupancies in stats.state_occupancies.items():
            weights = trust * occupancies + _WEIGHT_PRIOR * states[state].weights
            states[state] = Mixture(states[state].gaussians, weights / weights.sum())
    return replace(source, gaussians=list(map(Gaussian, means, variances)), states=states)


@dataclass(frozen=True, slots=True)
class _MeanRegression:
    """MLLR of the means, over a binary tree of regression classes. Each array has a row for each Gaussian."""

    means: Floats
    variances: Floats
    counts: Floats
    sums: Floats

    def transform_all(self, is_silence: Flags) -> Floats:
        """Return all the adapted means. Silence and speech have a tree each."""
        adapted = self.means.copy()
        for is_member in (is_silence, ~is_silence):
            members = np.flatnonzero(is_member)
            if len(members):
                adapted[members] = self._transform_class(members, adapted[members], _MAX_DEPTH)
        return adapted

    def _transform_class(self, members: Ints, parent_means: Floats, depth: int) -> Floats:
        """Return the adapted means of a class, given them as its parent's transform left them.

        The transform is smoothed toward the parent's, so that any amount of speech will do.
        """
        if self.counts[members].sum() < _MIN_CLASS_FRAMES:
            return parent_means
        means = self.means[members]
        precisions = 1 / self.variances[members]
        counts = self.counts[members, None]
        extended_means = np.column_stack([np.ones(len(members)), means])
        parameter_count = extended_means.shape[1]
        # Each dimension is a weighted least-squares problem, for what the parent's transform left unexplained.
        weights = (counts + _TRANSFORM_PRIOR / len(members)) * precisions
        targets = extended_means.T @ ((self.sums[members] - counts * parent_means) * precisions)
        normal_matrices = np.array([(extended_means.T * column) @ extended_means for column in weights.T])
        normal_matrices += np.eye(parameter_count) * (1e-6 * normal_matrices + 1e-9)
        transform = np.linalg.solve(normal_matrices, targets.T[..., None])[..., 0]
        adapted = parent_means + extended_means @ transform.T
        if depth and len(members) > _MIN_GAUSSIANS_PER_PARAMETER * parameter_count:
            side = _split_by_principal_axis(means, precisions)
            for half in (side, ~side):
                if half.any():
                    adapted[half] = self._transform_class(members[half], adapted[half], depth - 1)
        return adapted


def _split_by_principal_axis(means: Floats, precisions: Floats) -> Flags:
    whitened = (means - means.mean(axis=0)) * np.sqrt(precisions.mean(axis=0))
    _, eigenvectors = np.linalg.eigh(whitened.T @ whitened)
    return whitened @ eigenvectors[:, -1] > 0


def _means_and_variances(model: HmmSet) -> tuple[Floats, Floats]:
    means = np.array([gaussian.mean for gaussian in model.gaussians])
    variances = np.array([gaussian.variance for gaussian in model.gaussians])
    return means, variances
