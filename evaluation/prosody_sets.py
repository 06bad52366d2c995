"""Lay out what the prosody configs name: sets of speakers, the two dev sets as one, and Julius's PTM model."""

import shutil
import sys
from collections import Counter
from pathlib import Path

from kikitori.text.manifest import read_manifest, write_manifest
from peers import julius_models


def main(data: Path, folder: Path) -> None:
    train, jsut, commonvoice = (
        read_manifest(data / "speech" / name / "manifest.tsv")
        for name in ("train-commonvoice", "dev-jsut", "dev-commonvoice")
    )
    named = [clip for clip in train if clip.speaker]  # a clip with no speaker's id may be anyone's
    [(top_speaker, _)] = Counter(clip.speaker for clip in named).most_common(1)
    shutil.copytree(julius_models(), folder / "ptm", dirs_exist_ok=True)
    write_manifest(folder / "one-speaker/manifest.tsv", (clip for clip in named if clip.speaker == top_speaker))
    write_manifest(folder / "other-speakers/manifest.tsv", (clip for clip in named if clip.speaker != top_speaker))
    write_manifest(folder / "both-dev/manifest.tsv", jsut + commonvoice)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
