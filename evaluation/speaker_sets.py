"""Manifests for measuring adaptation: training speech without three speakers, and each one's clips in two parts."""

import sys
from collections import Counter
from pathlib import Path
from random import Random

import split
from kikitori.text.manifest import read_manifest, write_manifest

_SPEAKERS, _TO_ADAPT_ON, _MOST_TO_TEST = "abc", 50, 100


def main(data: Path, folder: Path) -> None:
    """They are the only speakers who have more than 50 clips."""
    split.main(data / "speech/train-commonvoice/manifest.tsv", folder)
    clips = read_manifest(folder / "train.tsv")
    speakers = dict(Counter(clip.speaker for clip in clips if clip.speaker).most_common(len(_SPEAKERS)))
    for name, speaker in zip(_SPEAKERS, speakers, strict=True):
        own = list({clip.text: clip for clip in clips if clip.speaker == speaker}.values())
        Random(0).shuffle(own)
        write_manifest(folder / f"{name}-adapt.tsv", own[:_TO_ADAPT_ON])
        write_manifest(folder / f"{name}-test.tsv", own[_TO_ADAPT_ON:][:_MOST_TO_TEST])
    write_manifest(folder / "others.tsv", (clip for clip in clips if clip.speaker not in speakers))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
