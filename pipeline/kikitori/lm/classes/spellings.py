"""The probability of words under a model whose tokens are classes or strings of words."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from kikitori import _native
from kikitori.lm.ngram.model import SENTENCE_END, START_ID, UNKNOWN
from kikitori.types import Ints


class Spellings:
    """Which tokens can stand for which words."""

    def __init__(self, members: Iterable[tuple[str, str, float]], token_ids: Mapping[str, int]) -> None:
        """Each member is its words joined by |, its token, and its log10 probability there. Repeats add up."""
        self._unknown, self._end = token_ids[UNKNOWN], token_ids[SENTENCE_END]
        self._tokens: dict[str, dict[int, float]] = defaultdict(dict)
        self._beginnings: set[str] = set()
        for name, token, log_probability in members:
            if token in token_ids:
                _add(self._tokens[name], token_ids[token], log_probability)
                self._beginnings.update(name[:place] for place, letter in enumerate(name) if letter == "|")

    def score(self, model: _native.LanguageModel, words: Sequence[str]) -> tuple[float, int]:
        """Of a sentence, summed over every way to join its words, and how many words were unknown and left out."""
        reached: list[dict[int, float]] = [{model.start(): 0.0}, *({} for _ in words)]
        unknown = 0
        for start, states in enumerate(reached[:-1]):
            if (name := words[start]) not in self._tokens:
                unknown += 1
                for state, before in states.items():
                    _add(reached[start + 1], model.score(state, self._unknown)[1], before)
                continue
            for end in range(start + 1, len(words) + 1):
                for token, share in self._tokens.get(name, {}).items():
                    for state, before in states.items():
                        log_probability, after = model.score(state, token)
                        _add(reached[end], after, before + log_probability + share)
                if end == len(words) or name not in self._beginnings:
                    break
                name += "|" + words[end]
        total: dict[int, float] = {}
        for state, before in reached[-1].items():
            _add(total, 0, before + model.score(state, self._end)[0])
        return total[0], unknown


def split_sentences(text: Ints) -> list[list[int]]:
    """Without their markers."""
    return [own[1:-1].tolist() for own in np.split(text, np.flatnonzero(text == START_ID))[1:]]


def _add(sums: dict[int, float], key: int, log10: float) -> None:
    if (known := sums.get(key)) is not None:
        log10 = max(known, log10) + math.log10(1 + 10 ** -abs(known - log10))
    sums[key] = log10
