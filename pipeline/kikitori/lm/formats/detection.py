"""The check of an n-gram file's format, kept apart so that a reader is imported only for a file that needs it."""

from pathlib import Path

from kikitori.storage.files import open_input

BINGRAM_SIGNATURE = b"julius_bingram_v"


def is_bingram(path: Path) -> bool:
    """Return whether a file begins as Julius's binary n-grams do."""
    with open_input(path) as file:
        return file.read(len(BINGRAM_SIGNATURE)) == BINGRAM_SIGNATURE
