"""The one exception that kikitori raises for bad input."""

from collections.abc import Callable
from os import PathLike
from typing import TypeAlias


class KikitoriError(Exception):
    """An error in the input, which the user can mend. Its message is made of its arguments, which are attributes too.

    `cause` says what is wrong, and `cure` what to do about it. `path` and `line` say where, if that is known.
    """

    def __init__(
        self, cause: str, cure: str = "", path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause, cure, path, line)
        self.cause = cause
        self.cure = cure
        self.path = path
        self.line = line

    def at(self, path: str | PathLike[str], line: int | None = None) -> "KikitoriError":
        """Return the same error with a location, for a caller that knows which file was being read."""
        return KikitoriError(self.cause, self.cure, path, line)

    def __str__(self) -> str:
        if self.path is None:
            location = ""
        elif self.line is None:
            location = f"{self.path}: "
        else:
            location = f"{self.path}, line {self.line}: "
        return f"{location}{self.cause}\n{self.cure}".rstrip()


OnError: TypeAlias = Callable[[KikitoriError], None]
"""A callback that receives the error of one bad row or file, so that the rest can go on."""


def raise_error(error: KikitoriError) -> None:
    """Raise the error. This is the `OnError` of a caller that tolerates none."""
    raise error
