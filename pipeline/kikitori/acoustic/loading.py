"""Finding the acoustic model that a name, a folder or a file stands for."""

import logging
import re
from pathlib import Path

from kikitori.acoustic.download import PUBLISHED, fetch_model
from kikitori.acoustic.gaussian_model import GaussianModel, ModelFiles
from kikitori.acoustic.head import WEIGHTS
from kikitori.acoustic.neural_model import NeuralModel
from kikitori.errors import KikitoriError
from kikitori.files import PathLike, open_input

BUNDLED = ("whisper-small", "whisper-base")
_BUNDLED = Path(__file__).parents[1] / "bundled"
_DEFINITIONS = re.compile(r"(hmmdefs.*|.*\.(binhmm|hmmdefs|mmf)(\.gz|\.xz|\.bz2)?)", re.IGNORECASE)
_HMM_LIST = re.compile(r"(logicaltri|tiedlist|hmmlist|hlist).*|.*\.(hmmlist|hlist)", re.IGNORECASE)
_TRIPHONE_NAME = re.compile(rb'[a-zA-Z:_]+-[a-zA-Z:_]+\+[a-zA-Z:_]+["\0]')
_TAIL_BYTES = 1 << 16
# The second is where Julius's kits keep their models.
_PLACES = ("*", "model/phone_m/*", "*/*")
_log = logging.getLogger(__name__)


def load_acoustic_model(name: PathLike | None = None, *, preset: str = "default") -> GaussianModel | NeuralModel:
    """The preset chooses the bundled model if none is named, and whether a neural one rescores."""
    found = find_acoustic_model(name, preset=preset)
    return GaussianModel(found) if isinstance(found, ModelFiles) else NeuralModel(found, rescoring=preset == "accurate")


def find_acoustic_model(name: PathLike | None, *, preset: str) -> ModelFiles | Path:
    """The files of a Gaussian model, or the folder of a neural one."""
    if name is None:
        name = _BUNDLED / ("whisper-base" if preset == "fast" else "whisper-small")
    if not (path := Path(name)).exists():
        if str(name) not in (*BUNDLED, *PUBLISHED):
            cure = f"Name a folder that holds one, or one of: {', '.join([*BUNDLED, *PUBLISHED])}."
            raise KikitoriError("there is no such acoustic model.", cure, name)
        path = _BUNDLED / name if str(name) in BUNDLED else fetch_model(str(name))
    if (path / WEIGHTS).exists():
        return path
    definitions = _choose_definitions(path) if path.is_dir() else path
    lists = (file for file in definitions.parent.iterdir() if _HMM_LIST.fullmatch(file.name))
    hmm_list = min(lists, key=lambda file: (file.suffix == ".bin", file.name), default=None)
    return ModelFiles(definitions, hmm_list)


def _choose_definitions(folder: Path) -> Path:
    for place in _PLACES:
        candidates = sorted(file for file in folder.glob(place) if _DEFINITIONS.fullmatch(file.name) and file.is_file())
        if candidates:
            return candidates[0] if len(candidates) == 1 else max(candidates, key=_preference)
    cure = "Give the folder that holds head.npz, a .binhmm file or an hmmdefs file."
    raise KikitoriError("this folder holds no acoustic model.", cure, folder)


def _preference(path: Path) -> tuple[bool, int]:
    """Triphones before monophones, and then the larger model. Both formats end with their HMMs."""
    try:
        with open_input(path) as file:
            data = file.read()
    except KikitoriError as error:
        _log.warning("%s", error)
        return False, 0
    return bool(_TRIPHONE_NAME.search(data[-_TAIL_BYTES:])), len(data)
