"""Bad rows and files, which do not stop the rest."""

from typing import Self

import typer

from kikitori.cli.console import report_error
from kikitori.errors import KikitoriError


class Failures:
    """Each is reported as it comes. Any makes the exit status 1, at `exit_if_any` or at the end of a `with` block."""

    def __init__(self) -> None:
        self.has_failed = False

    def fail(self, error: KikitoriError) -> None:
        report_error(error)
        self.has_failed = True

    def exit_if_any(self) -> None:
        if self.has_failed:
            raise typer.Exit(1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.exit_if_any()
