"""Praat's long TextGrid format."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from kikitori.types import Seconds

Interval: TypeAlias = tuple[Seconds, Seconds, str]
Point: TypeAlias = tuple[Seconds, str]


def textgrid(
    end: Seconds, intervals: Mapping[str, Iterable[Interval]], points: Mapping[str, list[Point]] | None = None
) -> str:
    """Write a TextGrid from 0 to `end`, with interval tiers and point tiers that are given by name."""
    extent = ["xmin = 0", f"xmax = {end:.4f}"]
    tiers = []
    for name, tier_intervals in intervals.items():
        items = [
            [f"xmin = {start:.4f}", f"xmax = {stop:.4f}", f"text = {_quote(label)}"]
            for start, stop, label in _fill_gaps(tier_intervals, end)
        ]
        tiers.append(['class = "IntervalTier"', f'name = "{name}"', *extent, *_list_lines("intervals", items)])
    for name, marks in (points or {}).items():
        items = [[f"number = {time:.4f}", f"mark = {_quote(mark)}"] for time, mark in marks]
        tiers.append(['class = "TextTier"', f'name = "{name}"', *extent, *_list_lines("points", items)])
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *extent, "tiers? <exists>"]
    lines += [f"size = {len(tiers)}", "item []:"]
    for number, tier in enumerate(tiers, 1):
        lines += [f"    item [{number}]:", *(" " * 8 + line for line in tier)]
    return "\n".join(lines) + "\n"


def _list_lines(kind: str, items: list[list[str]]) -> Iterator[str]:
    yield f"{kind}: size = {len(items)}"
    for number, fields in enumerate(items, 1):
        yield f"{kind} [{number}]:"
        yield from ("    " + field for field in fields)


def _quote(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _fill_gaps(intervals: Iterable[Interval], end: Seconds) -> Iterator[Interval]:
    """Put an empty interval in each gap, since Praat allows none in a tier."""
    reached = 0.0
    for start, stop, label in [*intervals, (end, end, "")]:
        for interval in ((reached, round(start, 4), ""), (round(start, 4), round(stop, 4), label)):
            if interval[1] > interval[0]:
                yield interval
        reached = round(stop, 4)
