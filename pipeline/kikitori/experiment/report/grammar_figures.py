"""What a report adds for a grammar, and the sentence accuracy by which its paper judges speech."""

import statistics
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from kikitori.experiment.outcomes import Outcome
from kikitori.text.token import COMMA
from kikitori.text.tokenizer import tokenize
from kikitori.types import Floats

_PARTICLE = "助詞"


def shares(outcome: Outcome) -> dict[str, Floats]:
    """Tables for `scoring.significance`, by the name of their figure."""
    flags: dict[str, list[bool]] = {}
    if "lines" in outcome.predictions[0]:
        flags["coverage"] = [line["is_accepted"] for own in outcome.predictions for line in own["lines"]]
        flags["shuffled_rejected"] = [
            not own for part in outcome.predictions for own in part["shuffled"] if own is not None
        ]
    pairs = [(own.text, row.get("text", "")) for own, row in zip(outcome.utterances, outcome.rows, strict=False)]
    for name, left_out in (("sentence_accuracy", ""), ("sentence_accuracy_without_particles", _PARTICLE)):
        flags[name] = [_sound(said, left_out) == _sound(heard, left_out) for said, heard in pairs]
    return {name: np.column_stack([own, np.ones(len(own))]) for name, own in flags.items() if own}


def grammar_figures(outcome: Outcome) -> dict[str, Any]:
    if "lines" not in (parts := outcome.predictions)[0]:
        return {}
    lines = [line for own in parts for line in own["lines"]]
    scored = [line for line in lines if line["log10_probability"] is not None]
    figures = {
        "compared_sentences": sum(row[1] for own in parts for row in own["rows"]),
        "accepted_perplexity": _perplexity(line for line in lines if line["is_accepted"]),
        "scored_sentences": len(scored),
        "scored_perplexity": _perplexity(scored),
        **{f"grammar_{key}": round(statistics.mean(own[key] for own in parts)) for key in ("rules", "pairs")},
    }
    weights = [own["weight"] for own in parts if own["weight"] is not None]
    return figures | ({"grammar_share": statistics.mean(weights)} if weights else {})


def _perplexity(lines: Iterable[dict[str, Any]]) -> float | None:
    rows = [(line["log10_probability"], line["words"] + 1) for line in lines]
    return 10 ** (-sum(score for score, _ in rows) / sum(count for _, count in rows)) if rows else None


@lru_cache(maxsize=1 << 16)
def _sound(text: str, left_out: str) -> str:
    """No recogniser can tell ください from 下さい."""
    return "".join(own.reading or own.text for own in tokenize(text) if own != COMMA and own.pos != left_out)
