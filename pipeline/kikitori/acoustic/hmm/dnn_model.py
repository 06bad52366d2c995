"""Julius's hybrid models, in which a network of sigmoid layers scores the states of the HMMs."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.acoustic.hmm.dnnconf import DnnConf
from kikitori.acoustic.hmm.model import HmmModel, ModelFiles, compile_hmms, read_hmm_set
from kikitori.errors import KikitoriError
from kikitori.frontend.features import compute_features, normalized_width
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.cache import Arrays, cached_arrays
from kikitori.types import Floats

_DICTATION_KIT_WEIGHTS = (14.0, 0.0)  # the LM weight and the word penalty
_SIGMOID_LIMIT = 8
_CACHE_VERSION = 2


class DnnModel(HmmModel):
    """A hybrid DNN-HMM model, as a `.dnnconf` describes it."""

    frames_at_once = 256

    def __init__(self, files: ModelFiles, conf: DnnConf) -> None:
        super().__init__(files, cached_arrays("dnn", files.paths, lambda: _compile(files), version=_CACHE_VERSION))
        if self.topology.column_count != conf.outputs:
            states = f"{files.definitions.name} has {self.topology.column_count:,} states"
            cause = f"the network has {conf.outputs:,} outputs, and {states}."
            raise KikitoriError(cause, "Put the HMMs that belong to it beside its weights.", conf.path)
        self.conf = conf
        self.features = conf.features
        self.context = conf.context
        self.weights = _DICTATION_KIT_WEIGHTS
        *self._hidden_layers, self._output_layer = conf.layers()
        self._log_priors = conf.log_priors()
        self._means, self._variances = conf.statistics()

    def extract_features(self, samples: Floats) -> Floats:
        """Compute features, with the network's global CMVN in place of the utterance's, where it has one."""
        kind = self.features.kind if self._means is None else self.features.kind.replace("_Z", "")
        per_utterance = self.features.normalize_variance and self._variances is None
        features = compute_features(samples, replace(self.features, kind=kind, normalize_variance=per_utterance))
        if self._means is not None:
            width = normalized_width(self.features)
            features[:, :width] -= self._means[:width]
        return features if self._variances is None else features / np.sqrt(self._variances)

    def score_features(self, features: Floats) -> Floats:
        """Return log10 posteriors less log10 priors, with a row for each window of `context` frames."""
        windows = sliding_window_view(features, self.context, axis=0)
        hidden = windows.swapaxes(1, 2).reshape(len(windows), -1)
        for weights, biases in self._hidden_layers:
            hidden = _sigmoid(hidden @ weights.T + biases)
        weights, biases = self._output_layer
        logits = hidden @ weights.T + biases
        logits -= logits.max(axis=1, keepdims=True)
        logits -= np.log(np.exp(logits).sum(axis=1, keepdims=True))
        return logits / np.float32(np.log(10)) - self._log_priors


def _sigmoid(values: Floats) -> Floats:
    return 1 / (1 + np.exp(-values.clip(-_SIGMOID_LIMIT, _SIGMOID_LIMIT)))


def _compile(files: ModelFiles) -> Arrays:
    model = read_hmm_set(files.definitions, FeatureSettings())  # the file's features are dummies, as its Gaussians are
    columns = dict(enumerate(model.state_ids or range(len(model.states))))
    return compile_hmms(model, files, columns)
