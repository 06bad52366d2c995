"""The recordings that Julius would read."""

import logging
import sys
from collections.abc import Iterable
from pathlib import Path

from kikitori.julius.jconf.options import Jconf
from kikitori.text.encoding import read_lines

_log = logging.getLogger(__name__)


def recordings(given: Iterable[str | Path], jconf: Jconf) -> Iterable[Path]:
    """Without any, those of `-filelist`, or else those that are named on standard input, as they come."""
    if paths := list(map(Path, given)):
        return paths
    if listed := jconf.path("-filelist"):
        return listed_audio(listed)
    _log.info("Write the name of a recording on each line.")
    # A thread that waits on `sys.stdin` itself would make Python abort when it exits.
    lines = open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)  # noqa: SIM115
    return (Path(name.decode(errors="surrogateescape")) for name in map(bytes.strip, lines) if name)


def listed_audio(path: Path) -> list[Path]:
    """As `-filelist` has them: relative to the working folder."""
    return [Path(line) for line in map(str.strip, read_lines(path)) if line and not line.startswith("#")]
