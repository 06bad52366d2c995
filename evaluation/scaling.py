"""Measure how long the command takes to start, and how time and memory grow with inputs of ten times the size."""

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
from systems import KIKITORI, SAMPLE_RATE

_ROUNDS = 5


def main(data: Path, work: Path) -> None:
    utterances = read_manifest(data / "speech/dev-commonvoice/manifest.tsv")
    samples = np.concatenate([read_audio(utterance.audio, rate=SAMPLE_RATE) for utterance in utterances])
    sentences = list(read_lines(data / "text/general/tatoeba.txt.xz"))
    header, *towns = read_lines(data / "names/japan-towns.tsv.xz")
    for lines in (sentences, towns):
        Random(0).shuffle(lines)

    def write_audio(seconds: int) -> Path:
        path = work / f"{seconds}.wav"
        soundfile.write(path, np.resize(samples, seconds * SAMPLE_RATE), SAMPLE_RATE)
        return path

    def write_lines(name: str, lines: Sequence[str]) -> Path:
        path = work / f"{len(lines)}-{name}"
        path.write_text("".join(f"{line}\n" for line in lines))
        return path

    def write_manifest(count: int) -> Path:
        rows = (f"{number}\t{utterances[number % 10].audio.resolve()}" for number in range(count))
        return write_lines("files.tsv", ["id\taudio", *rows])

    def write_sentences(count: int) -> Path:
        return write_lines("a.txt", sentences[:count])

    def write_names(count: int) -> Path:
        return write_lines("a.tsv", [header, *towns[:count]])

    clip = write_audio(5)
    _run("transcribe", clip)  # to fill the caches
    for title, arguments in (("--help", ["--help"]), ("a clip of 5 seconds", ["transcribe", clip])):
        print(f"{title}: {median(_run(*arguments).seconds for _ in range(_ROUNDS)):.2f} s")

    lm = work / "lm"
    tasks: dict[str, Callable[[int], list[object]]] = {
        "1 and 10 minutes of audio": lambda scale: ["transcribe", write_audio(60 * scale)],
        "10 and 100 files": lambda scale: ["transcribe", write_manifest(10 * scale)],
        "20,000 and 200,000 sentences": lambda scale: ["lm", "train", write_sentences(20_000 * scale), "-o", lm],
        "1,000 and 10,000 names": lambda scale: ["transcribe", clip, "--words", write_names(1000 * scale)],
    }
    for title, arguments_at in tasks.items():
        small, large = (_run(*arguments_at(scale), "--jobs", 1) for scale in (1, 10))
        times = f"{small.seconds:.1f}, {large.seconds:.1f} | {large.seconds / small.seconds:.1f}"
        print(f"| {title} | {times} | {small.peak_megabytes:.0f}, {large.peak_megabytes:.0f} |", flush=True)


def _run(*arguments: object) -> Run:
    return measure([*KIKITORI, *arguments])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="kikitori-") as folder:
        main(Path(sys.argv[1]), Path(folder))
