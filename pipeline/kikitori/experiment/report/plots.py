"""The report's plots, as SVG whose letters are outlines, so that Japanese shows where no font has it."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kikitori.experiment.config.settings import GRAMMAR_OPTIONS, WEIGHTS
from kikitori.experiment.report.labels import describe, show
from kikitori.experiment.report.results import Json
from kikitori.plotting import STYLE

_TITLES = {"cer": "CER %", "wer": "WER %", "reading_error_rate": "reading errors %", "oov_rate": "OOV rate %"}
_TITLES |= {"coverage": "sentences accepted %", "grammar_share": "weight of the grammar %"}
_SOURCES = ("lm", "test", "tune", "folder", "labels", "phrases", "speech", "adapt")
_NOT_AXES = (*GRAMMAR_OPTIONS, *_SOURCES, "measure", "level", "decode", "transcripts")
_MAX_LINES, _MAX_MAPS, _MAX_LABELS, _MAX_NUMBERS = 10, 6, 8, 150


@dataclass(frozen=True, slots=True)
class Plot:
    caption: str
    svg: bytes


def sweep_plots(results: Json) -> list[Plot]:
    with matplotlib.rc_context(STYLE):
        return [*_curves(results), *_weight_maps(results)]


def speed_plot(results: Json, condition: Json) -> Plot | None:
    """Cells that differ only in their weights share one speed, so the best stands for them all."""
    measure, systems = condition["measure"], [results["systems"][number - 1] for number in condition["systems"]]
    groups = _grouped([own for own in systems if own.get("real_time_factor")], WEIGHTS)
    points = sorted((min(own, key=lambda s: s[measure]) for own in groups.values()), key=lambda own: own[measure])
    if not points:
        return None
    with matplotlib.rc_context(STYLE):
        axes = _axes("real-time factor on one core (left is faster)", "accuracy %")
        handles = []
        for rank, own in enumerate(points):
            accuracy, (low, high) = 100 - 100 * own[measure], 100 - 100 * np.array(own[f"{measure}_interval"][::-1])
            colour = f"C{rank}" if rank < _MAX_LABELS else "0.7"
            axes.plot([own["real_time_factor"]] * 2, [low, high], color=colour, alpha=0.35)
            handles += axes.plot(own["real_time_factor"], accuracy, "o", color=colour)
        axes.set_xlim(0, 1.15 * max(own["real_time_factor"] for own in points))
        _legend(axes, handles[:_MAX_LABELS], [own["name"] for own in points[:_MAX_LABELS]])
        return _saved(axes, "Accuracy against speed, with intervals")


def _finished(results: Json) -> dict[tuple[str, str], list[Json]]:
    """By their set and their measure."""
    groups: dict[tuple[str, str], list[Json]] = {}
    for condition in results["conditions"]:
        for system in (results["systems"][number - 1] for number in condition["systems"]):
            if "error" not in system:
                groups.setdefault((system["settings"]["test"], condition["measure"]), []).append(system)
    return groups


def _grouped(systems: Sequence[Json], but: Sequence[str]) -> dict[str, list[Json]]:
    """Under a name for all that they share."""
    groups: dict[str, list[Json]] = {}
    for own in systems:
        rest = {key: value for key, value in own["swept"].items() if key not in but}
        groups.setdefault(describe(own["settings"]["lm"], rest), []).append(own)
    return groups


def _curves(results: Json) -> Iterator[Plot]:
    """One for each swept key. Weights that are not on the axis are at their best."""
    for (test, measure), systems in _finished(results).items():
        for key in dict.fromkeys(key for own in systems for key in own["swept"] if key not in _NOT_AXES):
            along = [own for own in systems if key in own["swept"] and not (key in WEIGHTS and "tuning" in own)]
            lines = {name: _best_at(key, own, measure) for name, own in _grouped(along, [key, *WEIGHTS]).items()}
            lines = {name: own for name, own in lines.items() if len(own) > 1}
            if lines and key == "sentences" and all("coverage" in own for own in along):
                yield from _grammar_curves(lines, measure, show(test))
            elif lines:
                yield _curve(lines, key, measure, f"{show(test)}: by {key}")
                if key in ("sentences", "vocab"):
                    yield _curve(lines, key, "oov_rate", f"{show(test)}: unknown words by {key}")


def _grammar_curves(lines: dict[str, dict[str, Json]], measure: str, test: str) -> Iterator[Plot]:
    """Registered words change what there is to predict, so those who register them are drawn apart."""
    for registers in (False, True):
        for figure, title in ((measure, measure), ("coverage", "coverage"), ("grammar_share", "tuned weight")):
            firsts = {name: next(iter(line.values()))["settings"] for name, line in lines.items()}
            names = [name for name, own in firsts.items() if own["unknown_words"] == registers]
            if figure == "grammar_share":
                names = [n for n in names if firsts[n]["grammar_weight"] == "tuned" and firsts[n]["bigram"] != "none"]
            if names:
                caption = f"{test}: {title}, unknown words {'registered' if registers else 'left out'}"
                yield _curve({name: lines[name] for name in names}, "sentences", figure, caption)


def _best_at(key: str, systems: Sequence[Json], measure: str) -> dict[str, Json]:
    best: dict[str, Json] = {}
    for own in systems:
        place = show(own["swept"][key])
        best[place] = min(best.get(place, own), own, key=lambda system: system[measure])
    return best


def _curve(lines: dict[str, dict[str, Json]], key: str, measure: str, caption: str) -> Plot:
    """Values are evenly spaced in the config's order, since a list may mix numbers and words."""
    places = list(dict.fromkeys(place for line in lines.values() for place in line))
    names = sorted(lines, key=lambda name: min(own[measure] for own in lines[name].values()))[:_MAX_LINES]
    axes, handles, scale = _axes(key, _TITLES.get(measure, measure)), [], 100 if measure in _TITLES else 1
    for name in sorted(names, key=list(lines).index):
        own = [(number, lines[name][place]) for number, place in enumerate(places) if place in lines[name]]
        handles += axes.plot([x for x, _ in own], [scale * system[measure] for _, system in own], "o-", label=name)
    axes.set_xticks(range(len(places)), [textwrap.fill(place, 16) for place in places])
    _legend(axes, handles, [str(handle.get_label()) for handle in handles])
    return _saved(axes, caption + f" (the best {len(names)} of {len(lines)})" * (len(lines) > len(names)))


