"""The models and the command line of Julius, the peer that tests and benchmarks compare with."""

import importlib.util
from pathlib import Path

from kikitori import KikitoriError


def julius_models() -> Path:
    """Find PySegmentKit's copy of the Julius project's PTM and monophone models, for tests and benchmarks only."""
    package = importlib.util.find_spec("PySegmentKit")
    if not package or not package.origin:
        raise KikitoriError("PySegmentKit is not installed.", "Run `make install`.")
    return Path(package.origin).parent / "models"


def julius_command(binary: Path, lm: Path) -> list[str]:
    """Return the command that runs Julius as its users do: at its defaults, on the untouched files of an LM folder."""
    files = {
        "-h": julius_models() / "hmmdefs_ptm_gid.binhmm",
        "-hlist": julius_models() / "logicalTri",
        "-nlr": lm / "lm.arpa",
        "-v": lm / "words.dic",
    }
    return [str(binary), "-input", "file", *(text for option, path in files.items() for text in (option, str(path)))]
