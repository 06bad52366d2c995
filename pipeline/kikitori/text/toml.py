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
    """Read a TOML file in any encoding. A syntax error raises with `cure` as its advice."""
    return parse_toml("".join(read_blocks(path)), path, cure)


def parse_toml(text: str, path: Path, cure: str = _HOW_TO_WRITE) -> dict[str, Any]:
    """Parse the text of the TOML file at `path`. A syntax error raises with `cure` as its advice."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # an IME leaves wide spaces, which nobody can see
            return tomllib.loads(_STRING_OR_WIDE_SPACE.sub(lambda match: match[1] or " ", text))
    except (ValueError, RecursionError) as error:
        cause, _, location = str(error).partition(" (at ")
        line_match = re.match(r"line (\d+)", location)
        line = int(line_match[1]) if line_match else None
        raise KikitoriError(f"this is not valid TOML: {cause}.", cure, path, line) from None
