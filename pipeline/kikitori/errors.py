"""The one exception that kikitori raises for bad input."""

from collections.abc import Callable
from os import PathLike
from typing import TypeAlias


class KikitoriError(Exception):
    """Something the user can mend. The message gives the place, the cause and the cure, and so do the attributes."""

    def __init__(
        self, cause: str, cure: str = "", path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause, cure, path, line)
        self.cause = cause
        self.cure = cure
        self.path = path
        self.line = line

    def at(self, path: str | PathLike[str], line: int | None = None) -> "KikitoriError":
        """The same error, placed in a file by a caller that knows which one was being read."""
        return KikitoriError(self.cause, self.cure, path, line)

    def __str__(self) -> str:
        place = (
            "" if self.path is None else f"{self.path}: " if self.line is None else f"{self.path}, line {self.line}: "
        )
        return f"{place}{self.cause}\n{self.cure}".rstrip()


OnError: TypeAlias = Callable[[KikitoriError], None]
"""Receives the error of one bad row or file, so that the rest can go on."""


def raise_error(error: KikitoriError) -> None:
    """Raise the error. This is the `OnError` of a caller that tolerates none."""
    raise error
