"""Gaussian models in HTK's and Julius's formats, compiled for the native scorer."""

import copy
from collections import defaultdict

import numpy as np

from kikitori import _native
from kikitori.acoustic.hmm.gaussian_folder import read_metadata
from kikitori.acoustic.hmm.hmm_set import HmmSet
from kikitori.acoustic.hmm.model import HmmModel, ModelFiles, compile_hmms, damaged, read_hmm_set
from kikitori.errors import KikitoriError
from kikitori.storage.cache import Arrays, cached_arrays
from kikitori.types import Floats

_MIN_WEIGHT = 1e-12
_CACHE_VERSION = 2


class GaussianModel(HmmModel):
    """A monophone, tied-mixture (PTM) or triphone model."""

    def __init__(self, files: ModelFiles) -> None:
        super().__init__(
            files, cached_arrays("gaussians", files.paths, lambda: _compile(files), version=_CACHE_VERSION)
        )
        if files.metadata:
            stated, self.weights = read_metadata(files.metadata)
            if (stated.kind, stated.dimensions) != (self.features.kind, self.features.dimensions):
                kinds = (f"{own.dimensions}-dimensional {own.kind}" for own in (stated, self.features))
                cause = "this is the wrong front end: it makes {} features, and the model takes {}.".format(*kinds)
                raise KikitoriError(cause, "Put back the file that came with the model.", files.metadata)
            self.features = stated
        elif self.features.is_lpc:
            cause = "this model of LPC cepstra does not say their order, window and warp."
            raise KikitoriError(cause, "Put its model.toml beside it.", files.definitions)
        self._scorer = _native.GaussianScorer(self._arrays, self.features.dimensions)

    def with_gaussians(self, model: HmmSet) -> "GaussianModel":
        """`model` is this one with other means, variances and weights."""
        other = copy.copy(self)
        other._scorer = _native.GaussianScorer(compile_mixtures(model)[0], self.features.dimensions)
        return other

    def score_features(self, features: Floats, *, lanes: int = 16) -> Floats:
        """With vectors of at most `lanes` floats."""
        scores = np.empty((len(features), self.topology.column_count), np.float32)
        self._scorer.score(features, scores, lanes)
        return scores


def density_rows(means: Floats, variances: Floats) -> Floats:
    """For each Gaussian, the factors of 1, x and x squared in the log2 of its density."""
    constants = -0.5 * (np.log(2 * np.pi * variances) + means**2 / variances).sum(axis=1)
    return (np.column_stack([constants, means / variances, -0.5 / variances]) / np.log(2)).astype(np.float32)


def compile_mixtures(model: HmmSet) -> tuple[Arrays, dict[int, int]]:
    """The scorer's arrays, and the column of each state. States that share their Gaussians become neighbours."""
    codebooks = defaultdict(list)
    for index, state in enumerate(model.states):
        codebooks[state.gaussians].append(index)
    states = [state for members in codebooks.values() for state in members]
    gaussians = [model.gaussians[index] for codebook in codebooks for index in codebook]
    arrays = {
        "gaussians": density_rows(np.array([g.mean for g in gaussians]), np.array([g.variance for g in gaussians])),
        "first_gaussian": np.cumsum([0, *map(len, codebooks)], dtype=np.uint32),
        "first_state": np.cumsum([0, *map(len, codebooks.values())], dtype=np.uint32),
        "weights": np.maximum(np.concatenate([model.states[s].weights for s in states]), _MIN_WEIGHT).astype("f4"),
    }
    return arrays, {state: column for column, state in enumerate(states)}


def _compile(files: ModelFiles) -> Arrays:
    if problem := (model := read_hmm_set(files.definitions)).problem():
        raise damaged(problem, files.definitions)
    mixtures, columns = compile_mixtures(model)
    return {**mixtures, **compile_hmms(model, files, columns)}
