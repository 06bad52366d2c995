"""A class for names in a model that was trained without one. It is likely wherever nouns are."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from kikitori import _native
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.ngram.model import MARKERS, SENTENCE_END, NgramIndex, NgramModel
from kikitori.text.token import slot_token
from kikitori.types import Floats, Ints

TOKEN = slot_token("").key
SHARE = 0.02
"""Of each noun's probability. It is small, so that a list does not change what is heard where no name is said."""
# こと, 時 and their like are nouns in name only.
_FORMAL = re.compile(".|[ぁ-ゖー]+")
_AFTER_A_NAME = "の は が を に で と も へ から まで です 、".split()
_CANDIDATES = 400


def class_arrays(entries: Sequence[Entry], token_ids: Mapping[str, int]) -> dict[str, Floats | Ints]:
    """What `open_class` needs to know of a dictionary. If that has no parts of speech, all words count as nouns."""
    words = [own for own in entries if own.text and own.token in token_ids and own.token not in MARKERS]
    nouns = [own for own in words if own.part_of_speech == "名詞" and not _FORMAL.fullmatch(own.text)]
    weights = [10 ** min(own.log_probability, 0) for own in nouns or words]
    shares = np.bincount([token_ids[own.token] for own in nouns or words], weights, len(token_ids)).clip(max=1)
    followers = {token_ids[own.token] for own in words if own.text in _AFTER_A_NAME and not own.parts}
    followers.add(token_ids[SENTENCE_END])
    return {"class shares": (SHARE * shares).astype(np.float32), "class followers": np.array(sorted(followers))}


def open_class(
    model: _native.LanguageModel, shares: Floats, followers: Ints, *, base: _native.LanguageModel | None = None
) -> tuple[_native.OpenClass, int]:
    """The model, and the noun that a name stands for in the history: the one that particles follow most evenly.

    A side of a switched model takes that noun from its `base`.
    """
    base = base or model
    empty, nouns = _native.shortest_history(base), np.flatnonzero(shares) if shares.any() else followers
    commonest = nouns[np.argsort(-_score(base, nouns[:, None], empty), kind="stable")[:_CANDIDATES]]
    followers = followers[np.argsort(-_score(base, followers[:, None], empty), kind="stable")[: len(_AFTER_A_NAME)]]
    pairs = np.column_stack([np.repeat(commonest, len(followers)), np.tile(followers, len(commonest))])
    like = int(commonest[_score(base, pairs, empty).reshape(len(commonest), -1).sum(axis=1).argmax()])
    return _native.OpenClass(model, shares, base.score(empty, like)[1]), like


def with_open_class(model: NgramModel, shares: Floats, followers: Ints) -> NgramModel:
    """As an n-gram. It scores as `open_class` does, except that a name and the word after it make no trigram."""
    base, size = model.to_native(), len(model.vocabulary)
    scorer, like = open_class(base, shares, followers)
    tables = [model.index.tokens(level, slice(None)).astype(np.int32) for level in range(model.index.order)]
    if len(tables) > 1:
        after = tables[1][tables[1][:, 0] == like]
        after[:, 0] = size
        tables.append(after)
    for table in tables[1:]:
        before_nouns = table[shares[table[:, -1]] > 0]
        before_nouns[:, -1] = size
        tables.append(before_nouns)
    index, empty = NgramIndex.holding(tables, size + 1), _native.shortest_history(base)
    scores = (_score(scorer, index.tokens(level, slice(None)), empty) for level in range(index.order))
    return NgramModel.from_probabilities([*model.vocabulary, TOKEN], index, [10 ** s.astype(float) for s in scores])


def _score(model: _native.LanguageModel, rows: Ints, state: int) -> Floats:
    return _native.score_rows(model, np.ascontiguousarray(rows, np.uint32), state)
