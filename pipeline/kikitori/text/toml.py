"""TOML files, as people type them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from kikitori.errors import KikitoriError
from kikitori.text.encoding import read_blocks

_STRING_OR_WIDE_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[\u3000\xa0]""")
_HOW_TO_WRITE = 'Write key = "value", with plain quotes, half-width signs, and / in paths.'


def read_toml(path: Path, cure: str = _HOW_TO_WRITE) -> dict[str, Any]:
    return parse_toml("".join(read_blocks(path)), path, cure)


def parse_toml(text: str, path: Path, cure: str = _HOW_TO_WRITE) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # an IME leaves wide spaces, which nobody can see
            return tomllib.loads(_STRING_OR_WIDE_SPACE.sub(lambda found: found[1] or " ", text))
    except (ValueError, RecursionError) as error:
        cause, _, place = str(error).partition(" (at ")
        line = int(found[1]) if (found := re.match(r"line (\d+)", place)) else None
        raise KikitoriError(f"this is not valid TOML: {cause}.", cure, path, line) from None
