"""Manifests for measuring adaptation: training speech without one speaker, and that one's clips in two parts."""

import sys
from collections import Counter
from pathlib import Path
from random import Random

import split
from kikitori.text.manifest import read_manifest, write_manifest

_TO_ADAPT_ON, _TO_TEST = 50, 100


def main(data: Path, folder: Path) -> None:
    """No other speaker has enough clips to test on."""
    split.main(data / "speech/train-commonvoice/manifest.tsv", folder)
    clips = read_manifest(folder / "train.tsv")
    [(speaker, _)] = Counter(clip.speaker for clip in clips if clip.speaker).most_common(1)
    own = list({clip.text: clip for clip in clips if clip.speaker == speaker}.values())
    Random(0).shuffle(own)
    write_manifest(folder / "adapt.tsv", own[:_TO_ADAPT_ON])
    write_manifest(folder / "test.tsv", own[_TO_ADAPT_ON:][:_TO_TEST])
    write_manifest(folder / "others.tsv", (clip for clip in clips if clip.speaker != speaker))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
