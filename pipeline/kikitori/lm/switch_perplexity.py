"""The perplexity of a switched model that is given the boundaries, beside that of its base model, which is not."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import LOG_OF_ZERO, SENTENCE_END, SENTENCE_START, UNKNOWN
from kikitori.lm.switch.transitions import BOUNDARY_THRESHOLD
from kikitori.text.accent import MarkedText
from kikitori.text.digit_strings import known_form
from kikitori.types import Flags, Floats

POSITIONS = ("inside", "boundary", "edge")
"""The positions of a token in its accent phrase. An edge is the first word of a sentence, or its end."""
_INSIDE, _BOUNDARY, _EDGE = range(len(POSITIONS))
_SUMMARY_COLUMNS = {"all": slice(None), "inside": slice(_INSIDE, _BOUNDARY), "boundary": slice(_BOUNDARY, _EDGE)}
_SUMS_PER_POSITION = 5  # one for each field of `SwitchedScores`


@dataclass(frozen=True, slots=True)
class SwitchedScores:
    """Sums over the tokens of some texts, without OOV words. The first four have the shape (texts, `POSITIONS`)."""

    base: Floats
    """The log10 probability under the base model."""
    switched: Floats
    """The log10 probability under the switched model."""
    counts: Floats
    """The number of tokens that were scored."""
    hits: Floats
    """The number of those that end a bigram which the model lists."""
    oov_words: Floats
    """The number of OOV words in each text."""

    def sums(self) -> list[list[float]]:
        """Return the first four fields, summed over all texts. The sums of several sets can be added up."""
        return np.sum([self.base, self.switched, self.counts, self.hits], axis=1).tolist()


def summarise_positions(sums: Sequence[Sequence[float]]) -> dict[str, dict[str, float | None]]:
    """Turn `SwitchedScores.sums` into perplexities and bigram hit rates, which are None where there is no token."""
    table = np.array(sums)
    summary: dict[str, dict[str, float | None]] = {}
    for name, columns in _SUMMARY_COLUMNS.items():
        base, switched, count, hits = table[:, columns].sum(axis=1).tolist()
        summary[name] = {
            "perplexity": 10 ** (-switched / count) if count else None,
            "base_perplexity": 10 ** (-base / count) if count else None,
            "bigram_hit_rate": hits / count if count else None,
        }
    return summary


def score_with_boundaries(model: LanguageModel, texts: Iterable[MarkedText], *, switch: str = "hard") -> SwitchedScores:
    """Score texts with their boundaries, under both the switched model and its base.

    As in the search, a text with no boundary at all is left to the base model. Only words are predicted, so "joint"
    counts as "soft".
    """
    sums = np.array([_score_text(model, text, switch) for text in texts], float)
    base, switched, counts, hits, oov_words = sums.reshape(-1, _SUMS_PER_POSITION, len(POSITIONS)).transpose(1, 0, 2)
    return SwitchedScores(base, switched, counts, hits, oov_words.sum(axis=1))


def _flatten(text: MarkedText, vocabulary: Container[str]) -> tuple[list[str], Floats, Flags]:
    """Return a text's tokens with the markers, the probability of a boundary before each, and which are edges."""
    keys: list[str] = []
    posteriors: list[float] = []
    is_edge: list[bool] = []
    for sentence, boundaries in text.by_sentence():
        keys += [SENTENCE_START, *(known_form(word, vocabulary).key for word in sentence), SENTENCE_END]
        posteriors += [0, 1, *boundaries[1:], 0]
        is_edge += [True, True, *[False] * (len(sentence) - 1), True]
    return keys, np.array(posteriors, float), np.array(is_edge, bool)


def _score_text(model: LanguageModel, text: MarkedText, switch: str) -> Floats:
    """Return one text's sums, with a row for each field of `SwitchedScores` and a column for each position."""
    token_ids = model.token_ids
    start_id = token_ids[SENTENCE_START]
    unknown_id = token_ids.get(UNKNOWN, len(token_ids))
    keys, posteriors, is_edge = _flatten(text, token_ids)
    tokens = np.array([token_ids.get(key, unknown_id) for key in keys], np.uint32)
    is_known = np.array([key in token_ids for key in keys], bool)
    is_boundary = posteriors >= BOUNDARY_THRESHOLD
    positions = np.where(is_edge, _EDGE, np.where(is_boundary, _BOUNDARY, _INSIDE))

    switched = base = model.scorer.score_sequence(tokens, start_id).astype(float)
    if (positions == _BOUNDARY).any():
        inside, boundary = (
            10.0 ** side.score_sequence(tokens, start_id).clip(LOG_OF_ZERO).astype(float)
            for side in (model.switch_scorers().inside, model.switch_scorers().boundary)
        )
        weights = is_boundary.astype(float) if switch == "hard" else posteriors
        switched = np.log10(weights * boundary + (1 - weights) * inside)

    is_scored = is_known & (tokens != start_id)
    is_hit = is_scored & model.lists_bigrams(np.roll(tokens, 1), tokens)
    fields = np.where(is_scored, base, 0), np.where(is_scored, switched, 0), is_scored, is_hit, ~is_known
    return np.array([np.bincount(positions, values, len(POSITIONS)) for values in fields], float)
