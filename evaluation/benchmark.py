"""kikitori beside the Julius binary: the same model, LM and audio, one core each, whole process, in one run."""

import argparse
import json
import os
import platform
import re
import statistics
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

import kikitori
from kikitori import _native
from kikitori.decoder.julius import DICTATION_KIT_OPTIONS
from kikitori.files import write_text
from measure import Run, measure
from systems import KIKITORI, Julius, Kikitori, SpeechSet, System

_TEXTS = ("tatoeba", "wikinews", "wikipedia", "chat", "hotel-dialogue")
_DEV_SETS = ("dev-jsut", "dev-commonvoice")


@dataclass(frozen=True, slots=True)
class Result:
    speech: str
    family: str
    setting: str
    cer: float
    interval: tuple[float, float]
    seconds: float
    real_time_factor: float
    start_up: float
    peak_megabytes: float


def prepare(work: Path, demo: Path) -> tuple[Path, list[SpeechSet]]:
    if not (data := os.environ.get("KIKITORI_DATA")):
        print("KIKITORI_DATA is not set, so this is the demo's synthetic speech: a smoke test, and no benchmark.")
        return demo / "lm", [SpeechSet.from_manifest("synthetic", demo / "speech/manifest.tsv", work)]
    if not (work / "lm/model.toml").exists():
        texts = [Path(data, f"text/general/{name}.txt.xz") for name in _TEXTS]
        measure([*KIKITORI, "lm", "train", *texts, "-o", work / "lm", "--vocab", 60000], cores=2)
    return work / "lm", [
        SpeechSet.from_manifest(name, Path(data, "speech", name, "manifest.tsv"), work) for name in _DEV_SETS
    ]


def compare(systems: Sequence[System], sets: Sequence[SpeechSet], work: Path, rounds: int) -> list[Result]:
    """The defaults take turns for several rounds, so that a busy moment of the machine favours neither."""
    blip = SpeechSet.from_samples(
        "start-up", [("", np.random.default_rng(0).normal(0, np.linspace(1e-3, 1e-2, 3200)))], work
    )
    start_ups = {}
    for system in {system.family: system for system in systems}.values():
        runs = [measure(system.command(blip)) for _ in range(1 + rounds)]
        start_ups[system.family] = statistics.median(run.seconds for run in runs[1:])  # the first fills the caches
    results = []
    for speech in sets:
        runs_of: dict[int, list[Run]] = {index: [] for index in range(len(systems))}
        for turn in range(rounds):
            for index, system in enumerate(systems):
                if turn == 0 or system.setting == "default":
                    print(f"{speech.name}: {system.family}, {system.setting}", file=sys.stderr)
                    runs_of[index].append(measure(system.command(speech)))
        results += [
            _summarise(system, speech, runs_of[i], start_ups[system.family]) for i, system in enumerate(systems)
        ]
    return results


def _summarise(system: System, speech: SpeechSet, runs: Sequence[Run], start_up: float) -> Result:
    score = kikitori.score(speech.references, system.transcripts(runs[0].output))
    seconds, peak = statistics.median(run.seconds for run in runs), max(run.peak_megabytes for run in runs)
    names = speech.name, system.family, system.setting
    return Result(*names, score.cer, score.interval(), seconds, seconds / speech.seconds, start_up, peak)


def table(results: Sequence[Result]) -> str:
    lines = [
        "| speech | system | CER % (95% interval) | real-time factor "
        "| times as fast | without start-up | start-up s | peak MB |",
        "|---|---|---|---|---|---|---|---|",
    ]
    for own in results:
        peer = next(r for r in results if (r.speech, r.family, r.setting) == (own.speech, "Julius", "default"))
        cells = [
            own.speech,
            f"{own.family}, {own.setting}",
            f"{100 * own.cer:.1f} ({100 * own.interval[0]:.1f} to {100 * own.interval[1]:.1f})",
            f"{own.real_time_factor:.3f}",
            f"{peer.seconds / own.seconds:.1f}",
            f"{(peer.seconds - peer.start_up) / (own.seconds - own.start_up):.1f}",
            f"{own.start_up:.2f}",
            f"{own.peak_megabytes:.0f}",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def plot(results: Sequence[Result], path: Path) -> None:
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(result.speech for result in results))
    figure = Figure(figsize=(5 * len(names), 3.8), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for family in dict.fromkeys(result.family for result in results):
            own = [result for result in results if (result.speech, result.family) == (name, family)]
            axes.plot([r.real_time_factor for r in own], [100 * r.cer for r in own], "o-", label=family)
            for r in own:
                point = (r.real_time_factor, 100 * r.cer)
                axes.annotate(r.setting, point, (0, -13), textcoords="offset points", size=8, ha="center")
        axes.set(title=name, xscale="log", xlabel="real-time factor, one core (left is faster)", ylabel="CER %")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(0.18, 0.3)
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3, which="both")
        axes.legend(loc="lower left")
    figure.savefig(path, dpi=110)


def _hardware() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{name[1] if name else platform.machine()}, vectors of {32 * _native.widest_lanes()} bits"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("build/benchmark"))
    parser.add_argument("--demo", type=Path, default=Path("build/demo"))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--defaults-only", action="store_true", help="skip the narrow and the wide beams")
    options = parser.parse_args()

    lm, sets = prepare(options.work, options.demo)
    systems: list[System] = [
        Julius(lm, "-b 300", ["-b", "300"]),
        Julius(lm, "default"),
        Julius(lm, "dictation kit", DICTATION_KIT_OPTIONS),
        *(Kikitori(lm, preset) for preset in ("fast", "default", "accurate")),
    ]
    systems = [system for system in systems if system.setting == "default" or not options.defaults_only]
    results = compare(systems, sets, options.work, options.rounds)
    print(f"{table(results)}\n\n{_hardware()}")
    write_text(options.work / "results.json", json.dumps([asdict(result) for result in results], indent=1))
    plot(results, options.work / "cer-against-speed.png")


if __name__ == "__main__":
    main()
