"""How long the command takes to start, and how time and memory grow with inputs of ten times the size."""

import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random
from statistics import median

import numpy as np
import soundfile

from kikitori.audio.io import read_audio
from kikitori.text.encoding import read_lines
from kikitori.text.manifest import read_manifest
from measure import Run, measure
from systems import KIKITORI, RATE

_ROUNDS = 5
_TEXTS = ("text/general/tatoeba.txt.xz", "names/japan-towns.tsv.xz")


def main(data: Path, work: Path) -> None:
    rows = read_manifest(data / "speech/dev-commonvoice/manifest.tsv")
    sound = np.concatenate([read_audio(own.audio, rate=RATE) for own in rows])
    sentences, (header, *towns) = (list(read_lines(data / own)) for own in _TEXTS)
    for lines in (sentences, towns):
        Random(0).shuffle(lines)

    def audio(seconds: int) -> Path:
        soundfile.write(path := work / f"{seconds}.wav", np.resize(sound, seconds * RATE), RATE)
        return path

    def text(name: str, lines: Sequence[str]) -> Path:
        (path := work / f"{len(lines)}-{name}").write_text("".join(f"{line}\n" for line in lines))
        return path

    clip = audio(5)
    _run("transcribe", clip)
    for title, arguments in (("--help", ["--help"]), ("a clip of 5 seconds", ["transcribe", clip])):
        print(f"{title}: {median(_run(*arguments).seconds for _ in range(_ROUNDS)):.2f} s")

    def files(count: int) -> Path:
        return text("files.tsv", ["id\taudio", *(f"{n}\t{rows[n % 10].audio.resolve()}" for n in range(count))])

    tasks: dict[str, Callable[[int], list[object]]] = {
        "1 and 10 minutes of audio": lambda n: ["transcribe", audio(60 * n)],
        "10 and 100 files": lambda n: ["transcribe", files(10 * n)],
        "20,000 and 200,000 sentences": lambda n: [
            "lm",
            "train",
            text("a.txt", sentences[: 20_000 * n]),
            "-o",
            work / "lm",
        ],
        "1,000 and 10,000 names": lambda n: [
            "transcribe",
            clip,
            "--words",
            text("a.tsv", [header, *towns[: 1000 * n]]),
        ],
    }
    for title, task in tasks.items():
        small, large = (_run(*task(times), "--jobs", 1) for times in (1, 10))
        times = f"{small.seconds:.1f}, {large.seconds:.1f} | {large.seconds / small.seconds:.1f}"
        print(f"| {title} | {times} | {small.peak_megabytes:.0f}, {large.peak_megabytes:.0f} |", flush=True)


def _run(*arguments: object) -> Run:
    return measure([*KIKITORI, *arguments])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="kikitori-") as folder:
        main(Path(sys.argv[1]), Path(folder))
