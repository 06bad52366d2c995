"""Classes of rare words, which tell what follows a word that the texts show too seldom or never."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from kikitori.lm.ngram.model import END_ID, NgramModel
from kikitori.text.token import Token
from kikitori.types import Floats, Ints

Followers: TypeAlias = Mapping[str, Mapping[int, float]]
"""For each class, the tokens that commonly follow its words, with their probabilities."""

_MAX_RARE_COUNT = 5
_MIN_CLASS_COUNT = 100
_MIN_PROBABILITY = 0.04
_SCRIPTS = {"katakana": re.compile("[ァ-ー]"), "latin": re.compile("[A-Za-z]"), "kanji": re.compile("[々一-鿿]")}
_INFLECTED = ("動詞", "形容詞")


def class_of(key: str) -> str:
    """Return a token's class: its part of speech, with its last kana if it inflects, and else with its script."""
    text, _, pos = key.rpartition("+")
    if pos in _INFLECTED:
        return pos + text[-1:]
    return pos + next((name for name, script in _SCRIPTS.items() if script.match(text[-1:])), "")


def count_followers(texts: Iterable[Ints], forms: Sequence[Token], counts: Ints, token_of_form: Ints) -> Followers:
    """Estimate what follows each class, from the words of the texts whose `counts` are low."""
    pairs: dict[str, Counter[int]] = defaultdict(Counter)
    for text in texts:
        positions = np.flatnonzero((counts[text] <= _MAX_RARE_COUNT) & (text > END_ID))
        for form, follower in zip(text[positions].tolist(), token_of_form[text[positions + 1]].tolist(), strict=True):
            pairs[class_of(forms[form].key)][follower] += 1
    return {
        name: {token: n / total for token, n in seen.items() if token >= END_ID and n >= _MIN_PROBABILITY * total}
        for name, seen in pairs.items()
        if (total := seen.total()) >= _MIN_CLASS_COUNT
    }


def class_bigrams(model: NgramModel, followers: Followers, frequencies: Floats) -> tuple[Ints, Floats]:
    """Return bigrams from its class for each word that begins none, and their frequencies, given those of the words."""
    has_bigrams = np.bincount(model.index.contexts(1), minlength=len(model.vocabulary)) > 0
    bigrams = [
        (word, follower, probability)
        for word in np.flatnonzero(~has_bigrams).tolist()
        for follower, probability in followers.get(class_of(model.vocabulary[word]), {}).items()
    ]
    columns = np.array(bigrams).reshape(-1, 3)
    table = columns[:, :2].astype(np.int32)
    return table, frequencies[table[:, 0]] * columns[:, 2]
