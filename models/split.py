"""Split the Common Voice training clips by speaker, into those that models learn from and those that tune them."""

import sys
from collections import Counter
from pathlib import Path

from kikitori.files import write_text
from kikitori.text.manifest import read_manifest
from kikitori.text.tables import format_row

# Many voices with a few clips each say the most about new voices, and cost training the least.
_MOST_CLIPS_OF_A_TUNING_SPEAKER = 18


def main(manifest: Path, folder: Path) -> None:
    clips = read_manifest(manifest)
    sizes = Counter(clip.speaker for clip in clips)
    tables = {name: [format_row(["id", "audio", "speaker", "text"])] for name in ("train", "tuning")}
    for clip in clips:
        name = "tuning" if clip.speaker and sizes[clip.speaker] <= _MOST_CLIPS_OF_A_TUNING_SPEAKER else "train"
        tables[name].append(format_row([clip.id, clip.audio.resolve(), clip.speaker, clip.text]))
    for name, rows in tables.items():
        write_text(folder / f"{name}.tsv", "".join(rows))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
