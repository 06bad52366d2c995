"""Attachment scores: how many heads and labels are right."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from kikitori.dependency.disfluency import FILLER
from kikitori.dependency.tree import Node
from kikitori.types import Ints

FORMAT_VERSION = 1
COLUMNS = ("words", "heads", "labels", "inside", "inside right", "phrases")


def tally(reference: Sequence[Node], parsed: Sequence[Node], *, counts_fillers: bool = True) -> list[int]:
    """Count each of `COLUMNS` for one sentence.

    A link is inside if the grammar made it, and labels count without their subtypes.
    """
    counts: Counter[str] = Counter()
    for expected, word in zip(reference, parsed, strict=True):
        if expected.label == FILLER and not counts_fillers:
            continue
        is_head_right = word.head == expected.head
        is_label_right = word.label.partition(":")[0] == expected.label.partition(":")[0]
        is_inside = bool(word.head and word.phrase) and parsed[word.head - 1].phrase == word.phrase
        counts["words"] += 1
        counts["heads"] += is_head_right
        counts["labels"] += is_head_right and is_label_right
        counts["inside"] += is_inside
        counts["inside right"] += is_inside and is_head_right
        counts["phrases"] += bool(word.phrase) and not is_inside
    return [counts[column] for column in COLUMNS]


def attachment_scores(rows: Sequence[Sequence[int]] | Ints) -> dict[str, Any]:
    """Return UAS, LAS and the figures of partial trees, from each sentence's `tally`. Punctuation counts as words."""
    words, heads, labels, inside, inside_right, phrases = np.sum(rows, axis=0).tolist()
    scores = {"sentences": len(rows), "words": words, "uas": heads / max(words, 1), "las": labels / max(words, 1)}
    if not phrases:
        return scores
    return scores | {
        "mean_phrase_length": words / phrases,
        "uas_inside": inside_right / inside if inside else None,
        "uas_between": (heads - inside_right) / phrases,
    }
