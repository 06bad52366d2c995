"""Measure what a list of names gains and costs on human speech, with the bundled models."""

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
from measure import Run, measure
from systems import KIKITORI

_DEV_SETS = ("dev-jsut", "dev-commonvoice")
_ROUNDS = 3
_MIN_NOUN_LETTERS = 2
_MIN_NOUN_KANA = 4
# This prints the seconds that a first search with a new list takes.
_TIME_ADDING_A_LIST = """
import sys, time, kikitori, numpy
recognizer, silence = kikitori.Recognizer(), numpy.random.default_rng(0).normal(0, 1e-3, 1600)
recognizer.transcribe(silence, rate=16000)
start = time.perf_counter()
recognizer.transcribe(silence, rate=16000, words=kikitori.Names(sys.argv[1], on_error=lambda error: None))
print(time.perf_counter() - start)
"""


def missed_nouns(utterance: Utterance, hypothesis: str) -> set[str]:
    """Return the nouns of a transcript that a hypothesis lacks, leaving out numerals and short words."""
    nouns = (token for token in tokenize(utterance.text) if token.pos.startswith("名詞") and NUMERAL not in token.pos)
    long_nouns = (noun for noun in nouns if len(noun.text) >= _MIN_NOUN_LETTERS and len(noun.reading) >= _MIN_NOUN_KANA)
    return {noun.text for noun in long_nouns if noun.text not in hypothesis}


def accuracy(data: Path) -> str:
    """The nouns that are missed join the bus stops, without their readings."""
    recognizer = kikitori.Recognizer()
    stops = data / "names/bus-stops.tsv"
    sets = {name: read_manifest(data / "speech" / name / "manifest.tsv") for name in _DEV_SETS}

    def transcribe(utterances: Sequence[Utterance], words: kikitori.Names | None) -> list[str]:
        hypotheses = (recognizer.transcribe(utterance.audio, words=words) for utterance in utterances)
        return [letters_and_digits(hypothesis.text) for hypothesis in hypotheses]

    unbiased = {name: transcribe(utterances, None) for name, utterances in sets.items()}
    missed = {name: list(map(missed_nouns, utterances, unbiased[name])) for name, utterances in sets.items()}
    all_missed = sorted({noun for per_utterance in missed.values() for nouns in per_utterance for noun in nouns})
    stops_only = kikitori.Names(stops)
    stops_and_nouns = kikitori.Names(stops, all_missed)
    rows = [["speech", "CER %", "with the bus stops", "and the missed nouns", "nouns missed", "of those recognised"]]
    for name, utterances in sets.items():
        references = [utterance.text for utterance in utterances]
        with_stops = transcribe(utterances, stops_only)
        with_nouns = transcribe(utterances, stops_and_nouns)
        cers = [kikitori.score(references, texts).cer for texts in (unbiased[name], with_stops, with_nouns)]
        is_recovered = [noun in text for nouns, text in zip(missed[name], with_nouns, strict=True) for noun in nouns]
        rows.append([name, *(f"{100 * cer:.2f}" for cer in cers), str(len(is_recovered)), str(sum(is_recovered))])
    return markdown(rows)


def speed(data: Path) -> str:
    """Adding is from a list that was never seen to the end of a first search. The runs of decoding take turns."""
    manifest = data / "speech/dev-jsut/manifest.tsv"
    rows = [["list", "adding s", "peak MB", "adding again s", "time of decoding, to that without"]]
    with tempfile.TemporaryDirectory() as folder:
        for file, rounds in (("bus-stops.tsv", _ROUNDS), ("japan-towns.tsv.xz", 1)):
            copies = [Path(folder, f"{number}-{file}") for number in range(rounds)]
            for copy in copies:
                copy.write_bytes((data / "names" / file).read_bytes())
            cold_runs = [_add_list(copy) for copy in copies]
            warm_run = _add_list(copies[0])
            slowdown = statistics.median(_decoding_slowdown(manifest, copies[0]) for _ in range(_ROUNDS))
            cold_seconds = statistics.median(float(run.output) for run in cold_runs)
            rows.append(
                [
                    file.partition(".")[0],
                    f"{cold_seconds:.2f}",
                    f"{cold_runs[0].peak_megabytes:.0f}",
                    f"{float(warm_run.output):.2f}",
                    f"{slowdown:.2f}",
                ]
            )
    return markdown(rows)


def _add_list(names: Path) -> Run:
    return measure([sys.executable, "-c", _TIME_ADDING_A_LIST, names])


def _decoding_slowdown(manifest: Path, names: Path) -> float:
    command = [*KIKITORI, "transcribe", manifest]
    return measure([*command, "--words", names]).seconds / measure(command).seconds


def main() -> None:
    suites = {"accuracy": accuracy, "speed": speed}  # the docstring of each is printed as the caption of its table
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", nargs="+", choices=list(suites), default=list(suites))
    chosen = parser.parse_args().suite
    data = Path(os.environ.get("KIKITORI_DATA") or sys.exit("Set KIKITORI_DATA: see corpora/README.md."))
    for name in chosen:
        print(f"{suites[name].__doc__}\n\n{suites[name](data)}\n", flush=True)
    print(hardware())


if __name__ == "__main__":
    main()
