"""Julius's Gaussian models, compiled for the native scorer and search."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np

from kikitori import _native
from kikitori.acoustic.binhmm import SIGNATURE, parse_binhmm
from kikitori.acoustic.hmm_set import Hmm, HmmSet
from kikitori.acoustic.hmmdefs import parse_hmmdefs
from kikitori.acoustic.model import FrameScores
from kikitori.acoustic.topology import Topology, Unit
from kikitori.acoustic.triphones import Triphones, read_hmm_list, split_context
from kikitori.arrays import Floats, Seconds
from kikitori.audio.silence import Excerpt, without_digital_silence
from kikitori.cache import Arrays, cached_arrays, pack_json, unpack_json
from kikitori.errors import KikitoriError
from kikitori.files import open_input
from kikitori.frontend.features import compute_features
from kikitori.frontend.settings import FeatureSettings
from kikitori.text.decoding import read_blocks

_FRAMES_AT_ONCE = 64  # the scores of a chunk are still in the processor's cache when the search reads them
_LEAST_WEIGHT = 1e-12
_MOST_PHONES = 256
_TRIPHONE_WEIGHTS = {"lm_weight": 9.0, "word_penalty": 2.0}
_MONOPHONE_WEIGHTS = {"lm_weight": 7.5, "word_penalty": 2.0}
_BEAMS = {
    "fast": {"beam": 50, "word_beam": 25, "lattice_beam": 15, "max_states": 200, "max_words": 8},
    "default": {"beam": 70, "word_beam": 35, "lattice_beam": 25, "max_states": 500, "max_words": 20},
    "accurate": {"beam": 100, "word_beam": 45, "lattice_beam": 30, "max_states": 5000, "max_words": 120},
}


@dataclass(frozen=True, slots=True)
class ModelFiles:
    definitions: Path
    hmm_list: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return [self.definitions, *([self.hmm_list] if self.hmm_list else [])]


class GaussianModel:
    """A monophone, tied-mixture (PTM) or triphone model. Safe to share between threads."""

    def __init__(self, files: ModelFiles) -> None:
        self._arrays = cached_arrays("gaussians", files.paths, lambda: _compile(files))
        about = unpack_json(self._arrays["about"])
        self.has_context: bool = about["has_context"]
        self.files = files
        self.features = FeatureSettings(**about["features"])
        self.topology = Topology(tuple(about["phones"]), about["column_count"], self._arrays)
        self._scorer = _native.GaussianScorer(self._arrays, self.features.dimensions)

    @property
    def sample_rate(self) -> int:
        return self.features.sample_rate

    @property
    def frame_duration(self) -> Seconds:
        return self.features.shift / self.features.sample_rate

    @property
    def most_loss_for_a_phone(self) -> float:
        return 5.5

    def search_settings(self, preset: str) -> Mapping[str, float]:
        return _BEAMS[preset] | (_TRIPHONE_WEIGHTS if self.has_context else _MONOPHONE_WEIGHTS)

    def logical_names(self) -> dict[str, str]:
        return unpack_json(self._arrays["logical_names"])

    def score_features(self, features: Floats, *, lanes: int = 16) -> Floats:
        """The log10 likelihood of each frame in each state, with vectors of at most `lanes` floats."""
        scores = np.empty((len(features), self.topology.column_count), np.float32)
        self._scorer.score(features, scores, lanes)
        return scores

    def analyse(self, samples: Floats) -> Arrays:
        """Only the features: the scores are a hundred times their size, and quick to compute."""
        sound = without_digital_silence(samples, rate=self.sample_rate)
        features = compute_features(sound.samples, self.features)
        return {"features": features, "joints": sound.joints, "origins": sound.origins}

    def score(self, samples: Floats) -> FrameScores:
        return self.scores_of(self.analyse(samples))

    def scores_of(self, analysis: Arrays) -> FrameScores:
        features = analysis["features"]
        sound = Excerpt(np.zeros(0, np.float32), self.sample_rate, analysis["joints"], analysis["origins"])

        def chunks() -> Iterator[Floats]:
            for start in range(0, len(features), _FRAMES_AT_ONCE):
                yield self.score_features(features[start : start + _FRAMES_AT_ONCE])

        return FrameScores(chunks(), partial(self.span_of_frames, sound))

    def span_of_frames(self, sound: Excerpt, first: int, end: int) -> tuple[Seconds, Seconds]:
        """When these frames of `sound` start and end in its recording."""
        return sound.span_in_recording(self.features.frame_start(first), self.features.frame_start(end))


def read_hmm_set(path: Path) -> HmmSet:
    """Read `binhmm` or text `hmmdefs`, whichever the file holds."""
    with open_input(path) as file:
        data = file.read()
    try:
        model = parse_binhmm(data) if data.startswith(SIGNATURE) else parse_hmmdefs("".join(read_blocks(path)))
        _check(model)
    except KikitoriError as error:
        raise error.at(path, error.line) from None
    return model


def _check(model: HmmSet) -> None:
    shape = (model.features.dimensions,)
    if not all(
        g.mean.shape == g.variance.shape == shape and np.isfinite(g.mean + g.variance).all() and g.variance.min() > 0
        for g in model.gaussians
    ):
        problem = "a Gaussian has the wrong size, or a variance that is not positive"
    elif not all(state.gaussians and (np.abs(state.weights) < 2).all() for state in model.states):
        problem = "a state has no Gaussians, or weights that are not probabilities"
    elif not model.hmms or not all(_is_sound(hmm, len(model.states)) for hmm in model.hmms.values()):
        problem = "an HMM's states and transitions do not match"
    else:
        return
    raise KikitoriError(f"the acoustic model is damaged: {problem}.", "Copy, download or train it again.")


def _is_sound(hmm: Hmm, state_count: int) -> bool:
    fits = bool(hmm.states) and max(hmm.states) < state_count and len(hmm.transitions) == len(hmm.states) + 2
    return fits and bool(((hmm.transitions >= 0) & (hmm.transitions < 1.01)).all())


def _compile(files: ModelFiles) -> Arrays:
    model = read_hmm_set(files.definitions)
    has_context = any(split_context(name)[1] != name for name in model.hmms)
    names = {name: name for name in model.hmms}
    if has_context and files.hmm_list:
        names |= read_hmm_list(files.hmm_list, model.hmms)
    mixtures, columns = _compile_mixtures(model)
    topology = _compile_topology(model, Triphones(names), columns, files.definitions)
    about = {
        "features": asdict(model.features),
        "phones": topology.phones,
        "column_count": topology.column_count,
        "has_context": has_context,
    }
    return {"about": pack_json(about), "logical_names": pack_json(names), **mixtures, **topology.arrays}


def _compile_mixtures(model: HmmSet) -> tuple[Arrays, dict[int, int]]:
    """The scorer's arrays, and the column of each state. States that share their Gaussians become neighbours."""
    codebooks = defaultdict(list)
    for index, state in enumerate(model.states):
        codebooks[state.gaussians].append(index)
    states = [state for members in codebooks.values() for state in members]
    gaussians = [model.gaussians[index] for codebook in codebooks for index in codebook]
    means, variances = np.array([g.mean for g in gaussians]), np.array([g.variance for g in gaussians])
    constants = -0.5 * (np.log(2 * np.pi * variances) + means**2 / variances).sum(axis=1)
    arrays = {
        "gaussians": (np.column_stack([constants, means / variances, -0.5 / variances]) / np.log(2)).astype("f4"),
        "first_gaussian": np.cumsum([0, *map(len, codebooks)], dtype=np.uint32),
        "first_state": np.cumsum([0, *map(len, codebooks.values())], dtype=np.uint32),
        "weights": np.maximum(np.concatenate([model.states[s].weights for s in states]), _LEAST_WEIGHT).astype("f4"),
    }
    return arrays, {state: column for column, state in enumerate(states)}


def _compile_topology(model: HmmSet, triphones: Triphones, columns: dict[int, int], path: Path) -> Topology:
    phones = triphones.phones
    if len(phones) > _MOST_PHONES:
        cause = f"the model has {len(phones)} phones, and the limit is {_MOST_PHONES}."
        raise KikitoriError(cause, "Name triphones as left-phone+right.", path)
    units, unit_of_hmm, known = list[Unit](), {}, dict[tuple[tuple[int, ...], bytes], int]()
    for name, hmm in model.hmms.items():
        unit_of_hmm[name] = known.setdefault((hmm.states, hmm.transitions.tobytes()), len(known))
        if len(known) > len(units):
            with np.errstate(divide="ignore"):
                units.append(Unit([columns[state] for state in hmm.states], np.log10(hmm.transitions)))
    in_context = [[[unit_of_hmm[triphones.find(a, b, c)] for c in phones] for b in phones] for a in phones]
    topology = Topology.from_units(phones, units, np.array(in_context), len(columns))
    if topology.start_silence is None:
        raise KikitoriError("the model has no HMM for silence.", "Call it silB and silE, or sil.", path)
    return topology
