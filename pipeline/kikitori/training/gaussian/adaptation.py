"""Speaker adaptation of a Gaussian model, ours or Julius's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kikitori.acoustic.hmm.gaussian_folder import save_gaussians
from kikitori.acoustic.hmm.gaussian_model import GaussianModel, compile_mixtures
from kikitori.acoustic.hmm.model import read_hmm_set
from kikitori.acoustic.hmm.triphones import split_context
from kikitori.audio.io import read_audio
from kikitori.errors import KikitoriError
from kikitori.text.phones import SILENCES
from kikitori.threads import map_in_threads
from kikitori.training.clips import Clip, warn_of_misfits
from kikitori.training.gaussian.graphs import PhoneGraph
from kikitori.training.gaussian.misfits import alignment_loss, find_misfits
from kikitori.training.gaussian.transforms import AdaptationStats, adapt_gaussians
from kikitori.types import Floats, Ints

_ROUNDS = 3
_MISFIT_ROUND = 1  # the first in which the model has learned the voice
_UNSUPERVISED_TRUST = 0.3


class GaussianAdapter:
    """An adapter of `source` to one speaker, by rounds of forced alignment and MLLR or MAP."""

    def __init__(self, source: GaussianModel, jobs: int) -> None:
        self.model = source
        """The latest model, for recognising clips that have no transcript."""
        self._jobs = jobs
        self._features: dict[str, Floats] = {}  # by the clip's fingerprint
        self._source = self._hmms = replace(read_hmm_set(source.files.definitions), features=source.features)
        _, column_of_state = compile_mixtures(self._source)
        self._state_of_column = np.array(list(column_of_state))
        silences = {source.topology.name_of(phone) for phone in SILENCES}
        silence_states = {
            state
            for name, hmm in self._source.hmms.items()
            if split_context(name)[1] in silences
            for state in hmm.states
        }
        silence_gaussians = [index for state in silence_states for index in self._source.states[state].gaussians]
        self._is_silence_column = np.isin(self._state_of_column, list(silence_states))
        self._is_silence_gaussian = np.isin(np.arange(len(self._source.gaussians)), silence_gaussians)

    def adapt(self, clips: Sequence[Clip], method: str, *, is_unsupervised: bool) -> list[Clip]:
        """Adapt to `clips` by the `method` "mllr", "map" or "both", and return the clips that were used.

        Each call starts from the source, with the alignments of the latest model. `is_unsupervised` says that most
        transcripts are the recogniser's.
        """
        kept = list(clips)
        trust = _UNSUPERVISED_TRUST if is_unsupervised else 1
        for round_index in range(_ROUNDS):
            results = map_in_threads(self._align, kept, "Aligning", self._jobs)
            losses = np.array([loss for _, loss in results])
            misfits = find_misfits(losses) if round_index == _MISFIT_ROUND and not is_unsupervised else np.isinf(losses)
            if not is_unsupervised:
                warn_of_misfits([clip for clip, is_misfit in zip(kept, misfits, strict=True) if is_misfit])
            usable = np.flatnonzero(~misfits).tolist()
            if len(usable) < len(kept) / 2:
                cure = "Check that each text is in the row of its own audio."
                raise KikitoriError("most clips do not say their text.", cure)
            kept = [kept[index] for index in usable]
            states = np.concatenate([results[index][0] for index in usable])
            features = np.concatenate([self._features[clip.fingerprint] for clip in kept])
            stats = AdaptationStats.from_alignment(self._hmms, features, states)
            # MAP fits the alignment that it is given too closely to improve on it, so it waits for the last round.
            step = method if round_index == _ROUNDS - 1 or method == "map" else "mllr"
            self._hmms = adapt_gaussians(self._source, stats, self._is_silence_gaussian, method=step, trust=trust)
            self.model = self.model.with_gaussians(self._hmms)
        return kept

    def save(self, folder: Path, metadata: Mapping[str, Any]) -> None:
        """Write the adapted model's folder. `metadata` records how it was made."""
        save_gaussians(folder, self._hmms, self.model.logical_names(), self.model.weights, {"adaptation": metadata})

    def _align(self, clip: Clip) -> tuple[Ints, float]:
        """Return the state of each frame, and the `alignment_loss`, which is infinite if no path exists."""
        topology = self.model.topology
        if clip.fingerprint not in self._features:
            samples = read_audio(clip.utterance.audio, rate=self.model.sample_rate)
            self._features[clip.fingerprint] = self.model.analyse(samples)["features"]
        pronunciations = [list(filter(topology.has_phones, choices)) for choices in clip.pronunciations]
        if not all(pronunciations):
            return np.zeros(0, int), np.inf
        graph = PhoneGraph.from_words(pronunciations, topology.find)
        in_context = topology.arrays["unit_in_context"].reshape((len(topology.phones),) * 3)
        # A unit is its number of states, its offset into the columns, and its offset into the transitions.
        all_units = topology.arrays["units"].view(np.uint32).reshape(-1, 3)
        node_units = all_units[in_context[*graph.contexts.T]]
        scores = self.model.score_features(self._features[clip.fingerprint])
        path = graph.best_path({**topology.arrays, "units": node_units.view(np.uint8)}, scores)
        if path is None:
            return np.zeros(0, int), np.inf
        columns = topology.arrays["columns"][node_units[path.nodes, 1] + path.positions]
        return self._state_of_column[columns], alignment_loss(scores, columns, self._is_silence_column)
