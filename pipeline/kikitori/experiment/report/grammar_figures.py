"""A report's figures for grammars, and the sentence accuracy by which the paper on grammar learning scores speech."""

import statistics
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from kikitori.experiment.outcomes import Outcome
from kikitori.text.token import COMMA
from kikitori.text.tokenizer import tokenize
from kikitori.types import Floats

_PARTICLE = "助詞"


def sentence_tables(outcome: Outcome) -> dict[str, Floats]:
    """Return a table for `scoring.significance` for each figure that is a share of sentences, by the figure's name.

    Each has the shape (sentences, 2): 1 or 0 for whether the sentence counts, and 1.
    """
    results = outcome.lm_results
    flags_by_figure: dict[str, list[bool]] = {}
    if _is_grammar(outcome):
        flags_by_figure["coverage"] = [line["is_accepted"] for result in results for line in result["lines"]]
        flags_by_figure["shuffled_rejected"] = [
            not is_accepted for result in results for is_accepted in result["shuffled"] if is_accepted is not None
        ]
    pairs = [
        (utterance.text, row.get("text", "")) for utterance, row in zip(outcome.utterances, outcome.rows, strict=False)
    ]
    for name, ignored_pos in (("sentence_accuracy", ""), ("sentence_accuracy_without_particles", _PARTICLE)):
        flags_by_figure[name] = [
            _reading(reference, ignored_pos) == _reading(hypothesis, ignored_pos) for reference, hypothesis in pairs
        ]
    return {name: np.column_stack([flags, np.ones(len(flags))]) for name, flags in flags_by_figure.items() if flags}


def grammar_figures(outcome: Outcome) -> dict[str, Any]:
    """Return a grammar's perplexities, its size and its weight, or nothing for another kind of model."""
    if not _is_grammar(outcome):
        return {}
    results = outcome.lm_results
    lines = [line for result in results for line in result["lines"]]
    scored = [line for line in lines if line["log10_probability"] is not None]
    figures = {
        "compared_sentences": sum(sentences for result in results for _, sentences, _, _ in result["rows"]),
        "accepted_perplexity": _perplexity([line for line in lines if line["is_accepted"]]),
        "scored_sentences": len(scored),
        "scored_perplexity": _perplexity(scored),
        "grammar_rules": round(statistics.mean(result["rules"] for result in results)),
        "grammar_pairs": round(statistics.mean(result["pairs"] for result in results)),
    }
    weights = [result["weight"] for result in results if result["weight"] is not None]
    if weights:
        figures["grammar_share"] = statistics.mean(weights)
    return figures


def _is_grammar(outcome: Outcome) -> bool:
    return "lines" in outcome.lm_results[0]


def _perplexity(lines: Sequence[dict[str, Any]]) -> float | None:
    if not lines:
        return None
    log10_probability = sum(line["log10_probability"] for line in lines)
    token_count = sum(line["words"] + 1 for line in lines)  # the end of each sentence is predicted too
    return 10 ** (-log10_probability / token_count)


@lru_cache(maxsize=1 << 16)
def _reading(text: str, ignored_pos: str) -> str:
    """Return a text's reading without one part of speech. No recogniser can tell ください from 下さい."""
    tokens = (token for token in tokenize(text) if token != COMMA and token.pos != ignored_pos)
    return "".join(token.reading or token.text for token in tokens)
