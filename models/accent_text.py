"""Learn from labelled text where phrases begin and where their pitch falls, and so label other text."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from kikitori.prosody.wording import TABLE_SIZE, Traits, WordingModel, hashed, joint_features, traits_of
from kikitori.text.accent import MarkedText, Phrase, first_morae
from kikitori.text.token import Token
from kikitori.types import Floats, Ints

Labelled = Sequence[tuple[list[Phrase], MarkedText]]
_BOUNDARY_PENALTY, _ACCENT_PENALTY = 1.0, 1.0


def train_wording(labelled: Labelled) -> WordingModel:
    rows = _counts(np.concatenate([joint_features(text.words)[1:] for _, text in labelled]))
    answers = np.concatenate([text.boundaries[1:] for _, text in labelled])

    def loss(weights: Floats) -> tuple[float, Floats]:
        scores = rows @ weights
        value = np.sum(np.logaddexp(0, scores) - answers * scores) + _BOUNDARY_PENALTY * weights @ weights
        return float(value), rows.T @ (1 / (1 + np.exp(-scores)) - answers) + 2 * _BOUNDARY_PENALTY * weights

    return WordingModel(minimize(loss, np.zeros(TABLE_SIZE), jac=True, method="L-BFGS-B").x)


class AccentModel:
    """A log-linear choice among the morae of a phrase, and no nucleus at all."""

    def __init__(self, labelled: Labelled) -> None:
        examples = [(_choices(traits, lengths), nucleus) for traits, lengths, nucleus in phrases_in_words(labelled)]
        rows, sizes = _counts(np.concatenate([own for own, _ in examples])), [len(own) for own, _ in examples]
        firsts = np.cumsum([0, *sizes[:-1]])
        answers = np.bincount(firsts + [nucleus for _, nucleus in examples], None, sum(sizes))

        def loss(weights: Floats) -> tuple[float, Floats]:
            scores = rows @ weights
            totals = np.logaddexp.reduceat(scores, firsts)
            value = totals.sum() - answers @ scores + _ACCENT_PENALTY * weights @ weights
            errors = np.exp(scores - np.repeat(totals, sizes)) - answers
            return float(value), rows.T @ errors + 2 * _ACCENT_PENALTY * weights

        self._weights = minimize(loss, np.zeros(TABLE_SIZE), jac=True, method="L-BFGS-B").x

    def nucleus(self, traits: Sequence[Traits], lengths: Sequence[int]) -> int:
        """Of a phrase of these words, with so many morae each."""
        return int(self._weights[_choices(traits, lengths)].sum(axis=1).argmax())


def phrases_in_words(labelled: Labelled) -> Iterator[tuple[list[Traits], list[int], int]]:
    """The phrases that begin and end with a word, each with its nucleus."""
    for phrases, text in labelled:
        words: list[Token] = text.words
        firsts, traits = list(accumulate((len(own.morae) for own in phrases), initial=0)), traits_of(words)
        starts = [*first_morae(words, phrases), firsts[-1]]
        for phrase, (first, end) in zip(phrases, pairwise(firsts), strict=True):
            if first in starts and end in starts:
                a, b = starts.index(first), starts.index(end)
                yield traits[a:b], np.diff(starts[a : b + 1]).tolist(), phrase.nucleus


def _choices(traits: Sequence[Traits], lengths: Sequence[int]) -> Ints:
    """The features of each place of the nucleus, of which 0 is none."""
    head, last = traits[0], traits[-1]
    shape, accents = " ".join(own.pos for own in traits), " ".join(own.accent[:1] for own in traits)
    tail = " ".join(own.text for own in traits[1:])
    whole = [(head.text,), (head.pos, head.accent), (shape, accents), (head.accent, head.pos, tail), (last.text,)]
    rows = [[hashed("flat", number, *own) for number, own in enumerate([*whole, *whole, (accents,), ()])]]
    padded = [Traits(), *traits, Traits()]
    for index, (before, word, after, length) in enumerate(zip(padded, traits, padded[2:], lengths, strict=False)):
        is_free = all(own.accent[:1] in ("0", "") for own in traits[:index])
        for at in range(1, length + 1):
            own = int(word.accent[:1]) - at if word.accent[:1].isdigit() and word.accent[0] != "0" else word.accent
            left = length - at
            features = [
                (word.text, at),
                (word.text, at, is_free, after.text),
                (word.text, at, before.pos, before.accent[:1] == "0"),
                (word.pos, own, is_free, index == 0),
                (word.pos, own, after.pos, after.joining),
                (word.pos, word.form, own, left, after.text),
                (word.pos, word.accent[:1] == "0", left, after.text),
                (word.joining, at, before.pos, after.pos),
                (word.joining, own, before.pos, is_free),
                (word.tag, left, after.joining, after.tag),
                (shape, accents, index, own),
                (word.tag, word.origin, length, at, word.accent),
            ]
            rows.append([hashed(number, *feature) for number, feature in enumerate(features)])
    return np.array(rows)


def _counts(features: Ints) -> sparse.csr_matrix:
    rows = np.repeat(np.arange(len(features)), features.shape[1])
    return sparse.csr_matrix((np.ones(features.size), (rows, features.ravel())), (len(features), TABLE_SIZE))