def _weight_maps(results: Json) -> Iterator[Plot]:
    maps: list[tuple[str, str, list[Json]]] = []
    for (test, measure), systems in _finished(results).items():
        for name, group in _grouped(systems, WEIGHTS).items():
            if "tuning" in group[0]:
                maps.append((f"Tuning on {show(group[0]['settings']['tune'])}: {name}", measure, group[0]["tuning"]))
            elif all(len({own["settings"][key] for own in group}) > 1 for key in WEIGHTS):
                maps.append((f"{show(test)}: {name}", measure, [own["settings"] | own for own in group]))
    maps.sort(key=lambda own: min(point[own[1]] for point in own[2]))
    return (_weight_map(*own) for own in maps[:_MAX_MAPS] if len(own[2]) > 1)


def _weight_map(caption: str, measure: str, points: Sequence[Json]) -> Plot:
    columns, rows = (sorted({point[key] for point in points}, key=lambda value: value or 0) for key in WEIGHTS)
    grid = np.full((len(rows), len(columns)), np.nan)
    for point in points:
        grid[rows.index(point["word_penalty"]), columns.index(point["lm_weight"])] = 100 * point[measure]
    axes, (least, most) = _axes(*WEIGHTS), (np.nanmin(grid), np.nanmax(grid))
    axes.grid(False)
    axes.pcolormesh(grid, cmap="Blues", vmin=least, vmax=least + 1.7 * max(most - least, 1))
    for (row, column), value in np.ndenumerate(grid):
        if grid.size <= _MAX_NUMBERS and not np.isnan(value):
            frame = {"facecolor": "none"} if value == least else None
            axes.text(column + 0.5, row + 0.5, f"{value:.1f}", ha="center", va="center", bbox=frame)
    axes.set_xticks(np.arange(len(columns)) + 0.5, map(show, columns))
    axes.set_yticks(np.arange(len(rows)) + 0.5, map(show, rows))
    return _saved(axes, f"{caption}, in {_TITLES[measure]}")


def _axes(x: str, y: str) -> Axes:
    axes = Figure(figsize=(3.7, 2.3)).subplots()
    axes.set(xlabel=x, ylabel=y)
    axes.grid()
    return axes


def _legend(axes: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    # The space keeps a name that starts with an underscore from being left out.
    labels = [textwrap.fill(f" {name}", 48) for name in names]
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(-0.1, -0.22), frameon=False, fontsize=8)


def _saved(axes: Axes, caption: str) -> Plot:
    svg = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an emoji in a name is drawn as a box
        axes.figure.savefig(svg, format="svg", bbox_inches="tight", metadata={"Date": None})  # type: ignore[union-attr]
    return Plot(caption, svg.getvalue())
