"""Praat's long TextGrid format."""

from collections.abc import Iterable, Iterator, Mapping

from kikitori.types import Seconds

Labelled = Iterable[tuple[Seconds, Seconds, str]]


def textgrid(
    end: Seconds, intervals: Mapping[str, Labelled], points: Mapping[str, list[tuple[Seconds, str]]] | None = None
) -> str:
    """Both kinds of tier go by their names."""
    extent, tiers = ["xmin = 0", f"xmax = {end:.4f}"], []
    for name, labelled in intervals.items():
        items = [[f"xmin = {a:.4f}", f"xmax = {b:.4f}", f"text = {_quoted(t)}"] for a, b, t in _filled(labelled, end)]
        tiers.append(['class = "IntervalTier"', f'name = "{name}"', *extent, *_listed("intervals", items)])
    for name, marks in (points or {}).items():
        items = [[f"number = {time:.4f}", f"mark = {_quoted(mark)}"] for time, mark in marks]
        tiers.append(['class = "TextTier"', f'name = "{name}"', *extent, *_listed("points", items)])
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *extent, "tiers? <exists>"]
    lines += [f"size = {len(tiers)}", "item []:"]
    for number, tier in enumerate(tiers, 1):
        lines += [f"    item [{number}]:", *(" " * 8 + line for line in tier)]
    return "\n".join(lines) + "\n"


def _listed(kind: str, items: list[list[str]]) -> Iterator[str]:
    yield f"{kind}: size = {len(items)}"
    for number, fields in enumerate(items, 1):
        yield from (f"{kind} [{number}]:", *("    " + field for field in fields))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _filled(intervals: Labelled, end: Seconds) -> Iterator[tuple[Seconds, Seconds, str]]:
    """Praat allows no gap in a tier."""
    reached = 0.0
    for start, stop, label in [*intervals, (end, end, "")]:
        for interval in ((reached, round(start, 4), ""), (round(start, 4), round(stop, 4), label)):
            if interval[1] > interval[0]:
                yield interval
        reached = round(stop, 4)
