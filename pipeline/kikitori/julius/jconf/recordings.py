"""The recordings that Julius would read."""

import logging
import sys
from collections.abc import Iterable
from pathlib import Path

from kikitori.julius.jconf.options import Jconf
from kikitori.text.encoding import read_lines

_log = logging.getLogger(__name__)


def recordings(arguments: Iterable[str | Path], jconf: Jconf) -> Iterable[Path]:
    """Return the recordings given, or else those of `-filelist`, or else those that standard input names as it goes."""
    if paths := list(map(Path, arguments)):
        return paths
    if filelist := jconf.path("-filelist"):
        return read_filelist(filelist)
    _log.info("Write the name of a recording on each line.")
    # A thread that waits on `sys.stdin` itself would make Python abort when it exits.
    lines = open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)  # noqa: SIM115
    return (Path(name.decode(errors="surrogateescape")) for name in map(bytes.strip, lines) if name)


def read_filelist(path: Path) -> list[Path]:
    """Read the paths in a `-filelist` file. They are relative to the working folder."""
    return [Path(line) for line in map(str.strip, read_lines(path)) if line and not line.startswith("#")]
