"""Measure the time and memory that `lm train` takes on all the general text under KIKITORI_DATA."""

import os
import sys
import tempfile
import tomllib
from pathlib import Path

from measure import measure
from systems import KIKITORI

_CORES = 2


def main() -> None:
    data = os.environ.get("KIKITORI_DATA") or sys.exit("Set KIKITORI_DATA: see corpora/README.md.")
    with tempfile.TemporaryDirectory() as folder:
        texts = sorted(Path(data, "text/general").glob("*.txt.xz"))
        run = measure([*KIKITORI, "lm", "train", *texts, "-o", folder], cores=_CORES)
        metadata = tomllib.loads(Path(folder, "model.toml").read_text())
    words = sum(text["words"] for text in metadata["texts"])
    ngrams = sum(metadata["ngrams"])
    cost = f"{run.seconds:.0f} s on {_CORES} cores, peak {run.peak_megabytes:.0f} MB"
    print(f"{words:,} words, {ngrams:,} n-grams: {cost}")


if __name__ == "__main__":
    main()
