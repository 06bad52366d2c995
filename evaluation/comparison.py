"""A comparison of systems that run in turn on the same speech, with its figures as a table and a plot."""

import statistics
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import kikitori
from measure import Run, measure
from systems import SpeechSet, System

_START_UP_SAMPLES = 3200


@dataclass(frozen=True, slots=True)
class Result:
    """One system's figures on one set. Times are in seconds, and `interval` is the 95% interval of the CER."""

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


def compare(schedule: Sequence[tuple[System, int]], speech_sets: Sequence[SpeechSet], work: Path) -> list[Result]:
    """Run each system on each set, as many times as the schedule says.

    The systems take turns, so that a busy moment of the machine favours none.
    """
    start_ups = _time_start_ups(schedule, work)
    results = []
    for speech in speech_sets:
        runs_by_system: list[list[Run]] = [[] for _ in schedule]
        for turn in range(max(rounds for _, rounds in schedule)):
            for runs, (system, rounds) in zip(runs_by_system, schedule, strict=True):
                if turn < rounds:
                    run = measure(system.command(speech))
                    runs.append(run)
                    print(f"{speech.name}: {system.family}, {system.setting}: {run.seconds:.1f} s", file=sys.stderr)
        for (system, _), runs, start_up in zip(schedule, runs_by_system, start_ups, strict=True):
            results.append(_summarise(system, speech, runs, start_up))
    return results


def _time_start_ups(schedule: Sequence[tuple[System, int]], work: Path) -> list[float]:
    """Time each system on a moment of faint noise. There is one extra run, since the first fills the caches."""
    noise = np.random.default_rng(0).normal(0, np.linspace(1e-3, 1e-2, _START_UP_SAMPLES))
    speech = SpeechSet.from_samples("start-up", [("", noise)], work)
    return [min(measure(system.command(speech)).seconds for _ in range(1 + rounds)) for system, rounds in schedule]


def _summarise(system: System, speech: SpeechSet, runs: Sequence[Run], start_up: float) -> Result:
    transcripts = system.transcripts(runs[0].output)
    score = kikitori.score(speech.references, transcripts)
    seconds = statistics.median(run.seconds for run in runs)
    return Result(
        speech=speech.name,
        family=system.family,
        setting=system.setting,
        cer=score.cer,
        interval=score.interval(),
        seconds=seconds,
        real_time_factor=seconds / speech.seconds,
        start_up=start_up,
        peak_megabytes=max(run.peak_megabytes for run in runs),
        transcripts=transcripts,
    )


def _format_cer(result: Result) -> str:
    """Format the CER in percent with its interval. A single recording has no interval."""
    low, high = result.interval
    interval = f" ({100 * low:.1f} to {100 * high:.1f})" if low < high else ""
    return f"{100 * result.cer:.1f}{interval}"


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """Format rows as a Markdown table, of which the first is the header."""
    header, *body = [f"| {' | '.join(cells)} |" for cells in rows]
    rule = "|---" * len(rows[0]) + "|"
    return "\n".join([header, rule, *body])


def results_table(results: Sequence[Result], peer: System) -> str:
    """Format results as a Markdown table, with each speed relative to that of `peer` on the same set."""
    peer_seconds = {
        result.speech: result.seconds
        for result in results
        if (result.family, result.setting) == (peer.family, peer.setting)
    }
    rows = [["speech", "system", "CER % (95% interval)", "real-time factor", "times as fast", "start-up s", "peak MB"]]
    rows += [
        [
            result.speech,
            f"{result.family}, {result.setting}",
            _format_cer(result),
            f"{result.real_time_factor:.3f}",
            f"{peer_seconds[result.speech] / result.seconds:.1f}",
            f"{result.start_up:.2f}",
            f"{result.peak_megabytes:.0f}",
        ]
        for result in results
    ]
    return markdown(rows)


def plot_results(results: Sequence[Result], path: Path) -> None:
    """Draw CER against real-time factor, with a panel for each set and a line for each family of systems."""
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(result.speech for result in results))
    figure = Figure(figsize=(5 * len(names), 3.8), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for family in dict.fromkeys(result.family for result in results):
            members = [result for result in results if (result.speech, result.family) == (name, family)]
            speeds = [result.real_time_factor for result in members]
            cers = [100 * result.cer for result in members]
            axes.plot(speeds, cers, "o-", label=family)
            for result, speed, cer in zip(members, speeds, cers, strict=True):
                axes.annotate(result.setting, (speed, cer), (0, -13), textcoords="offset points", size=8, ha="center")
        axes.set(title=name, xscale="log", xlabel="real-time factor, one core (left is faster)", ylabel="CER %")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(0.18, 0.3)
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3, which="both")
        axes.legend(loc="lower left")
    figure.savefig(path, dpi=110)
