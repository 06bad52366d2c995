"""MeCab with unidic-lite, printing the fields that its caller wants."""

import shlex
import threading
from pathlib import Path
from typing import Protocol

_per_thread = threading.local()


class Tagger(Protocol):
    """The part of fugashi's tagger that is used here."""

    def parse(self, text: str, /) -> str:
        """Return the best analysis, with a line for each morpheme."""

    def nbest(self, text: str, count: int, /) -> str:
        """Return the best analyses, one after another."""


def tagger(known_format: str, unknown_format: str, *options: str) -> Tagger:
    """Return this thread's tagger with these output formats, for the words that the dictionary has and lacks."""
    taggers = vars(_per_thread)
    key = "\0".join([known_format, unknown_format, *options])
    if key not in taggers:
        import fugashi
        import unidic_lite

        folder = Path(unidic_lite.DICDIR)
        dictionary = ["-r", str(folder / "mecabrc"), "-d", str(folder)]
        formats = ["-O", "", "-F", known_format, "-U", unknown_format, "-E", ""]
        taggers[key] = fugashi.GenericTagger(shlex.join([*dictionary, *formats, *options]))
    return taggers[key]
