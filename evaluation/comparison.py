"""Systems run in turn on the same speech, and their figures as a table and a plot."""

import statistics
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import kikitori
from measure import Run, measure
from systems import SpeechSet, System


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
    transcripts: list[str]


def compare(rounds: Sequence[tuple[System, int]], sets: Sequence[SpeechSet], work: Path) -> list[Result]:
    """Each system runs so many times. They take turns, so that a busy moment of the machine favours none."""
    blip = SpeechSet.from_samples(
        "start-up", [("", np.random.default_rng(0).normal(0, np.linspace(1e-3, 1e-2, 3200)))], work
    )
    # The first run fills the caches.
    start_ups = [min(measure(system.command(blip)).seconds for _ in range(1 + count)) for system, count in rounds]
    results = []
    for speech in sets:
        runs: list[list[Run]] = [[] for _ in rounds]
        for turn in range(max(count for _, count in rounds)):
            for own, (system, count) in zip(runs, rounds, strict=True):
                if turn < count:
                    own.append(measure(system.command(speech)))
                    print(f"{speech.name}: {system.family}, {system.setting}: {own[-1].seconds:.1f} s", file=sys.stderr)
        results += [_summarise(rounds[i][0], speech, own, start_ups[i]) for i, own in enumerate(runs)]
    return results


def _summarise(system: System, speech: SpeechSet, runs: Sequence[Run], start_up: float) -> Result:
    transcripts = system.transcripts(runs[0].output)
    score = kikitori.score(speech.references, transcripts)
    seconds, peak = statistics.median(run.seconds for run in runs), max(run.peak_megabytes for run in runs)
    names = speech.name, system.family, system.setting
    return Result(*names, score.cer, score.interval(), seconds, seconds / speech.seconds, start_up, peak, transcripts)


def with_interval(cer: float, interval: tuple[float, float]) -> str:
    """A single recording has no interval."""
    return f"{100 * cer:.1f}" + f" ({100 * interval[0]:.1f} to {100 * interval[1]:.1f})" * (interval[0] < interval[1])


def markdown(rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def table(results: Sequence[Result], peer: System) -> str:
    rows = [["speech", "system", "CER % (95% interval)", "real-time factor", "times as fast", "start-up s", "peak MB"]]
    for own in results:
        other = next(r for r in results if (r.speech, r.family, r.setting) == (own.speech, peer.family, peer.setting))
        figures = f"{own.real_time_factor:.3f}", f"{other.seconds / own.seconds:.1f}", f"{own.start_up:.2f}"
        name = f"{own.family}, {own.setting}"
        rows.append([own.speech, name, with_interval(own.cer, own.interval), *figures, f"{own.peak_megabytes:.0f}"])
    return markdown(rows)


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
