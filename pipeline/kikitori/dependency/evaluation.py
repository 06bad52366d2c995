"""How many heads and labels are right."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from kikitori.dependency.disfluency import FILLER
from kikitori.dependency.tree import Node
from kikitori.types import Ints

FORMAT_VERSION = 1
COLUMNS = ("words", "heads", "labels", "inside", "inside right", "phrases")


def tally(right: Sequence[Node], found: Sequence[Node], *, counts_fillers: bool = True) -> list[int]:
    """`COLUMNS` for one sentence. A link is inside if the grammar made it, and labels count without their subtypes."""
    counts = Counter[str]()
    for expected, word in zip(right, found, strict=True):
        if counts_fillers or expected.label != FILLER:
            has_head = word.head == expected.head
            has_label = has_head and word.label.partition(":")[0] == expected.label.partition(":")[0]
            is_inside = bool(word.head and word.phrase) and found[word.head - 1].phrase == word.phrase
            flags = (True, has_head, has_label, is_inside, is_inside and has_head, bool(word.phrase) and not is_inside)
            counts.update(name for name, flag in zip(COLUMNS, flags, strict=True) if flag)
    return [counts[name] for name in COLUMNS]


def figures(rows: Sequence[Sequence[int]] | Ints) -> dict[str, Any]:
    """Punctuation counts like any word."""
    words, heads, labels, inside, inside_right, phrases = np.sum(rows, axis=0).tolist()
    found = {"sentences": len(rows), "words": words, "uas": heads / max(words, 1), "las": labels / max(words, 1)}
    if not phrases:
        return found
    return found | {
        "mean_phrase_length": words / phrases,
        "uas_inside": inside_right / inside if inside else None,
        "uas_between": (heads - inside_right) / phrases,
    }
