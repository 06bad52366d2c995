"""MeCab with unidic-lite, printing the fields that its caller wants."""

import shlex
import threading
from pathlib import Path
from typing import Any

_per_thread = threading.local()


def tagger(known: str, unknown: str, *options: str) -> Any:
    """With these formats for the words that the dictionary has and lacks. Each thread has taggers of its own."""
    if (key := "\0".join([known, unknown, *options])) not in vars(_per_thread):
        import fugashi
        import unidic_lite

        folder = Path(unidic_lite.DICDIR)
        arguments = ["-r", str(folder / "mecabrc"), "-d", str(folder), "-O", "", "-F", known, "-U", unknown, "-E", ""]
        vars(_per_thread)[key] = fugashi.GenericTagger(shlex.join([*arguments, *options]))
    return vars(_per_thread)[key]
