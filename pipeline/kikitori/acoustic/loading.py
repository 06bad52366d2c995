"""Finding the acoustic model that a name, a folder or a file stands for."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from kikitori.acoustic.hmm.dnn_model import DnnModel
from kikitori.acoustic.hmm.dnnconf import SUFFIX, DnnConf
from kikitori.acoustic.hmm.download import PUBLISHED, fetch_model
from kikitori.acoustic.hmm.gaussian_folder import DEFINITIONS, HMM_LIST, is_gaussian_folder
from kikitori.acoustic.hmm.gaussian_model import GaussianModel
from kikitori.acoustic.hmm.model import HmmModel, ModelFiles
from kikitori.acoustic.whisper.ctc_model import CtcModel
from kikitori.acoustic.whisper.head import METADATA_FILE, WEIGHTS
from kikitori.errors import KikitoriError
from kikitori.storage.bundled import BUNDLED_FOLDER
from kikitori.storage.files import PathLike, check_can_write_folder, open_input

GMM = "gmm"
BUNDLED = ("whisper-small", "whisper-base", GMM)
_DEFINITIONS = re.compile(r"(hmmdefs.*|.*\.(binhmm|hmmdefs|mmf)(\.gz|\.xz|\.bz2)?)", re.IGNORECASE)
_DNN_DEFINITIONS = re.compile(rf"binhmm.*|.*\.am|{_DEFINITIONS.pattern}", re.IGNORECASE)
_DNNCONF = re.compile(rf".*\{SUFFIX}", re.IGNORECASE)
_HMM_LIST = re.compile(r"(logicaltri|tiedlist|hmmlist|hlist).*|.*\.(hmmlist|hlist)", re.IGNORECASE)
_TRIPHONE_NAME = re.compile(rb'[a-zA-Z:_]+-[a-zA-Z:_]+\+[a-zA-Z:_]+["\0]')
_TAIL_BYTES = 1 << 16
_log = logging.getLogger(__name__)


def load_acoustic_model(name: PathLike | None = None, *, preset: str = "default") -> HmmModel | CtcModel:
    """The preset chooses the bundled model if none is named, and whether a neural one rescores."""
    found = find_acoustic_model(name, preset=preset)
    return _open(found) if isinstance(found, ModelFiles) else CtcModel(found, rescoring=preset == "accurate")


def load_hmms(name: PathLike | None) -> HmmModel | None:
    """A model in Julius's formats, by default the bundled one. A head on Whisper gives None, and is not loaded."""
    found = find_acoustic_model(GMM if name is None else name, preset="default")
    return _open(found) if isinstance(found, ModelFiles) else None


def find_acoustic_model(name: PathLike | None, *, preset: str) -> ModelFiles | Path:
    """The files of a model in Julius's formats, or the folder of a head on Whisper."""
    if name is None or (str(name) == "default" and not Path(name).exists()):
        name = BUNDLED_FOLDER / ("whisper-base" if preset == "fast" else "whisper-small")
    if not (path := Path(name)).exists():
        if str(name) not in (*BUNDLED, *PUBLISHED):
            cure = f"Name a folder that holds one, or one of: {', '.join([*BUNDLED, *PUBLISHED])}."
            raise KikitoriError("there is no such acoustic model.", cure, name)
        path = BUNDLED_FOLDER / name if str(name) in BUNDLED else fetch_model(str(name))
    if (path / WEIGHTS).exists():
        return path
    if not (chosen := _choose(path) if path.is_dir() else path):
        cure = "Give the folder that holds head.npz, a .binhmm file, an hmmdefs file or a .dnnconf file."
        raise KikitoriError("this folder holds no acoustic model.", cure, path)
    if chosen.suffix.lower() != SUFFIX:
        return _with_list(chosen, chosen.with_name(METADATA_FILE) if is_gaussian_folder(chosen.parent) else None)
    folders = (DnnConf(chosen).file("output_W").parent, chosen.parent)
    if not (definitions := next(filter(None, (_best(folder.glob("*"), _DNN_DEFINITIONS) for folder in folders)), None)):
        raise KikitoriError("the network has no HMMs.", f"Put their binhmm or hmmdefs file in {folders[0]}.", chosen)
    return _with_list(definitions, chosen)


def model_files(found: ModelFiles | Path) -> list[Path]:
    """All that the model is read from, the one that names it first."""
    if not isinstance(found, ModelFiles):
        return [found / METADATA_FILE, found / WEIGHTS]
    conf = _dnnconf(found)
    return [conf.path, *found.paths, *conf.files] if conf else found.paths


def check_can_save_model(folder: Path, *, is_gaussian: bool) -> None:
    """Only a model of ours, of the same kind, may make way for a new one."""
    check_can_write_folder(folder)
    is_alike = is_gaussian_folder(folder) if is_gaussian else (folder / WEIGHTS).exists()
    others = (
        own
        for own in folder.glob("*")
        if not (is_alike and own.name in (METADATA_FILE, WEIGHTS, DEFINITIONS, HMM_LIST))
    )
    if any(
        own.name == METADATA_FILE or _DEFINITIONS.fullmatch(own.name) or _HMM_LIST.fullmatch(own.name) for own in others
    ):
        raise KikitoriError("this folder holds another kind of model.", "Choose another folder.", folder)


def _open(files: ModelFiles) -> HmmModel:
    return DnnModel(files, conf) if (conf := _dnnconf(files)) else GaussianModel(files)


def _dnnconf(files: ModelFiles) -> DnnConf | None:
    return DnnConf(files.metadata) if files.metadata and files.metadata.suffix.lower() == SUFFIX else None


def _with_list(definitions: Path, metadata: Path | None) -> ModelFiles:
    lists = (file for file in definitions.parent.iterdir() if _HMM_LIST.fullmatch(file.name))
    return ModelFiles(
        definitions, min(lists, key=lambda file: (file.suffix == ".bin", file.name), default=None), metadata
    )


def _choose(folder: Path) -> Path | None:
    """A kit that has both kinds gives its Gaussian model."""
    here, network = (_best(folder.glob("*"), own) for own in (_DEFINITIONS, _DNNCONF))
    in_kit, below = (_best(folder.glob(place), _DEFINITIONS) for place in ("model/phone_m/*", "*/*"))
    return (in_kit or network) if network else (here or in_kit or below)


def _best(files: Iterable[Path], pattern: re.Pattern[str]) -> Path | None:
    candidates = sorted(file for file in files if pattern.fullmatch(file.name) and file.is_file())
    return candidates[0] if len(candidates) == 1 else max(candidates, key=_preference, default=None)


def _preference(path: Path) -> tuple[bool, int]:
    """Triphones before monophones, and then the larger model. Both formats end with their HMMs."""
    try:
        with open_input(path) as file:
            data = file.read()
    except KikitoriError as error:
        _log.warning("%s", error)
        return False, 0
    return bool(_TRIPHONE_NAME.search(data[-_TAIL_BYTES:])), len(data)
