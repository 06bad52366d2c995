"""What Gaussian and DNN models in Julius's formats share: the HMMs, the frames, and the settings of the search."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from kikitori.acoustic.hmm.binhmm import SIGNATURE, parse_binhmm
from kikitori.acoustic.hmm.hmm_set import Hmm, HmmSet
from kikitori.acoustic.hmm.hmmdefs import parse_hmmdefs
from kikitori.acoustic.hmm.triphones import Triphones, read_hmm_list, split_context
from kikitori.acoustic.model import FrameScores
from kikitori.acoustic.topology import Topology, Unit
from kikitori.audio.silence import Excerpt, without_digital_silence
from kikitori.errors import KikitoriError
from kikitori.frontend.features import compute_features
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.cache import Arrays, pack_json, unpack_json
from kikitori.storage.files import open_input
from kikitori.text.encoding import read_blocks
from kikitori.types import Floats, Seconds

_MAX_PHONES = 256
# These suit Julius's PTM model. For another, they follow its LM weight, which shows the scale of its scores.
_DEFAULT_WEIGHT, _MAX_LOSS_FOR_A_PHONE = 9.0, 5.5
_BEAMS = {
    "fast": {"beam": 50, "word_beam": 25, "lattice_beam": 15},
    "default": {"beam": 70, "word_beam": 35, "lattice_beam": 25},
    "accurate": {"beam": 100, "word_beam": 45, "lattice_beam": 30},
}
_LIMITS = {
    "fast": {"max_states": 200, "max_words": 8},
    "default": {"max_states": 500, "max_words": 20},
    "accurate": {"max_states": 5000, "max_words": 120},
}


@dataclass(frozen=True, slots=True)
class ModelFiles:
    definitions: Path
    hmm_list: Path | None = None
    metadata: Path | None = None
    """The `model.toml` of a model that kikitori made, or the `.dnnconf` of a DNN."""

    @property
    def paths(self) -> list[Path]:
        return [self.definitions, *filter(None, [self.hmm_list, self.metadata])]


class HmmModel:
    """Safe to share between threads."""

    frames_at_once = 64  # the scores of a chunk are still in the processor's cache when the search reads them
    context = 1
    """How many frames of features make one of scores."""

    def __init__(self, files: ModelFiles, arrays: Arrays) -> None:
        """The arrays hold those of `compile_hmms`."""
        metadata = unpack_json(arrays["about"])
        self.files, self._arrays = files, arrays
        self.has_context: bool = metadata["has_context"]
        self.features = FeatureSettings(**metadata["features"])
        self.topology = Topology(tuple(metadata["phones"]), metadata["column_count"], arrays)
        self.states_features = bool(files.metadata)
        """Whether Julius must be told how to analyse."""
        self.weights: tuple[float, float] | None = None
        """The LM weight and word penalty, if the model has its own."""

    @property
    def sample_rate(self) -> int:
        return self.features.sample_rate

    @property
    def frame_duration(self) -> Seconds:
        return self.features.shift / self.features.sample_rate

    @property
    def rejection_threshold(self) -> float:
        return _MAX_LOSS_FOR_A_PHONE * self._scale

    @property
    def _scale(self) -> float:
        return self.weights[0] / _DEFAULT_WEIGHT if self.weights else 1

    def search_settings(self, preset: str) -> Mapping[str, float]:
        weight, penalty = self.weights or (_DEFAULT_WEIGHT if self.has_context else 7.5, 2.0)
        beams = {name: self._scale * own for name, own in _BEAMS[preset].items()}
        return {**beams, **_LIMITS[preset], "lm_weight": weight, "word_penalty": penalty}

    def with_features(self, changes: Mapping[str, Any]) -> Self:
        other = copy.copy(self)
        other.features = replace(self.features, **changes)
        other.states_features = self.states_features or other.features != self.features
        return other

    def logical_names(self) -> dict[str, str]:
        return unpack_json(self._arrays["logical_names"])

    def features_of(self, samples: Floats) -> Floats:
        return compute_features(samples, self.features)

    def score_features(self, features: Floats) -> Floats:
        """The log10 likelihood of each frame in each column."""
        raise NotImplementedError

    def analyse(self, samples: Floats) -> Arrays:
        """Only the features: the scores are a hundred times their size."""
        sound = without_digital_silence(samples, rate=self.sample_rate)
        return {"features": self.features_of(sound.samples), "joints": sound.joints, "origins": sound.origins}

    def score(self, samples: Floats) -> FrameScores:
        return self.scores_of(self.analyse(samples))

    def scores_of(self, analysis: Arrays) -> FrameScores:
        features, beyond = analysis["features"], self.context - 1
        sound = Excerpt(np.zeros(0, np.float32), self.sample_rate, analysis["joints"], analysis["origins"])

        def chunks() -> Iterator[Floats]:
            for start in range(0, len(features) - beyond, self.frames_at_once):
                yield self.score_features(features[start : start + self.frames_at_once + beyond])

        return FrameScores(chunks(), partial(self.span_of_frames, sound))

    def span_of_frames(self, sound: Excerpt, first: int, end: int) -> tuple[Seconds, Seconds]:
        """When these frames of `sound` start and end in its recording."""
        return sound.span_in_recording(*(self.features.frame_start(own + self.context // 2) for own in (first, end)))


def read_hmm_set(path: Path, features: FeatureSettings | None = None) -> HmmSet:
    """Read `binhmm` or text `hmmdefs`, whichever the file holds. `features` stand for whatever its header says."""
    with open_input(path) as file:
        data = file.read()
    try:
        is_binary = data.startswith(SIGNATURE)
        model = parse_binhmm(data, features) if is_binary else parse_hmmdefs("".join(read_blocks(path)), features)
        if not model.hmms or not all(_is_sound(hmm, len(model.states)) for hmm in model.hmms.values()):
            raise damaged("an HMM's states and transitions do not match")
    except KikitoriError as error:
        raise error.at(path, error.line) from None
    return model


def damaged(problem: str, path: Path | None = None) -> KikitoriError:
    return KikitoriError(f"the acoustic model is damaged: {problem}.", "Copy, download or train it again.", path)


def _is_sound(hmm: Hmm, state_count: int) -> bool:
    fits = bool(hmm.states) and max(hmm.states) < state_count and len(hmm.transitions) == len(hmm.states) + 2
    return fits and bool(((hmm.transitions >= 0) & (hmm.transitions < 1.01)).all())


def compile_hmms(model: HmmSet, files: ModelFiles, columns: Mapping[int, int]) -> Arrays:
    """`columns` has the column of scores for each state."""
    has_context = any(split_context(name)[1] != name for name in model.hmms)
    names = {name: name for name in model.hmms}
    if has_context and files.hmm_list:
        names |= read_hmm_list(files.hmm_list, model.hmms)
    topology = _compile_topology(model, Triphones(names), columns, files.definitions)
    metadata = {
        "features": asdict(model.features),
        "phones": topology.phones,
        "column_count": topology.column_count,
        "has_context": has_context,
    }
    return {"about": pack_json(metadata), "logical_names": pack_json(names), **topology.arrays}


def _compile_topology(model: HmmSet, triphones: Triphones, columns: Mapping[int, int], path: Path) -> Topology:
    phones = triphones.phones
    if len(phones) > _MAX_PHONES:
        cause = f"the model has {len(phones)} phones, and the limit is {_MAX_PHONES}."
        raise KikitoriError(cause, "Name triphones as left-phone+right.", path)
    if "" in phones:
        raise damaged("an HMM is named after no phone", path)
    units, unit_of_hmm, known = list[Unit](), {}, dict[tuple[tuple[int, ...], bytes], int]()
    for name, hmm in model.hmms.items():
        unit_of_hmm[name] = known.setdefault((hmm.states, hmm.transitions.tobytes()), len(known))
        if len(known) > len(units):
            with np.errstate(divide="ignore"):
                units.append(Unit([columns[state] for state in hmm.states], np.log10(hmm.transitions)))
    sides = phones if triphones.has_context else phones[:1]
    found = [[[unit_of_hmm[triphones.find(a, b, c)] for c in sides] for b in phones] for a in sides]
    in_context = np.broadcast_to(found, (len(phones),) * 3)
    topology = Topology.from_units(phones, units, in_context, max(columns.values()) + 1)
    if topology.start_silence is None:
        raise KikitoriError("the model has no HMM for silence.", "Call it silB and silE, or sil.", path)
    return topology
