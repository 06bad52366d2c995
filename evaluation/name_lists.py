"""What a list of names gains and costs on human speech, with the bundled models."""

import argparse
import os
import statistics
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import kikitori
from comparison import markdown
from kikitori.experiment.versions import hardware
from kikitori.text.manifest import Utterance, read_manifest
from kikitori.text.normalize import letters_and_digits
from kikitori.text.token import NUMERAL
from kikitori.text.tokenizer import tokenize
from measure import measure
from systems import KIKITORI

_DEV_SETS = ("dev-jsut", "dev-commonvoice")
_ROUNDS = 3
_ADDING = """
import sys, time, kikitori, numpy
recognizer, silence = kikitori.Recognizer(), numpy.random.default_rng(0).normal(0, 1e-3, 1600)
recognizer.transcribe(silence, rate=16000)
start = time.perf_counter()
recognizer.transcribe(silence, rate=16000, words=kikitori.Names(sys.argv[1], on_error=lambda error: None))
print(time.perf_counter() - start)
"""


def missed_nouns(utterance: Utterance, heard: str) -> set[str]:
    nouns = (own for own in tokenize(utterance.text) if own.pos.startswith("名詞") and NUMERAL not in own.pos)
    return {own.text for own in nouns if len(own.text) >= 2 and len(own.reading) >= 4 and own.text not in heard}


def accuracy(data: Path) -> str:
    """The nouns that are missed join the bus stops, without their readings."""
    recognizer, stops = kikitori.Recognizer(), data / "names/bus-stops.tsv"
    sets = {name: read_manifest(data / "speech" / name / "manifest.tsv") for name in _DEV_SETS}

    def listen(utterances: Sequence[Utterance], words: kikitori.Names | None) -> list[str]:
        return [letters_and_digits(recognizer.transcribe(own.audio, words=words).text) for own in utterances]

    before = {name: listen(own, None) for name, own in sets.items()}
    missed = {name: list(map(missed_nouns, own, before[name])) for name, own in sets.items()}
    nouns = sorted(set().union(*(own for some in missed.values() for own in some)))
    lists = kikitori.Names(stops), kikitori.Names(stops, nouns)
    rows = [["speech", "CER %", "with the bus stops", "and the missed nouns", "nouns missed", "of those recognised"]]
    for name, utterances in sets.items():
        heard = [before[name], *(listen(utterances, own) for own in lists)]
        rates = [f"{100 * kikitori.score([own.text for own in utterances], texts).cer:.2f}" for texts in heard]
        found = [noun in text for own, text in zip(missed[name], heard[-1], strict=True) for noun in own]
        rows.append([name, *rates, str(len(found)), str(sum(found))])
    return markdown(rows)


def speed(data: Path) -> str:
    """Adding is from a list that was never seen to the end of a first search. The runs of decoding take turns."""
    manifest, lists = data / "speech/dev-jsut/manifest.tsv", {"bus-stops.tsv": _ROUNDS, "japan-towns.tsv.xz": 1}
    rows = [["list", "adding s", "peak MB", "adding again s", "time of decoding, to that without"]]
    with tempfile.TemporaryDirectory() as folder:
        for file, rounds in lists.items():
            copies = [Path(folder, f"{number}-{file}") for number in range(rounds)]
            for copy in copies:
                copy.write_bytes((data / "names" / file).read_bytes())
            *first, again = (measure([sys.executable, "-c", _ADDING, own]) for own in [*copies, copies[0]])
            commands = [[*KIKITORI, "transcribe", manifest, *words] for words in (["--words", copies[0]], [])]
            times = [[measure(own).seconds for own in commands] for _ in range(_ROUNDS)]
            adding, ratio = (
                statistics.median(float(own.output) for own in first),
                statistics.median(a / b for a, b in times),
            )
            cells = f"{adding:.2f}", f"{first[0].peak_megabytes:.0f}", f"{float(again.output):.2f}", f"{ratio:.2f}"
            rows.append([file.partition(".")[0], *cells])
    return markdown(rows)


def main() -> None:
    suites = {suite.__name__: suite for suite in (accuracy, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", nargs="+", choices=list(suites), default=list(suites))
    chosen = parser.parse_args().suite
    data = Path(os.environ.get("KIKITORI_DATA") or sys.exit("Set KIKITORI_DATA: see corpora/README.md."))
    for name in chosen:
        print(f"{suites[name].__doc__}\n\n{suites[name](data)}\n", flush=True)
    print(hardware())


if __name__ == "__main__":
    main()
