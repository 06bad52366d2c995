"""Perplexity when the boundaries are given, beside that of the base model, which is not told of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import SENTENCE_END, SENTENCE_START, UNKNOWN
from kikitori.text.accent import MarkedText
from kikitori.types import Floats

PLACES = ("inside", "boundary", "edge")
"""An edge is the first word of a sentence, or its end."""


@dataclass(frozen=True, slots=True)
class SwitchedScores:
    """Each array has a row for each text, and a column for each of `PLACES`. Unknown words are left out."""

    base: Floats
    switched: Floats
    """In log10, as is `base`."""
    counts: Floats
    hits: Floats
    """How many of them end a bigram that the model lists."""
    oov_words: Floats
    """Of each text."""

    def sums(self) -> list[list[float]]:
        """Over all texts. Those of several sets can be added up."""
        return np.sum([self.base, self.switched, self.counts, self.hits], axis=1).tolist()


def summarise_places(sums: Sequence[Sequence[float]]) -> dict[str, dict[str, float | None]]:
    """A place where nothing was said has no figures."""
    summary, table = dict[str, dict[str, float | None]](), np.array(sums)
    for place, columns in (("all", slice(None)), ("inside", slice(1)), ("boundary", slice(1, 2))):
        base, switched, count, hits = table[:, columns].sum(axis=1).tolist()
        values = [10 ** (-switched / count), 10 ** (-base / count), hits / count] if count else [None] * 3
        summary[place] = dict(zip(("perplexity", "base_perplexity", "bigram_hit_rate"), values, strict=True))
    return summary


def switched_scores(model: LanguageModel, texts: Iterable[MarkedText], *, switch: str = "hard") -> SwitchedScores:
    """As in the search, a text with no boundary at all is left to the base model. Only words are predicted, so
    "joint" counts as "soft".
    """
    rows = [_score(model, text, switch) for text in texts]
    base, switched, counts, hits, unknown = np.array(rows, float).reshape(-1, 5, len(PLACES)).transpose(1, 0, 2)
    return SwitchedScores(base, switched, counts, hits, unknown.sum(axis=1))


def _score(model: LanguageModel, text: MarkedText, switch: str) -> Floats:
    ids, keys, given, is_edge = model.token_ids, list[str](), list[float](), list[bool]()
    for sentence, boundaries in text.by_sentence():
        keys += [SENTENCE_START, *(word.key for word in sentence), SENTENCE_END]
        given += [0, 1, *boundaries[1:], 0]
        is_edge += [True, True, *[False] * (len(sentence) - 1), True]
    tokens = np.array([ids.get(key, ids.get(UNKNOWN, len(ids))) for key in keys], np.uint32)
    shares, is_known = np.array(given, float), np.array([key in ids for key in keys], bool)
    places = np.where(is_edge, PLACES.index("edge"), shares >= 0.5).astype(np.int64)
    switched = base = model.scorer.score_sequence(tokens, ids[SENTENCE_START]).astype(float)
    if (places == PLACES.index("boundary")).any():
        inside, boundary = (
            10.0 ** side.score_sequence(tokens, ids[SENTENCE_START]).clip(-99).astype(float)
            for side in (model.sides().inside, model.sides().boundary)
        )
        shares = 1.0 * (shares >= 0.5) if switch == "hard" else shares
        switched = np.log10(shares * boundary + (1 - shares) * inside)
    is_scored = is_known & (tokens != ids[SENTENCE_START])
    is_hit = is_scored & model.lists_bigrams(np.roll(tokens, 1), tokens)
    columns = np.where(is_scored, base, 0), np.where(is_scored, switched, 0), is_scored, is_hit, ~is_known
    return np.array([np.bincount(places, own, len(PLACES)) for own in columns], float)
