"""What made a result: the code, its libraries, and the machine."""

import os
import platform
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

from kikitori import _native
from kikitori.storage.cache import digest

_LIBRARIES = ("kikitori", "numpy", "fugashi", "unidic-lite", "soundfile", "soxr")


@cache
def versions() -> dict[str, str]:
    native = digest([Path(_native.__file__)])
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version(), "native core": native}


@cache
def hardware() -> str:
    metadata = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", metadata.read_text()) if metadata.exists() else None
    processor = name[1] if name else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, vectors of {32 * _native.widest_lanes()} bits, {platform.system()}"
