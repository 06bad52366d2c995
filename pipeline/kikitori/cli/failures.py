"""The handling of bad rows and files, which do not stop the rest of a command."""

from typing import Self

import typer

from kikitori.cli.console import report_error
from kikitori.errors import KikitoriError


class Failures:
    """A reporter of errors as they come. Any makes the exit status 1, at `exit_if_any` or after a `with` block."""

    def __init__(self) -> None:
        self.has_failed = False

    def fail(self, error: KikitoriError) -> None:
        """Print the error and go on. This serves as an `OnError`."""
        report_error(error)
        self.has_failed = True

    def exit_if_any(self) -> None:
        """Exit with status 1 if any error was reported."""
        if self.has_failed:
            raise typer.Exit(1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.exit_if_any()
