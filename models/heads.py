"""Train a bundled CTC head: the first release's head goes on learning, on padded features and harder augmentation."""

import argparse
import logging
import subprocess
from pathlib import Path

from kikitori.acoustic.whisper.head import METADATA_FILE, WEIGHTS_FILE, Head
from kikitori.errors import raise_error
from kikitori.storage.files import atomic_file
from kikitori.training.head.train import HeadRecipe, train_head

# `make models` at this commit trains those heads from scratch.
_FIRST_RELEASE = "cf965fa"


def first_release_head(encoder: str, work: Path) -> Head:
    """Take a head from the repository's history."""
    folder = work / f"initial-{encoder}"
    for name in (METADATA_FILE, WEIGHTS_FILE):
        with atomic_file(folder / name) as file:
            location = f"{_FIRST_RELEASE}:pipeline/kikitori/bundled/{encoder}/{name}"
            file.write(subprocess.check_output(["git", "show", location], cwd=Path(__file__).parent))
    return Head.load(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path, help="holds train.tsv and tuning.tsv, from split.py")
    parser.add_argument("output", type=Path)
    parser.add_argument("--encoder", default="whisper-small")
    parser.add_argument("--copies", type=int, default=3)
    parser.add_argument("--epochs", type=int, default=4)
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    train_head(
        [options.work / "train.tsv", options.data / "speech/train-words/manifest.tsv"],
        options.output,
        HeadRecipe(options.encoder, options.copies, options.epochs),
        work=options.work / "work",
        dev=options.work / "tuning.tsv",
        initial=first_release_head(options.encoder, options.work),
        jobs=2,
        on_error=raise_error,
    )


if __name__ == "__main__":
    main()
