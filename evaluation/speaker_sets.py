"""Write manifests for measuring adaptation: training speech without one speaker, and that one's clips in two parts."""

import sys
from collections import Counter
from pathlib import Path
from random import Random

import split
from kikitori.text.manifest import read_manifest, write_manifest

_ADAPTATION_CLIPS = 50
_TEST_CLIPS = 100


def main(data: Path, folder: Path) -> None:
    """Hold out the speaker with the most clips. No other has enough to test on."""
    split.main(data / "speech/train-commonvoice/manifest.tsv", folder)
    clips = read_manifest(folder / "train.tsv")
    [(speaker, _)] = Counter(clip.speaker for clip in clips if clip.speaker).most_common(1)
    one_per_sentence = list({clip.text: clip for clip in clips if clip.speaker == speaker}.values())
    Random(0).shuffle(one_per_sentence)
    write_manifest(folder / "adapt.tsv", one_per_sentence[:_ADAPTATION_CLIPS])
    write_manifest(folder / "test.tsv", one_per_sentence[_ADAPTATION_CLIPS:][:_TEST_CLIPS])
    write_manifest(folder / "others.tsv", (clip for clip in clips if clip.speaker != speaker))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
