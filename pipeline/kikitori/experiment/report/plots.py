"""The report's plots, as SVG whose letters are outlines, so that Japanese shows where no font has it."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kikitori.experiment.config.settings import GRAMMAR_OPTIONS, WEIGHTS
from kikitori.experiment.report.labels import describe, format_setting
from kikitori.experiment.report.results import Json
from kikitori.plotting import STYLE

_PERCENT_TITLES = {
    "cer": "CER %",
    "wer": "WER %",
    "reading_error_rate": "reading errors %",
    "oov_rate": "OOV rate %",
    "coverage": "sentences accepted %",
    "grammar_share": "weight of the grammar %",
}
_SOURCE_KEYS = ("lm", "test", "tune", "folder", "labels", "phrases", "speech", "adapt")
_NON_AXIS_KEYS = (*GRAMMAR_OPTIONS, *_SOURCE_KEYS, "measure", "level", "decode", "transcripts")
_MAX_CURVES = 10
_MAX_HEAT_MAPS = 6
_MAX_LEGEND_ENTRIES = 8
_MAX_ANNOTATED_CELLS = 150
# The colour scale of a heat map runs past its worst cell, so that black figures stay legible on all of them.
_COLOUR_HEADROOM = 1.7

_Curve: TypeAlias = dict[str, Json]
"""The system at each tick of the x axis, by the tick's label."""


@dataclass(frozen=True, slots=True)
class Plot:
    """A drawn plot, with the caption that the page shows above it."""

    caption: str
    svg: bytes


class _WeightGrid(NamedTuple):
    caption: str
    measure: str
    points: list[Json]
    """The two weights and the measure, for each pair of weights that was tried."""


def sweep_plots(results: Json) -> list[Plot]:
    """Draw curves for each swept setting, and heat maps over the LM weight and the word penalty."""
    with matplotlib.rc_context(STYLE):
        return [*_plot_swept_keys(results), *_plot_weight_grids(results)]


def speed_plot(results: Json, condition: Json) -> Plot | None:
    """Draw accuracy against real-time factor, or return None if no system of the condition was timed.

    Cells that differ only in their weights share one speed, so the best stands for them all.
    """
    measure = condition["measure"]
    timed = [system for system in _systems_of(results, condition) if system.get("real_time_factor")]
    groups = _group_systems(timed, ignoring=WEIGHTS)
    systems = sorted((min(group, key=itemgetter(measure)) for group in groups.values()), key=itemgetter(measure))
    if not systems:
        return None
    with matplotlib.rc_context(STYLE):
        axes = _new_axes("real-time factor on one core (left is faster)", "accuracy %")
        handles = []
        for rank, system in enumerate(systems):
            real_time_factor = system["real_time_factor"]
            accuracy = 100 - 100 * system[measure]
            high, low = 100 - 100 * np.array(system[f"{measure}_interval"])
            colour = f"C{rank}" if rank < _MAX_LEGEND_ENTRIES else "0.7"
            axes.plot([real_time_factor, real_time_factor], [low, high], color=colour, alpha=0.35)
            handles += axes.plot(real_time_factor, accuracy, "o", color=colour)
        axes.set_xlim(0, 1.15 * max(system["real_time_factor"] for system in systems))
        names = [system["name"] for system in systems]
        _add_legend(axes, handles[:_MAX_LEGEND_ENTRIES], names[:_MAX_LEGEND_ENTRIES])
        return _render(axes, "Accuracy against speed, with intervals")


def _systems_of(results: Json, condition: Json) -> list[Json]:
    return [results["systems"][number - 1] for number in condition["systems"]]


def _finished_systems(results: Json) -> dict[tuple[str, str], list[Json]]:
    """Return the systems that did not fail, by their test set and their measure."""
    groups: dict[tuple[str, str], list[Json]] = {}
    for condition in results["conditions"]:
        for system in _systems_of(results, condition):
            if "error" not in system:
                groups.setdefault((system["settings"]["test"], condition["measure"]), []).append(system)
    return groups


def _group_systems(systems: Sequence[Json], *, ignoring: Sequence[str]) -> dict[str, list[Json]]:
    """Group the systems that differ only in the ignored keys, under a name for all that they share."""
    groups: dict[str, list[Json]] = {}
    for system in systems:
        shared = {key: value for key, value in system["swept"].items() if key not in ignoring}
        groups.setdefault(describe(system["settings"]["lm"], shared), []).append(system)
    return groups


def _plot_swept_keys(results: Json) -> Iterator[Plot]:
    """Draw a plot for each swept key. Weights that are not on the axis are at their best."""
    for (test, measure), systems in _finished_systems(results).items():
        test_name = format_setting(test)
        keys = dict.fromkeys(key for system in systems for key in system["swept"] if key not in _NON_AXIS_KEYS)
        for key in keys:
            on_axis = [system for system in systems if key in system["swept"]]
            if key in WEIGHTS:  # a tuned system is tested at one pair of weights only
                on_axis = [system for system in on_axis if "tuning" not in system]
            groups = _group_systems(on_axis, ignoring=[key, *WEIGHTS])
            curves = {name: _best_per_value(key, group, measure) for name, group in groups.items()}
            curves = {name: curve for name, curve in curves.items() if len(curve) > 1}
            if not curves:
                continue
            if key == "sentences" and all("coverage" in system for system in on_axis):
                yield from _plot_grammar_learning(curves, measure, test_name)
            else:
                yield _plot_curves(curves, key, measure, f"{test_name}: by {key}")
                if key in ("sentences", "vocab"):
                    yield _plot_curves(curves, key, "oov_rate", f"{test_name}: unknown words by {key}")


