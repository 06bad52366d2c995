"""A dependency tree as JSON, for a terminal, and as a picture."""

import html
import unicodedata
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from kikitori.dependency.tree import DependencyTree
from kikitori.text.normalize import without_invisibles

_RECORD_FIELDS = ("text", "lemma", "upos", "xpos", "head", "label", "phrase")
_INDENT_WIDTH = 3
_MAX_INDENT_LEVELS = 40
# In pixels.
_COLUMN_WIDTH = 8
_MIN_WORD_WIDTH = 26
_WORD_SPACING = 22
_ARC_OFFSET = 6
_LEVEL_HEIGHT = 24
_CAPTION_HEIGHT = 48
_STYLE = (
    "text{font:16px sans-serif;text-anchor:middle;fill:#1d2430}.small{font-size:10px;fill:#5b6575;paint-order:stroke;"
    "stroke:#fff;stroke-width:3}path{fill:none;stroke:#8a94a3;marker-end:url(#tip)}.merged{stroke:#2563c9}"
)


def to_record(tree: DependencyTree) -> dict[str, Any]:
    """Return a tree as a dictionary for JSON. Only words that were timed have `start` and `end`."""
    words = []
    for number, word in enumerate(tree.words, 1):
        record = {"id": number, **{field: getattr(word, field) for field in _RECORD_FIELDS}}
        if word.start is not None:
            record["start"] = round(word.start, 4)
        if word.end is not None:
            record["end"] = round(word.end, 4)
        words.append(record)
    return {"text": tree.text, "score": round(tree.score, 3), "words": words}


def to_outline(tree: DependencyTree) -> str:
    """Draw a tree as text, with each word above those that depend on it, which are in the order of the sentence."""
    children: list[list[int]] = [[] for _ in range(len(tree.words) + 1)]
    for number, word in enumerate(tree.words, 1):
        children[word.head].append(number)
    lines = []
    stack = [(children[0][0], "", "")]
    while stack:
        number, branch, indent = stack.pop()
        word = tree.words[number - 1]
        lines.append(f"{branch}{without_invisibles(word.text)} ({number}, {word.label})\n")
        indent = indent[-_INDENT_WIDTH * _MAX_INDENT_LEVELS :]
        for child in reversed(children[number]):
            if child == children[number][-1]:
                stack.append((child, indent + "└─ ", indent + "   "))
            else:
                stack.append((child, indent + "├─ ", indent + "│  "))
    return "".join(lines)


def to_svg(trees: Sequence[DependencyTree]) -> str:
    """Draw trees one below another, as SVG. The links that merging made are blue."""
    parts = []
    width = 2 * _WORD_SPACING
    height = 0
    for tree in trees:
        drawing, tree_width, arcs_height = _draw_tree(tree)
        parts.append(f'<g transform="translate(0 {height + arcs_height})">\n{drawing}</g>\n')
        width = max(width, tree_width)
        height += arcs_height + _CAPTION_HEIGHT
    tip = '<marker id="tip" viewBox="0 0 6 6" refX="6" refY="3" markerWidth="6" markerHeight="6" orient="auto">'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" lang="ja">\n'
        f"<style>{_STYLE}</style>\n"
        f'{tip}<polygon points="0,0 6,3 0,6" fill="#5b6575"/></marker>\n'
        f'<rect width="100%" height="100%" fill="#fff"/>\n{"".join(parts)}</svg>\n'
    )


def _draw_tree(tree: DependencyTree) -> tuple[str, int, int]:
    """Return a tree's SVG elements, its width, and the height of its arcs, which rise from y = 0 above the words."""
    words = tree.words
    widths = [_word_width(word.text) for word in words]
    centres = [end - width // 2 for end, width in zip(accumulate(widths), widths, strict=True)]
    arc_lengths = [abs(word.head - 1 - index) if word.head else len(words) for index, word in enumerate(words)]
    levels = [0] * len(words)  # the highest arc over the gap after each word
    parts = []
    for index in sorted(range(len(words)), key=arc_lengths.__getitem__):
        word = words[index]
        x = centres[index]
        if word.head:
            left, right = sorted((index, word.head - 1))
            source_x = centres[word.head - 1] + (_ARC_OFFSET if word.head <= index else -_ARC_OFFSET)
        else:
            left, right = max(index - 1, 0), index + 1
            source_x = x
        levels[left:right] = [1 + max(levels[left:right])] * (right - left)
        y = -_LEVEL_HEIGHT * levels[left]
        source_y = 0 if word.head else y
        css_class = "" if word.head and words[word.head - 1].phrase == word.phrase else "merged"
        parts += [
            f'<path class="{css_class}" d="M{source_x} {source_y}V{y}H{x}V0"/>',
            _text_element(word.label, (x + source_x) // 2, y - 3, "small"),
            _text_element(word.text, x, 20, ""),
            _text_element(word.upos, x, 34, "small"),
        ]
    return "\n".join(parts) + "\n", sum(widths), _LEVEL_HEIGHT * (max(levels) + 1)


def _word_width(text: str) -> int:
    columns = sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)
    return _WORD_SPACING + max(_COLUMN_WIDTH * columns, _MIN_WORD_WIDTH)


def _text_element(text: str, x: int, y: int, css_class: str) -> str:
    valid_xml = without_invisibles(text).replace("\ufffe", "").replace("\uffff", "")
    return f'<text class="{css_class}" x="{x}" y="{y}">{html.escape(valid_xml)}</text>'
