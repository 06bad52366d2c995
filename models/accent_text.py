"""Learn from labelled text where phrases begin and where their pitch falls, and so label other text."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from kikitori.prosody.wording import TABLE_SIZE, Traits, WordingModel, hash_feature, junction_features, traits_of
from kikitori.text.accent import AccentPhrase, MarkedText, word_start_morae
from kikitori.text.token import Token
from kikitori.types import Floats, Ints

Labelled = Sequence[tuple[list[AccentPhrase], MarkedText]]
"""Sentences, each with its accent phrases and with its words marked by their boundaries."""
_BOUNDARY_L2_PENALTY = 1.0
_ACCENT_L2_PENALTY = 1.0


def train_wording(labelled: Labelled) -> WordingModel:
    """Fit a logistic regression for whether an accent phrase begins at each word but the first."""
    matrix = _count_matrix(np.concatenate([junction_features(text.words)[1:] for _, text in labelled]))
    targets = np.concatenate([text.boundaries[1:] for _, text in labelled])

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        logits = matrix @ weights
        loss = np.sum(np.logaddexp(0, logits) - targets * logits) + _BOUNDARY_L2_PENALTY * weights @ weights
        errors = 1 / (1 + np.exp(-logits)) - targets
        return float(loss), matrix.T @ errors + 2 * _BOUNDARY_L2_PENALTY * weights

    return WordingModel(minimize(loss_and_gradient, np.zeros(TABLE_SIZE), jac=True, method="L-BFGS-B").x)


class AccentModel:
    """A log-linear model of a phrase's accent nucleus, which chooses among its morae and no nucleus at all."""

    def __init__(self, labelled: Labelled) -> None:
        phrases = list(phrases_in_words(labelled))
        features = [_nucleus_features(traits, mora_counts) for traits, mora_counts, _ in phrases]
        # The matrix has a row for each choice of each phrase, one phrase after another.
        matrix = _count_matrix(np.concatenate(features))
        choice_counts = [len(choices) for choices in features]
        offsets = np.cumsum([0, *choice_counts[:-1]])
        nuclei = np.array([nucleus for _, _, nucleus in phrases])
        targets = np.bincount(offsets + nuclei, minlength=sum(choice_counts))

        def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
            logits = matrix @ weights
            log_normalisers = np.logaddexp.reduceat(logits, offsets)
            loss = log_normalisers.sum() - targets @ logits + _ACCENT_L2_PENALTY * weights @ weights
            errors = np.exp(logits - np.repeat(log_normalisers, choice_counts)) - targets
            return float(loss), matrix.T @ errors + 2 * _ACCENT_L2_PENALTY * weights

        self._weights = minimize(loss_and_gradient, np.zeros(TABLE_SIZE), jac=True, method="L-BFGS-B").x

    def predict_nucleus(self, traits: Sequence[Traits], mora_counts: Sequence[int]) -> int:
        """Return the mora, counted from 1, after which the pitch of a phrase of these words falls, or 0 for none."""
        return int(self._weights[_nucleus_features(traits, mora_counts)].sum(axis=1).argmax())


def phrases_in_words(labelled: Labelled) -> Iterator[tuple[list[Traits], list[int], int]]:
    """Yield each phrase that begins and ends with a word: its words' traits, their mora counts, and its nucleus."""
    for phrases, text in labelled:
        words: list[Token] = text.words
        traits = traits_of(words)
        # Both are counted in morae, and end with the length of the sentence.
        phrase_edges = list(accumulate((len(phrase.morae) for phrase in phrases), initial=0))
        word_edges = [*word_start_morae(words, phrases), phrase_edges[-1]]
        for phrase, (start_mora, stop_mora) in zip(phrases, pairwise(phrase_edges), strict=True):
            if start_mora in word_edges and stop_mora in word_edges:
                start_word = word_edges.index(start_mora)
                stop_word = word_edges.index(stop_mora)
                mora_counts = np.diff(word_edges[start_word : stop_word + 1]).tolist()
                yield traits[start_word:stop_word], mora_counts, phrase.nucleus


def _nucleus_features(traits: Sequence[Traits], mora_counts: Sequence[int]) -> Ints:
    """Return the hashed features of each place of the nucleus, of shape (1 + morae, 12). Row 0 is for no nucleus."""
    head, last = traits[0], traits[-1]
    pos_sequence = " ".join(word.pos for word in traits)
    accents = " ".join(word.accent[:1] for word in traits)
    tail = " ".join(word.text for word in traits[1:])
    phrase_features = [
        (head.text,),
        (head.pos, head.accent),
        (pos_sequence, accents),
        (head.accent, head.pos, tail),
        (last.text,),
    ]
    flat_features = [*phrase_features, *phrase_features, (accents,), ()]  # as many as the other rows have
    rows = [[hash_feature("flat", number, *feature) for number, feature in enumerate(flat_features)]]
    padded = [Traits(), *traits, Traits()]
    for index, (before, word, after, length) in enumerate(zip(padded, traits, padded[2:], mora_counts, strict=False)):
        no_accent_before = all(earlier.accent[:1] in ("0", "") for earlier in traits[:index])
        has_lexical_nucleus = word.accent[:1].isdigit() and word.accent[0] != "0"
        for mora in range(1, length + 1):
            # This is the distance to the nucleus that the dictionary gives the word, if it gives one.
            shift = int(word.accent[:1]) - mora if has_lexical_nucleus else word.accent
            morae_left = length - mora
            features = [
                (word.text, mora),
                (word.text, mora, no_accent_before, after.text),
                (word.text, mora, before.pos, before.accent[:1] == "0"),
                (word.pos, shift, no_accent_before, index == 0),
                (word.pos, shift, after.pos, after.joining),
                (word.pos, word.form, shift, morae_left, after.text),
                (word.pos, word.accent[:1] == "0", morae_left, after.text),
                (word.joining, mora, before.pos, after.pos),
                (word.joining, shift, before.pos, no_accent_before),
                (word.tag, morae_left, after.joining, after.tag),
                (pos_sequence, accents, index, shift),
                (word.tag, word.origin, length, mora, word.accent),
            ]
            rows.append([hash_feature(number, *feature) for number, feature in enumerate(features)])
    return np.array(rows)


def _count_matrix(features: Ints) -> sparse.csr_matrix:
    """Turn hashed features of shape (examples, features) into sparse counts of shape (examples, TABLE_SIZE)."""
    rows = np.repeat(np.arange(len(features)), features.shape[1])
    return sparse.csr_matrix((np.ones(features.size), (rows, features.ravel())), (len(features), TABLE_SIZE))