def _plot_grammar_learning(curves: dict[str, _Curve], measure: str, test_name: str) -> Iterator[Plot]:
    """Draw the learning curves of grammars.

    Those that register unknown words are drawn apart, since that changes what there is to predict.
    """
    settings = {name: next(iter(curve.values()))["settings"] for name, curve in curves.items()}
    for registers_words in (False, True):
        for figure, title in ((measure, measure), ("coverage", "coverage"), ("grammar_share", "tuned weight")):
            names = [name for name in curves if settings[name]["unknown_words"] == registers_words]
            if figure == "grammar_share":
                names = [name for name in names if _has_tuned_weight(settings[name])]
            if names:
                caption = f"{test_name}: {title}, unknown words {'registered' if registers_words else 'left out'}"
                yield _plot_curves({name: curves[name] for name in names}, "sentences", figure, caption)


def _has_tuned_weight(settings: Json) -> bool:
    return settings["grammar_weight"] == "tuned" and settings["bigram"] != "none"


def _best_per_value(key: str, systems: Sequence[Json], measure: str) -> _Curve:
    curve: _Curve = {}
    for system in systems:
        tick = format_setting(system["swept"][key])
        curve[tick] = min(curve.get(tick, system), system, key=itemgetter(measure))
    return curve


def _plot_curves(curves: dict[str, _Curve], key: str, measure: str, caption: str) -> Plot:
    """Draw a measure against a key.

    Values are evenly spaced in the config's order, since a list may mix numbers and words.
    """
    ticks = list(dict.fromkeys(tick for curve in curves.values() for tick in curve))
    ranked = sorted(curves, key=lambda name: min(system[measure] for system in curves[name].values()))
    shown = [name for name in curves if name in ranked[:_MAX_CURVES]]
    axes = _new_axes(key, _PERCENT_TITLES.get(measure, measure))
    scale = 100 if measure in _PERCENT_TITLES else 1
    handles = []
    for name in shown:
        curve = curves[name]
        positions = [position for position, tick in enumerate(ticks) if tick in curve]
        values = [scale * curve[ticks[position]][measure] for position in positions]
        handles += axes.plot(positions, values, "o-", label=name)
    axes.set_xticks(range(len(ticks)), [textwrap.fill(tick, 16) for tick in ticks])
    _add_legend(axes, handles, [str(handle.get_label()) for handle in handles])
    if len(shown) < len(curves):
        caption += f" (the best {len(shown)} of {len(curves)})"
    return _render(axes, caption)


def _plot_weight_grids(results: Json) -> list[Plot]:
    """Draw a heat map for each of the best systems that tuned its weights or swept both."""
    grids: list[_WeightGrid] = []
    for (test, measure), systems in _finished_systems(results).items():
        for name, group in _group_systems(systems, ignoring=WEIGHTS).items():
            if "tuning" in group[0]:
                tuning_set = format_setting(group[0]["settings"]["tune"])
                grids.append(_WeightGrid(f"Tuning on {tuning_set}: {name}", measure, group[0]["tuning"]))
            elif all(len({system["settings"][key] for system in group}) > 1 for key in WEIGHTS):
                points = [system["settings"] | system for system in group]
                grids.append(_WeightGrid(f"{format_setting(test)}: {name}", measure, points))
    grids.sort(key=lambda grid: min(point[grid.measure] for point in grid.points))
    return [_plot_heat_map(*grid) for grid in grids[:_MAX_HEAT_MAPS] if len(grid.points) > 1]


def _plot_heat_map(caption: str, measure: str, points: Sequence[Json]) -> Plot:
    lm_weights = _sorted_weights(points, "lm_weight")
    penalties = _sorted_weights(points, "word_penalty")
    rates = np.full((len(penalties), len(lm_weights)), np.nan)
    for point in points:
        rates[penalties.index(point["word_penalty"]), lm_weights.index(point["lm_weight"])] = 100 * point[measure]
    best, worst = np.nanmin(rates), np.nanmax(rates)
    axes = _new_axes(*WEIGHTS)
    axes.grid(False)
    axes.pcolormesh(rates, cmap="Blues", vmin=best, vmax=best + _COLOUR_HEADROOM * max(worst - best, 1))
    for (row, column), rate in np.ndenumerate(rates):
        if rates.size <= _MAX_ANNOTATED_CELLS and not np.isnan(rate):
            frame = {"facecolor": "none"} if rate == best else None
            axes.text(column + 0.5, row + 0.5, f"{rate:.1f}", ha="center", va="center", bbox=frame)
    axes.set_xticks(np.arange(len(lm_weights)) + 0.5, map(format_setting, lm_weights))
    axes.set_yticks(np.arange(len(penalties)) + 0.5, map(format_setting, penalties))
    return _render(axes, f"{caption}, in {_PERCENT_TITLES[measure]}")


def _sorted_weights(points: Sequence[Json], key: str) -> list[float | None]:
    return sorted({point[key] for point in points}, key=lambda weight: weight or 0)


def _new_axes(x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(3.7, 2.3)).subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid()
    return axes


def _add_legend(axes: Axes, handles: Sequence[Artist], names: Sequence[str]) -> None:
    # The space keeps a name that starts with an underscore from being left out.
    labels = [textwrap.fill(f" {name}", 48) for name in names]
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(-0.1, -0.22), frameon=False, fontsize=8)


def _render(axes: Axes, caption: str) -> Plot:
    svg = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an emoji in a name is drawn as a box
        axes.figure.savefig(svg, format="svg", bbox_inches="tight", metadata={"Date": None})  # type: ignore[union-attr]
    return Plot(caption, svg.getvalue())
