"""Measure how long word clustering takes, and what the ARPA export of a class model loses."""

import os
import sys
import tempfile
from pathlib import Path

import kikitori
from comparison import markdown
from kikitori.lm.model import LanguageModel
from measure import measure
from systems import KIKITORI

_TRAVEL = ["travel/train.tsv.xz"]
_GENERAL = [f"general/{name}.txt.xz" for name in ("tatoeba", "wikinews", "wikipedia")]
_MODELS = [
    (_TRAVEL, "--kind multiclass --classes 400"),
    (_TRAVEL, "--kind multiclass --classes 400 --clustering merge"),
    (_TRAVEL, "--kind multiclass --classes 400 --order 3"),
    (_TRAVEL, "--kind composite --classes 400"),
    (_TRAVEL, "--kind composite --classes 400 --interpolate 3"),
    (_GENERAL, "--kind multiclass --classes 1000"),
]


def main(data: Path) -> None:
    rows = [["text", "options", "words", "training s", "peak MB", "perplexity", "of the export"]]
    for texts, options in _MODELS:
        test = data / ("text/travel/test.tsv.xz" if texts == _TRAVEL else "speech/dev-commonvoice/manifest.tsv")
        with tempfile.TemporaryDirectory() as scratch:
            model = Path(scratch, "lm")
            export = Path(scratch, "export")
            paths = [data / "text" / name for name in texts]
            training = measure([*KIKITORI, "lm", "train", *paths, "-o", model, *options.split()])
            measure([*KIKITORI, "lm", "export", model, "-o", export])
            word_count = LanguageModel(model).metadata["classes"]["words"]
            perplexities = [f"{kikitori.perplexity(folder, test).perplexity:.2f}" for folder in (model, export)]
        corpus = texts[0].partition("/")[0]
        costs = [f"{training.seconds:.0f}", f"{training.peak_megabytes:.0f}"]
        rows.append([corpus, f"`{options}`", f"{word_count:,}", *costs, *perplexities])
    print(markdown(rows))


if __name__ == "__main__":
    main(Path(os.environ.get("KIKITORI_DATA") or sys.exit("Set KIKITORI_DATA to the folder that holds the corpora.")))
