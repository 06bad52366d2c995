"""The folder of a Gaussian model that kikitori trained or adapted."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from kikitori.acoustic.hmm.hmm_set import Gaussian, HmmSet
from kikitori.acoustic.whisper.head import METADATA_FILE
from kikitori.errors import KikitoriError
from kikitori.frontend.julius_options import julius_can_compute, to_options
from kikitori.frontend.presets import from_table, to_table
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.files import atomic_folder, write_text
from kikitori.text.toml import read_toml
from kikitori.types import Floats

FORMAT_VERSION = 1
KIND = "gaussian-hmm"
DEFINITIONS = "hmmdefs"
HMM_LIST = "tiedlist"
JCONF = "model.jconf"
JULIUS_SEARCH = "-b 1200 -b2 100 -m 10000 -sb 150"
"""Wider beams for Julius. Its defaults suit scores of a smaller range, and lose the best path under our models."""
_MIN_LM_WEIGHT = 1e-6  # the beams are in proportion to it
_MAX_MAGNITUDE = 1e300
_CURE = "Copy the model's folder again, or train the model again."


def is_gaussian_folder(folder: Path) -> bool:
    return (folder / METADATA_FILE).is_file() and read_toml(folder / METADATA_FILE, _CURE).get("kind") == KIND


def read_metadata(path: Path) -> tuple[FeatureSettings, tuple[float, float] | None]:
    """Read a `model.toml`, and return the front end, and the LM weight and word penalty if it has them."""
    match read_toml(path, _CURE):
        case {"format": int(version)} if version > FORMAT_VERSION:
            raise KikitoriError(f"this release cannot read a model in format {version}.", "Upgrade kikitori.", path)
        case {"format": int(), "features": table, **rest}:
            weights: tuple[Any, Any] = rest.get("lm_weight"), rest.get("word_penalty", 0)
            if weights[0] is None:
                return from_table(table, path), None
            are_numbers = all(type(weight) in (int, float) and abs(weight) < _MAX_MAGNITUDE for weight in weights)
            if are_numbers and weights[0] >= _MIN_LM_WEIGHT:
                return from_table(table, path), weights
    raise KikitoriError("the format, the weights or the features are missing or wrong.", _CURE, path)


def save_gaussians(
    folder: Path,
    model: HmmSet,
    logical_names: Mapping[str, str],
    weights: tuple[float, float] | None,
    origin: Mapping[str, Any],
) -> None:
    """Write a model's folder, which both kikitori and Julius can load.

    `logical_names` maps each logical name to its HMM, `weights` are the LM weight and the word penalty, and `origin`
    has the tables of `model.toml` that say how the model was made.
    """
    import tomli_w

    if problem := model.problem():
        raise KikitoriError(f"the model is not saved, since {problem}.", "Check the recordings.", folder)
    metadata: dict[str, Any] = {"format": FORMAT_VERSION, "kind": KIND}
    if weights:
        metadata["lm_weight"], metadata["word_penalty"] = weights
    metadata |= {"features": to_table(model.features), **origin}
    hmm_list = (f"{name}\n" if name == hmm else f"{name} {hmm}\n" for name, hmm in logical_names.items())
    with atomic_folder(folder) as draft:
        write_text(draft / DEFINITIONS, "".join(_format_hmmdefs(model)))
        write_text(draft / HMM_LIST, "".join(hmm_list))
        write_text(draft / JCONF, _format_jconf(model.features, weights))
        write_text(draft / METADATA_FILE, tomli_w.dumps(metadata))


def _format_jconf(features: FeatureSettings, weights: tuple[float, float] | None) -> str:
    lines = [f"-h {DEFINITIONS}", f"-hlist {HMM_LIST}"]
    if julius_can_compute(features):
        lines.append(" ".join(to_options(features)))
    else:
        lines.append("# Julius cannot compute these features. Make them with: kikitori features --am DIR")
        lines.append("-input htkparam")
    if weights:
        lm_weight, word_penalty = weights
        lines += [f"{option} {lm_weight:g} {word_penalty:g}" for option in ("-lmp", "-lmp2")]
        lines.append(JULIUS_SEARCH)
    return "".join(f"{line}\n" for line in lines if line)


def _format_hmmdefs(model: HmmSet) -> Iterator[str]:
    """Yield the model in HTK's text format, with a macro for each transition matrix and each state."""
    size = model.features.dimensions
    yield f"~o\n<STREAMINFO> 1 {size}\n<VECSIZE> {size}<NULLD><{model.features.kind}><DIAGC>\n"
    matrices = {hmm.transitions.tobytes(): hmm.transitions for hmm in model.hmms.values()}
    for number, matrix in enumerate(matrices.values()):
        yield f'~t "T{number}"\n<TRANSP> {len(matrix)}\n' + "".join(_format_numbers(row, 6) for row in matrix)
    yield from _format_states(model)
    matrix_ids = {key: number for number, key in enumerate(matrices)}
    for name, hmm in model.hmms.items():
        states = "".join(f'<STATE> {number}\n~s "S{state}"\n' for number, state in enumerate(hmm.states, 2))
        transitions = f'~t "T{matrix_ids[hmm.transitions.tobytes()]}"'
        yield f'~h "{name}"\n<BEGINHMM>\n<NUMSTATES> {len(hmm.transitions)}\n{states}{transitions}\n<ENDHMM>\n'


def _format_states(model: HmmSet) -> Iterator[str]:
    """Yield the macros of the states. If any share their Gaussians, all are written as tied mixtures."""
    codebooks = dict.fromkeys(state.gaussians for state in model.states)
    codebook_names = {codebook: f"book{number}_" for number, codebook in enumerate(codebooks)}
    is_tied = len(codebooks) < len(model.states)
    if is_tied:
        for codebook, name in codebook_names.items():
            for number, index in enumerate(codebook, 1):
                yield f'~m "{name}{number}"\n{_format_gaussian(model.gaussians[index])}'
    for state_id, state in enumerate(model.states):
        yield f'~s "S{state_id}"\n<NUMMIXES> {len(state.gaussians)}\n'
        if is_tied:
            yield f"<TMIX> {codebook_names[state.gaussians]} {_format_numbers(state.weights, 4)}"
        else:
            for number, (weight, index) in enumerate(zip(state.weights, state.gaussians, strict=True), 1):
                yield f"<MIXTURE> {number} {weight:.4g}\n{_format_gaussian(model.gaussians[index])}"


def _format_gaussian(gaussian: Gaussian) -> str:
    mean = f"<MEAN> {len(gaussian.mean)}\n{_format_numbers(gaussian.mean, 4)}"
    variance = f"<VARIANCE> {len(gaussian.variance)}\n{_format_numbers(gaussian.variance, 3)}"
    return mean + variance


def _format_numbers(values: Floats, digits: int) -> str:
    return " ".join(f"{value:.{digits}g}" for value in values.tolist()) + "\n"
