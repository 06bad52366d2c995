"""Word and class bigrams over the words of a grammar, with Witten-Bell smoothing."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from kikitori.grammar.parsing.matrices import Sparse, csr_arrays, members_matrix, sparse_matrix
from kikitori.grammar.rules import Grammar, GrammarWord
from kikitori.storage.cache import Arrays
from kikitori.types import Floats

Member: TypeAlias = tuple[str, str]
"""A class, and the text of a word in it."""
Counts: TypeAlias = Mapping[tuple[Member, Member], float]
BOUNDARY: Member = ("", "")
"""The sentence boundary, which stands both before the first word and after the last."""
# Each word adds this to the unigram count of its class.
_PSEUDOCOUNT = 0.5
# This keeps the unigram probability of an unused class above zero.
_COUNT_FLOOR = 1e-9


class Bigram(NamedTuple):
    """An interpolated bigram: P(b | a) = words[a, b] + (classes @ members)[a, b] + backoffs[a] * unigrams[b].

    The last word and the last class are the sentence boundary.
    """

    words: Sparse
    """The word bigram's discounted probabilities, of shape (words, words)."""
    classes: Sparse
    """The probability that each word passes to each following class, of shape (words, classes)."""
    members: Sparse
    """P(word | class), of shape (classes, words)."""
    backoffs: Floats
    """The probability that each word leaves to the unigrams."""
    unigrams: Floats

    @classmethod
    def from_counts(
        cls, grammar: Grammar, token_ids: Mapping[GrammarWord, int], counts: Counts, *, word_level: bool
    ) -> "Bigram":
        """Estimate a class bigram that backs off to class unigrams, and with `word_level` a word bigram above it."""
        ids = {
            (name, word.text): (class_id, token_ids[word])
            for class_id, (name, members) in enumerate(grammar.classes.items())
            for word in members
        }
        ids[BOUNDARY] = len(grammar.classes), len(token_ids)
        table = np.array([(*ids[left], *ids[right]) for left, right in counts], np.int64).reshape(-1, 4)
        left_classes, left_words, right_classes, right_words = table.T
        frequencies = list(counts.values())
        members = members_with_boundary(grammar, token_ids)
        class_count, word_count = members.shape

        class_pairs = sparse_matrix(left_classes, right_classes, frequencies, (class_count, class_count))
        class_totals = class_pairs.sum(axis=0) + _PSEUDOCOUNT * np.diff(members.indptr)
        class_bigram = cls.from_classes(members, class_totals, *_witten_bell(class_pairs))
        if not word_level:
            return class_bigram

        word_pairs = sparse_matrix(left_words, right_words, frequencies, (word_count, word_count))
        discounted, backoffs = _witten_bell(word_pairs)
        classes = _scale_rows(class_bigram.classes, backoffs)
        return cls(discounted, classes, members, backoffs * class_bigram.backoffs, class_bigram.unigrams)

    @classmethod
    def from_classes(cls, members: Sparse, class_totals: Floats, transitions: Sparse, backoffs: Floats) -> "Bigram":
        """Build a class bigram from the count, the discounted transitions and the back-off weight of each class.

        A word of several classes mixes their transitions by P(class | word).
        """
        joint = _scale_rows(members, class_totals / class_totals.sum())
        unigrams = joint.sum(axis=0)
        posteriors = _scale_rows(joint.T, 1 / unigrams)
        no_word_pairs = sparse_matrix([], [], 0, (len(unigrams),) * 2)
        return cls(no_word_pairs, sparse.csr_array(posteriors @ transitions), members, posteriors @ backoffs, unigrams)

    @classmethod
    def from_expected_counts(cls, members: Sparse, class_pairs: Sparse, *, backoff: float) -> "Bigram":
        """Build a class bigram from expected counts of class pairs. Each class leaves `backoff` to the unigrams."""
        totals = class_pairs.sum(axis=1)
        backoffs = np.where(totals > 0, backoff, 1.0)
        transitions = _scale_rows(class_pairs, (1 - backoffs) / np.where(totals > 0, totals, 1))
        return cls.from_classes(members, totals + _COUNT_FLOOR, transitions, backoffs)

    def probabilities(self, histories: slice) -> Floats:
        """Return P(word | history) as a dense array of shape (histories, words)."""
        explicit = self.words[histories] + self.classes[histories] @ self.members
        return explicit.toarray() + np.outer(self.backoffs[histories], self.unigrams)

    def arrays(self) -> Arrays:
        """Return the arrays that `native/grammar/grammar_model.h` reads."""
        return {
            **csr_arrays("words", self.words),
            **csr_arrays("classes", self.classes),
            **csr_arrays("classes of word", self.members.T),
            "leftovers": self.backoffs,
            "unigrams": self.unigrams,
        }


def members_with_boundary(grammar: Grammar, token_ids: Mapping[GrammarWord, int]) -> Sparse:
    """Return P(word | class), with one more class whose only word is the sentence boundary."""
    return sparse.csr_array(sparse.block_diag([members_matrix(grammar.classes.values(), token_ids), [[1]]]))


def _witten_bell(counts: Sparse) -> tuple[Sparse, Floats]:
    """Return the discounted probabilities of the pairs that were seen, and the back-off weight of each row."""
    distinct = np.maximum(np.diff(counts.indptr), 1)
    totals = counts.sum(axis=1) + distinct
    return _scale_rows(counts, 1 / totals), distinct / totals


def _scale_rows(matrix: Sparse, factors: Floats) -> Sparse:
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)
