"""A Gaussian model, ours or Julius's, adapted to the clips of one speaker."""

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
from kikitori.training.clips import Clip, name_misfits
from kikitori.training.gaussian.graphs import PhoneGraph
from kikitori.training.gaussian.misfits import find_misfits, loss_for_a_frame
from kikitori.training.gaussian.transforms import Evidence, adapted
from kikitori.types import Floats, Ints

_ROUNDS = 3
_TRUST_IN_A_GUESS = 0.3


class GaussianAdapter:
    def __init__(self, source: GaussianModel, jobs: int) -> None:
        self.model, self._jobs = source, jobs
        """The latest, for recognising clips that have no text."""
        self._source = self._hmms = replace(read_hmm_set(source.files.definitions), features=source.features)
        self._state_of_column = np.array(list(compile_mixtures(self._source)[1]))
        topology, self._features = source.topology, dict[str, Floats]()
        silences = {topology.name_of(own) for own in SILENCES}
        quiet = {
            state
            for name, hmm in self._source.hmms.items()
            if split_context(name)[1] in silences
            for state in hmm.states
        }
        self._is_quiet_column = np.isin(self._state_of_column, list(quiet))
        members = [index for state in quiet for index in self._source.states[state].gaussians]
        self._is_quiet_gaussian = np.isin(np.arange(len(self._source.gaussians)), members)

    def adapt(self, clips: Sequence[Clip], method: str, *, is_guessed: bool) -> list[Clip]:
        """Each call starts from the source, with the alignments of the latest model. Returns the clips that it used."""
        kept = list(clips)
        for number in range(_ROUNDS):
            results = map_in_threads(self._align, kept, "Aligning", self._jobs)
            losses = np.array([loss for _, loss in results])
            misfits = find_misfits(losses) if number == 1 and not is_guessed else np.isinf(losses)
            name_misfits([clip for clip, is_misfit in zip(kept, misfits, strict=True) if is_misfit and not is_guessed])
            if len(usable := np.flatnonzero(~misfits).tolist()) < len(kept) / 2:
                raise KikitoriError(
                    "most clips do not say their text.", "Check that each text is in the row of its own audio."
                )
            kept, states = [kept[index] for index in usable], np.concatenate([results[index][0] for index in usable])
            features = np.concatenate([self._features[clip.fingerprint] for clip in kept])
            evidence = Evidence.from_alignment(self._hmms, features, states)
            trust = _TRUST_IN_A_GUESS if is_guessed else 1
            # MAP fits the alignment that it is given too closely to improve on it, so it waits for the last.
            step = method if number == _ROUNDS - 1 or method == "map" else "mllr"
            self._hmms = adapted(self._source, evidence, self._is_quiet_gaussian, method=step, trust=trust)
            self.model = self.model.with_gaussians(self._hmms)
        return kept

    def save(self, folder: Path, metadata: Mapping[str, Any]) -> None:
        save_gaussians(folder, self._hmms, self.model.logical_names(), self.model.weights, {"adaptation": metadata})

    def _align(self, clip: Clip) -> tuple[Ints, float]:
        model, topology = self.model, self.model.topology
        if clip.fingerprint not in self._features:
            samples = read_audio(clip.utterance.audio, rate=model.sample_rate)
            self._features[clip.fingerprint] = model.analyse(samples)["features"]
        choices = [list(filter(topology.has_phones, own)) for own in clip.pronunciations]
        if not all(choices):
            return np.zeros(0, int), np.inf
        graph = PhoneGraph.from_words(choices, topology.find)
        in_context = topology.arrays["unit_in_context"].reshape((len(topology.phones),) * 3)
        units = topology.arrays["units"].view(np.uint32).reshape(-1, 3)[in_context[*graph.contexts.T]]
        scores = model.score_features(self._features[clip.fingerprint])
        if not (path := graph.best_path({**topology.arrays, "units": units.view(np.uint8)}, scores)):
            return np.zeros(0, int), np.inf
        columns = topology.arrays["columns"][units[path.nodes, 1] + path.places]
        return self._state_of_column[columns], loss_for_a_frame(scores, columns, self._is_quiet_column)
