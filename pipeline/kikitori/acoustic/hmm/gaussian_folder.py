"""The folder of a Gaussian model that kikitori trained or adapted."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from kikitori.acoustic.hmm.hmm_set import HmmSet
from kikitori.acoustic.whisper.head import METADATA_FILE
from kikitori.errors import KikitoriError
from kikitori.frontend.julius_options import julius_can_compute, to_options
from kikitori.frontend.presets import from_table, to_table
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.files import atomic_folder, write_text
from kikitori.text.toml import read_toml
from kikitori.types import Floats

FORMAT_VERSION = 1
KIND, DEFINITIONS, HMM_LIST, JCONF = "gaussian-hmm", "hmmdefs", "tiedlist", "model.jconf"
JULIUS_SEARCH = "-b 1200 -b2 100 -m 10000 -sb 150"
"""Julius's own beams are made for scores of a smaller range, and lose the best path under our models."""
_MIN_WEIGHT = 1e-6  # the beams are in proportion to it
_CURE = "Copy the model's folder again, or train the model again."


def is_gaussian_folder(folder: Path) -> bool:
    return (folder / METADATA_FILE).is_file() and read_toml(folder / METADATA_FILE, _CURE).get("kind") == KIND


def read_metadata(path: Path) -> tuple[FeatureSettings, tuple[float, float] | None]:
    """The front end, and any LM weight and word penalty."""
    match read_toml(path, _CURE):
        case {"format": int(version)} if version > FORMAT_VERSION:
            raise KikitoriError(f"this release cannot read a model in format {version}.", "Upgrade kikitori.", path)
        case {"format": int(), "features": table, **rest}:
            weights: tuple[Any, Any] = rest.get("lm_weight"), rest.get("word_penalty", 0)
            are_numbers = all(type(own) in (int, float) and abs(own) < 1e300 for own in weights)
            if weights[0] is None or (are_numbers and weights[0] >= _MIN_WEIGHT):
                return from_table(table, path), None if weights[0] is None else (weights[0], weights[1])
    raise KikitoriError("the format, the weights or the features are missing or wrong.", _CURE, path)


def save_gaussians(
    folder: Path,
    model: HmmSet,
    names: Mapping[str, str],
    weights: tuple[float, float] | None,
    origin: Mapping[str, Any],
) -> None:
    """`names` lead from each logical name to its HMM, and `origin` has the tables that say how the model was made."""
    import tomli_w

    if problem := model.problem():
        raise KikitoriError(f"the model is not saved, since {problem}.", "Check the recordings.", folder)
    metadata = {
        "format": FORMAT_VERSION,
        "kind": KIND,
        **dict(zip(("lm_weight", "word_penalty"), weights or (), strict=False)),
    }
    options = [f"-h {DEFINITIONS}", f"-hlist {HMM_LIST}", " ".join(to_options(model.features))]
    if not julius_can_compute(model.features):
        options[-1] = (
            "# Julius cannot compute these features. Make them with: kikitori features --am DIR\n-input htkparam"
        )
    if weights:
        options += [*(f"{option} {weights[0]:g} {weights[1]:g}" for option in ("-lmp", "-lmp2")), JULIUS_SEARCH]
    with atomic_folder(folder) as draft:
        write_text(draft / DEFINITIONS, "".join(_definitions(model)))
        write_text(draft / HMM_LIST, "".join(f"{a}\n" if a == b else f"{a} {b}\n" for a, b in names.items()))
        write_text(draft / JCONF, "".join(f"{line}\n" for line in options if line))
        write_text(draft / METADATA_FILE, tomli_w.dumps({**metadata, "features": to_table(model.features), **origin}))


def _definitions(model: HmmSet) -> Iterator[str]:
    def gaussian(index: int) -> str:
        own = model.gaussians[index]
        return f"<MEAN> {size}\n{_numbers(own.mean, 4)}<VARIANCE> {size}\n{_numbers(own.variance, 3)}"

    size = model.features.dimensions
    yield f"~o\n<STREAMINFO> 1 {size}\n<VECSIZE> {size}<NULLD><{model.features.kind}><DIAGC>\n"
    matrices = {hmm.transitions.tobytes(): hmm.transitions for hmm in model.hmms.values()}
    for number, matrix in enumerate(matrices.values()):
        yield f'~t "T{number}"\n<TRANSP> {len(matrix)}\n' + "".join(_numbers(row, 6) for row in matrix)
    books = {own: f"book{n}_" for n, own in enumerate(dict.fromkeys(state.gaussians for state in model.states))}
    is_tied = len(books) < len(model.states)
    for book, name in books.items() if is_tied else ():
        yield from (f'~m "{name}{number}"\n{gaussian(index)}' for number, index in enumerate(book, 1))
    for number, state in enumerate(model.states):
        yield f'~s "S{number}"\n<NUMMIXES> {len(state.gaussians)}\n'
        if is_tied:
            yield f"<TMIX> {books[state.gaussians]} {_numbers(state.weights, 4)}"
        else:
            mixture = enumerate(zip(state.weights, state.gaussians, strict=True), 1)
            yield from (f"<MIXTURE> {n} {weight:.4g}\n{gaussian(index)}" for n, (weight, index) in mixture)
    numbers = {key: number for number, key in enumerate(matrices)}
    for name, hmm in model.hmms.items():
        states = "".join(f'<STATE> {n}\n~s "S{state}"\n' for n, state in enumerate(hmm.states, 2))
        matrix_name = f'~t "T{numbers[hmm.transitions.tobytes()]}"'
        yield f'~h "{name}"\n<BEGINHMM>\n<NUMSTATES> {len(hmm.transitions)}\n{states}{matrix_name}\n<ENDHMM>\n'


def _numbers(values: Floats, digits: int) -> str:
    return " ".join(f"{value:.{digits}g}" for value in values.tolist()) + "\n"
