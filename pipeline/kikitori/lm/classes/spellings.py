"""The probability of words under a model whose tokens are classes or strings of words."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from kikitori import _native
from kikitori.lm.ngram.model import SENTENCE_END, START_ID, UNKNOWN
from kikitori.types import Ints


class Spellings:
    """A table of the tokens that can stand for each word or string of words."""

    def __init__(self, members: Iterable[tuple[str, str, float]], token_ids: Mapping[str, int]) -> None:
        """Index members, each as its words joined by |, its token, and its log10 probability there. Repeats add up."""
        self._unknown_id = token_ids[UNKNOWN]
        self._end_id = token_ids[SENTENCE_END]
        self._tokens_of_unit: dict[str, dict[int, float]] = defaultdict(dict)
        self._prefixes: set[str] = set()
        for unit, token, log_probability in members:
            if token in token_ids:
                _log_add(self._tokens_of_unit[unit], token_ids[token], log_probability)
                self._prefixes.update(unit[:position] for position, letter in enumerate(unit) if letter == "|")

    def __contains__(self, unit: object) -> bool:
        return unit in self._tokens_of_unit

    def score(self, model: _native.LanguageModel, words: Sequence[str]) -> tuple[float, int]:
        """Return a sentence's log10 probability and its number of OOV words, which are not predicted.

        The forward algorithm sums over every way to join the words.
        """
        # For each position, the log10 probability of reaching it in each state of the model.
        forward: list[dict[int, float]] = [{model.start(): 0.0}, *({} for _ in words)]
        oov_count = 0
        for start, states in enumerate(forward[:-1]):
            unit = words[start]
            if unit not in self._tokens_of_unit:
                oov_count += 1
                for state, path_score in states.items():
                    _log_add(forward[start + 1], model.score(state, self._unknown_id)[1], path_score)
                continue
            for end in range(start + 1, len(words) + 1):
                for token, log_share in self._tokens_of_unit.get(unit, {}).items():
                    for state, path_score in states.items():
                        log_probability, next_state = model.score(state, token)
                        _log_add(forward[end], next_state, path_score + log_probability + log_share)
                if end == len(words) or unit not in self._prefixes:
                    break
                unit += "|" + words[end]
        total: dict[int, float] = {}
        for state, path_score in forward[-1].items():
            _log_add(total, 0, path_score + model.score(state, self._end_id)[0])
        return total[0], oov_count


def split_sentences(text: Ints) -> list[list[int]]:
    """Split a text of ids into sentences, without their markers."""
    sentences = np.split(text, np.flatnonzero(text == START_ID))[1:]
    return [sentence[1:-1].tolist() for sentence in sentences]


def _log_add(sums: dict[int, float], key: int, log10: float) -> None:
    """Add a probability to `sums[key]`, where both are in log10."""
    previous = sums.get(key)
    if previous is not None:
        log10 = max(previous, log10) + math.log10(1 + 10 ** -abs(previous - log10))
    sums[key] = log10
