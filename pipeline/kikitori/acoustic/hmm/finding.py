"""Finding the files of an HMM model in a folder, such as one of Julius's kits."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from kikitori.acoustic.hmm.dnn_model import DnnModel
from kikitori.acoustic.hmm.dnnconf import SUFFIX, DnnConf
from kikitori.acoustic.hmm.gaussian_folder import is_gaussian_folder
from kikitori.acoustic.hmm.gaussian_model import GaussianModel
from kikitori.acoustic.hmm.model import HmmModel, ModelFiles
from kikitori.acoustic.whisper.head import METADATA_FILE
from kikitori.errors import KikitoriError
from kikitori.storage.files import open_input

_DEFINITIONS = re.compile(r"(hmmdefs.*|.*\.(binhmm|hmmdefs|mmf)(\.gz|\.xz|\.bz2)?)", re.IGNORECASE)
_DNN_DEFINITIONS = re.compile(rf"binhmm.*|.*\.am|{_DEFINITIONS.pattern}", re.IGNORECASE)
_DNNCONF = re.compile(rf".*\{SUFFIX}", re.IGNORECASE)
_HMM_LIST = re.compile(r"(logicaltri|tiedlist|hmmlist|hlist).*|.*\.(hmmlist|hlist)", re.IGNORECASE)
_TRIPHONE_NAME = re.compile(rb'[a-zA-Z:_]+-[a-zA-Z:_]+\+[a-zA-Z:_]+["\0]')
_TAIL_BYTES = 1 << 16
_log = logging.getLogger(__name__)


def find_hmm_files(path: Path) -> ModelFiles:
    """Find all the files of the model that a folder, a file of HMMs or a .dnnconf file stands for."""
    main_file = _find_main_file(path) if path.is_dir() else path
    if not main_file:
        cure = "Give the folder that holds head.npz, a .binhmm file, an hmmdefs file or a .dnnconf file."
        raise KikitoriError("this folder holds no acoustic model.", cure, path)
    if main_file.suffix.lower() != SUFFIX:
        metadata = main_file.with_name(METADATA_FILE) if is_gaussian_folder(main_file.parent) else None
        return _with_hmm_list(main_file, metadata)

    weights_folder = DnnConf(main_file).file("output_W").parent
    for folder in (weights_folder, main_file.parent):
        if definitions := _best_match(folder.glob("*"), _DNN_DEFINITIONS):
            return _with_hmm_list(definitions, main_file)
    cure = f"Put their binhmm or hmmdefs file in {weights_folder}."
    raise KikitoriError("the network has no HMMs.", cure, main_file)


def open_hmms(files: ModelFiles) -> HmmModel:
    """Load the model, which is a DNN if a .dnnconf file describes it."""
    dnnconf = dnnconf_of(files)
    return DnnModel(files, dnnconf) if dnnconf else GaussianModel(files)


def dnnconf_of(files: ModelFiles) -> DnnConf | None:
    return DnnConf(files.metadata) if files.metadata and files.metadata.suffix.lower() == SUFFIX else None


def is_hmm_file(path: Path) -> bool:
    """Return whether the file is named like HMM definitions or an HMM list."""
    return bool(_DEFINITIONS.fullmatch(path.name) or _HMM_LIST.fullmatch(path.name))


def _with_hmm_list(definitions: Path, metadata: Path | None) -> ModelFiles:
    hmm_lists = (file for file in definitions.parent.iterdir() if _HMM_LIST.fullmatch(file.name))
    hmm_list = min(hmm_lists, key=lambda file: (file.suffix == ".bin", file.name), default=None)
    return ModelFiles(definitions, hmm_list, metadata)


def _find_main_file(folder: Path) -> Path | None:
    """Return the definitions or the .dnnconf file. A kit that has both kinds of model gives its Gaussian one."""
    in_kit = _best_match(folder.glob("model/phone_m/*"), _DEFINITIONS)
    if dnnconf := _best_match(folder.glob("*"), _DNNCONF):
        return in_kit or dnnconf
    return _best_match(folder.glob("*"), _DEFINITIONS) or in_kit or _best_match(folder.glob("*/*"), _DEFINITIONS)


def _best_match(files: Iterable[Path], pattern: re.Pattern[str]) -> Path | None:
    candidates = sorted(file for file in files if pattern.fullmatch(file.name) and file.is_file())
    return candidates[0] if len(candidates) == 1 else max(candidates, key=_preference, default=None)


def _preference(path: Path) -> tuple[bool, int]:
    """Rank triphones above monophones, and then the larger model. Both formats end with the names of their HMMs."""
    try:
        with open_input(path) as file:
            data = file.read()
    except KikitoriError as error:
        _log.warning("%s", error)
        return False, 0
    return bool(_TRIPHONE_NAME.search(data[-_TAIL_BYTES:])), len(data)
