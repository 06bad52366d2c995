"""TOML files, in any encoding."""

import tomllib
from pathlib import Path
from typing import Any

from kikitori.errors import KikitoriError
from kikitori.text.decoding import read_blocks


def read_toml(path: Path, cure: str = "Mend it.") -> dict[str, Any]:
    try:
        return tomllib.loads("".join(read_blocks(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise KikitoriError(f"this is not valid TOML: {error}.", cure, path) from None
