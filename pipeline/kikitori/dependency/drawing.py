"""A dependency tree as JSON, for a terminal, and as a picture."""

import html
import unicodedata
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from kikitori.dependency.tree import DependencyTree
from kikitori.text.normalize import without_invisibles

_LETTER, _GAP, _LEVEL, _DEEPEST_INDENT = 8, 22, 24, 40
_STYLE = (
    "text{font:16px sans-serif;text-anchor:middle;fill:#1d2430}.small{font-size:10px;fill:#5b6575;paint-order:stroke;"
    "stroke:#fff;stroke-width:3}path{fill:none;stroke:#8a94a3;marker-end:url(#tip)}.merged{stroke:#2563c9}"
)


def to_record(tree: DependencyTree) -> dict[str, Any]:
    words = []
    for number, word in enumerate(tree.words, 1):
        names = ("text", "lemma", "upos", "xpos", "head", "label", "phrase")
        times = {name: round(time, 4) for name in ("start", "end") if (time := getattr(word, name)) is not None}
        words.append({"id": number, **{name: getattr(word, name) for name in names}, **times})
    return {"text": tree.text, "score": round(tree.score, 3), "words": words}


def to_outline(tree: DependencyTree) -> str:
    """Each word above those that depend on it, which are in the order of the sentence."""
    below: list[list[int]] = [[] for _ in range(len(tree.words) + 1)]
    for number, word in enumerate(tree.words, 1):
        below[word.head].append(number)
    lines, waiting = [], [(below[0][0], "", "")]
    while waiting:
        number, branch, indent = waiting.pop()
        word = tree.words[number - 1]
        lines.append(f"{branch}{without_invisibles(word.text)} ({number}, {word.label})\n")
        indent = indent[-3 * _DEEPEST_INDENT :]
        for place, child in enumerate(reversed(below[number])):
            waiting.append((child, indent + ("├─ " if place else "└─ "), indent + ("│  " if place else "   ")))
    return "".join(lines)


def to_svg(trees: Sequence[DependencyTree]) -> str:
    """One below another. The links that merging made are blue."""
    parts, top, width = [], 0, 2 * _GAP
    for tree in trees:
        drawing, own_width, height = _drawn(tree)
        parts.append(f'<g transform="translate(0 {top + height})">\n{drawing}</g>\n')
        top, width = top + height + 48, max(width, own_width)
    tip = '<marker id="tip" viewBox="0 0 6 6" refX="6" refY="3" markerWidth="6" markerHeight="6" orient="auto">'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{top}" lang="ja">\n<style>{_STYLE}</style>\n'
        f'{tip}<polygon points="0,0 6,3 0,6" fill="#5b6575"/></marker>\n'
        f'<rect width="100%" height="100%" fill="#fff"/>\n{"".join(parts)}</svg>\n'
    )


def _drawn(tree: DependencyTree) -> tuple[str, int, int]:
    """Arcs rise from the line y = 0, and the words hang below it."""
    words = tree.words
    sizes = [_GAP + max(_LETTER * sum(map(_columns, word.text)), 26) for word in words]
    middles = [end - size // 2 for end, size in zip(accumulate(sizes), sizes, strict=True)]
    levels, parts = [0] * len(words), []  # the highest arc over the gap after each word
    for index in sorted(
        range(len(words)), key=lambda at: abs(words[at].head - 1 - at) if words[at].head else len(words)
    ):
        word, x = words[index], middles[index]
        first, last = sorted((index, word.head - 1)) if word.head else (max(index - 1, 0), index + 1)
        levels[first:last] = [1 + max(levels[first:last])] * (last - first)
        y, kind = -_LEVEL * levels[first], "" if word.head and words[word.head - 1].phrase == word.phrase else "merged"
        source = middles[word.head - 1] + (6 if word.head <= index else -6) if word.head else x
        parts.append(f'<path class="{kind}" d="M{source} {0 if word.head else y}V{y}H{x}V0"/>')
        for place, height, size, text in (
            ((x + source) // 2, y - 3, "small", word.label),
            (x, 20, "", word.text),
            (x, 34, "small", word.upos),
        ):
            parts.append(f'<text class="{size}" x="{place}" y="{height}">{_escaped(text)}</text>')
    return "\n".join(parts) + "\n", sum(sizes), _LEVEL * (max(levels) + 1)


def _columns(letter: str) -> int:
    return 1 + (unicodedata.east_asian_width(letter) in "WF")


def _escaped(text: str) -> str:
    return html.escape(without_invisibles(text).replace("\ufffe", "").replace("\uffff", ""))
