"""The words of a jconf file, each with its place."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.text.encoding import read_lines

_WORD = re.compile(r"""\s*(?:(#.*)|"([^"]*)"|'([^']*)'|((?:\\[# ]|[^\s#])+))""")
_LONGEST_NAME = 255
_VARIABLE = re.compile(r"\\(\$)|\$(?:\{(\w+)\}|\((\w+)\)|([A-Za-z_]\w*))")


@dataclass(frozen=True, slots=True)
class JconfToken:
    text: str
    file: Path | None = None
    """None on the command line."""
    line: int | None = None

    def error(self, cause: str, cure: str) -> KikitoriError:
        return KikitoriError(cause, cure, self.file, self.line)

    def path(self, text: str | None = None) -> Path:
        """Relative to its file, with variables filled in. `text` is a part of it, to be taken for the whole."""

        def value(found: re.Match[str]) -> str:
            if (own := found[1] or os.environ.get(name := found[found.lastindex or 0])) is None:
                raise self.error(f"the variable {name} is not set.", "Set it, or write the path out.")
            return own

        folder, written = self.file.parent if self.file else Path(), _VARIABLE.sub(value, text or self.text)
        if (
            "\0" in written
            or max(map(len, written.encode(errors="replace").replace(b"\\", b"/").split(b"/"))) > _LONGEST_NAME
        ):
            raise self.error("this cannot be the name of a file.", "Check the quotes around it.")
        return folder / (written if os.path.lexists(folder / written) else written.replace("\\", "/"))


def read_words(path: Path) -> Iterator[JconfToken]:
    for line, text in enumerate(read_lines(path), 1):
        for comment, double, single, bare in _WORD.findall(text):
            if not comment:
                yield JconfToken(double or single or re.sub(r"\\([# ])", r"\1", bare), path, line)
