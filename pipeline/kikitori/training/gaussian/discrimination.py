"""Maximum mutual information: each Gaussian moves toward its own frames, and away from those that it steals.

The rivals of the alignment are all paths through a bigram of the tied states, so no lattice is needed.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.sparse import coo_array, csr_array

from kikitori.arrays import Floats, Ints
from kikitori.threads import each
from kikitori.training.gaussian.mixtures import Mixtures, powers_of, shares_of

_CHUNK, _CHUNKS_AT_ONCE, _MOST_FRAMES = 120, 32, 1_200_000
_ACOUSTIC_SCALE, _BOOST = 0.12, 0.1
_LEAK, _LEAST_CHANCE = 1e-6, 0.02
# A Gaussian's old self weighs so many times the frames that it stole, and so many frames more.
_CAUTION, _PRIOR_FRAMES = 2, 30


def discriminate(
    mixtures: Mixtures, features: Floats, states: Ints, phones: Ints, rng: Generator, jobs: int
) -> Mixtures:
    """One step, on a sample of the frames. `states` is by frame, with -1 for none, and `phones` by state."""
    chunks = np.arange(len(states) // _CHUNK * _CHUNK).reshape(-1, _CHUNK)
    chunks = rng.permutation(chunks[(states[chunks] >= 0).all(axis=1)])[: _MOST_FRAMES // _CHUNK]
    if not len(chunks):
        return mixtures
    bigram, everything = _Bigram(states, len(phones)), np.arange(len(phones))
    boosts = np.float32(_BOOST) * (np.arange(phones.max() + 1)[:, None] != phones)

    def compare(first: int) -> tuple[Ints, Ints, Floats]:
        frames = chunks[first : first + _CHUNKS_AT_ONCE].T.ravel()
        scores = mixtures.scores(features[frames], everything)
        scores -= scores.max(axis=1, keepdims=True)
        scores *= np.float32(_ACOUSTIC_SCALE * np.log(10))
        scores += boosts[phones[states[frames]]]
        likelihoods = np.exp(np.maximum(scores, -20, out=scores), out=scores).reshape(_CHUNK, -1, len(phones))
        chances = bigram.posteriors(likelihoods).reshape(len(frames), -1)
        right = chances[np.arange(len(frames)), states[frames]]
        chances[np.arange(len(frames)), states[frames]] = 0
        rows, rivals = np.divmod(np.flatnonzero(chances > _LEAST_CHANCE * (1.1 - right[:, None])), len(phones))
        stolen = chances[rows, rivals]
        lost = np.bincount(rows, stolen, len(frames)).astype(np.float32)
        return np.append(frames[rows], frames), np.append(rivals, states[frames]), np.append(-stolen, lost)

    found = each(compare, range(0, len(chunks), _CHUNKS_AT_ONCE), "Comparing", jobs)
    frames, owners, weights = map(np.concatenate, zip(*found, strict=True))
    by_state = coo_array((weights, (owners, frames)), (len(phones), len(states))).tocsr()

    def update(state: int) -> Mixtures:
        own = slice(*by_state.indptr[state : state + 2])
        return _updated(mixtures[state], features[by_state.indices[own]], by_state.data[own])

    return Mixtures.joined(each(update, range(len(phones)), "Fitting", jobs))


class _Bigram:
    def __init__(self, states: Ints, count: int) -> None:
        steps = np.flatnonzero((states[:-1] != states[1:]) & (np.minimum(states[:-1], states[1:]) >= 0))
        pairs = csr_array((np.ones(len(steps)), (states[steps], states[steps + 1])), (count, count))
        visits = np.maximum(pairs.sum(axis=1), 1)
        loops = csr_array((np.ones(count), (np.arange(count), np.arange(count))))
        self._backward = csr_array(pairs.multiply(1 / visits[:, None]) + loops, dtype=np.float32)
        self._forward, self._anywhere = self._backward.T.tocsr(), (visits / visits.sum()).astype(np.float32)[:, None]

    def posteriors(self, likelihoods: Floats) -> Floats:
        """Both are by time, chunk and state. A path may leak to any state, as it must where two clips meet."""
        likelihoods = np.ascontiguousarray(likelihoods.swapaxes(1, 2))
        chances, ahead, behind = np.empty_like(likelihoods), self._anywhere, np.ones_like(likelihoods[0])
        for own, likelihood in zip(chances, likelihoods, strict=True):
            np.multiply(ahead, likelihood, out=own)
            own /= own.sum(axis=0)
            ahead = self._forward @ own + _LEAK * self._anywhere
        for own, likelihood in zip(chances[::-1], likelihoods[::-1], strict=True):
            own *= behind
            own /= own.sum(axis=0)
            behind *= likelihood
            behind /= (self._anywhere * behind).sum(axis=0)
            behind = self._backward @ behind + _LEAK
        return np.ascontiguousarray(chances.swapaxes(1, 2))


def _updated(old: Mixtures, frames: Floats, weights: Floats) -> Mixtures:
    """Extended Baum-Welch. A frame's weight is below 0 where this state stole it."""
    powers = powers_of(frames)
    shares = shares_of(powers, old.weights, old.means, old.variances) * weights
    sums, inertia = (shares @ powers).astype(np.float64), _PRIOR_FRAMES - _CAUTION * shares.clip(max=0).sum(axis=1)
    before = np.hstack([np.ones((len(sums), 1)), old.means, old.variances + old.means**2])
    while True:
        after = sums + inertia[:, None] * before
        means, squares = np.split(after[:, 1:] / after[:, :1], 2, axis=1)
        if not (is_rash := (squares - means**2 < old.variances / 2).any(axis=1)).any():
            return replace(old, means=means, variances=squares - means**2)
        inertia[is_rash] *= 2
