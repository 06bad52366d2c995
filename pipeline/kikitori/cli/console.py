"""Results go to standard output or a file. Everything else goes to standard error."""

import logging
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.storage.files import atomic_file, explain_write_errors

PICTURES = (".png", ".svg", ".pdf")
_LOOKS_LIKE_A_PATH = re.compile(r"[!-~]*/[!-~]*|[^。、▼]*\.(txt|tsv|csv|conllu?|gz|xz|bz2)", re.IGNORECASE)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        # sys.stderr is looked up each time, since a progress bar takes it over.
        print(prefix + record.getMessage(), file=sys.stderr)


def show_log() -> None:
    logger = logging.getLogger("kikitori")
    logger.addHandler(_Handler())
    logger.setLevel(logging.INFO)


def report_error(error: KikitoriError) -> None:
    print(f"error: {error}", file=sys.stderr)


@contextmanager
def open_output(
    path: Path | None, *, inputs: Sequence[Path] = (), finished: Callable[[], int] | None = None
) -> Iterator[Callable[[str], object]]:
    """Give a function that writes results, to `path` or to standard output. A file appears only if the block ends well.

    If it does not, and `finished` counts some results, they are kept under another name.
    """
    if path is None or str(path) == "-":
        yield _print
        return
    check_is_no_input(path, inputs)
    with atomic_file(path, keeps_draft=finished and (lambda: finished() > 0)) as file:

        def write(text: str) -> None:
            file.write(text.encode(errors="backslashreplace"))
            if finished:
                file.flush()

        yield write


def check_is_no_input(path: Path, inputs: Sequence[Path]) -> None:
    if path.is_file() and any(source.exists() and source.samefile(path) for source in inputs):
        raise KikitoriError("this is also an input, which would be lost.", "Choose another name for the output.", path)


def names_a_file(argument: str) -> bool:
    """Tell whether an argument is a file or a text itself. A mistyped path should not pass for a sentence."""
    return os.path.exists(argument) or bool(_LOOKS_LIKE_A_PATH.fullmatch(argument))  # noqa: PTH110 (it would raise)


def _print(text: str) -> None:
    with explain_write_errors("standard output"):
        try:
            print(text, end="", flush=True)
        except BrokenPipeError:
            sys.stdout = None  # or Python would complain again on its way out
            sys.exit(1)
