"""Make synthetic speech of the demo's test sentences with Open JTalk. Usage: synthesize.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pyopenjtalk
import soundfile

from kikitori.files import atomic_file, write_text
from kikitori.text.manifest import read_manifest
from kikitori.text.tables import format_row


def synthesize(folder: Path) -> None:
    rows = [["id", "audio", "speaker", "text"]]
    for utterance in read_manifest(Path(__file__).with_name("test.tsv"), required=("id", "text")):
        samples, rate = pyopenjtalk.tts(utterance.text)
        with atomic_file(folder / f"{utterance.id}.wav") as file:
            soundfile.write(file, 0.5 * samples / np.abs(samples).max(), rate, format="WAV")
        rows.append([utterance.id, f"{utterance.id}.wav", "synthetic", utterance.text])
    write_text(folder / "manifest.tsv", "".join(map(format_row, rows)))


if __name__ == "__main__":
    synthesize(Path(sys.argv[1]))
