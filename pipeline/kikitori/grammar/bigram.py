"""Word and class bigrams over the words of a grammar, with Witten-Bell smoothing."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from kikitori.grammar.parsing.matrices import Sparse, matrix, members_matrix, rows_of
from kikitori.grammar.rules import Grammar, GrammarWord
from kikitori.storage.cache import Arrays
from kikitori.types import Floats

Member: TypeAlias = tuple[str, str]
"""A class, and the text of a word in it."""
Counts: TypeAlias = Mapping[tuple[Member, Member], float]
EDGE: Member = ("", "")
"""Before the first word of a sentence, and after its last."""
# What each word of a class counts for before anything is seen.
_UNSEEN = 0.5


class Bigram(NamedTuple):
    """P(b | a) = words[a, b] + (classes @ members)[a, b] + leftovers[a] * unigrams[b]. The last word is the edge."""

    words: Sparse
    classes: Sparse
    members: Sparse
    leftovers: Floats
    unigrams: Floats

    @classmethod
    def from_counts(
        cls, grammar: Grammar, words: Mapping[GrammarWord, int], counts: Counts, *, of_words: bool
    ) -> "Bigram":
        """The word bigram backs off to the class bigram, and that to how common each class is."""
        places = {
            (name, word.text): (number, words[word])
            for number, (name, members) in enumerate(grammar.classes.items())
            for word in members
        } | {EDGE: (len(grammar.classes), len(words))}
        table = np.array([(*places[a], *places[b]) for a, b in counts], np.int64).reshape(-1, 4).T
        members, seen = with_edge(grammar, words), list(counts.values())
        class_pairs = matrix(table[0], table[2], seen, (members.shape[0],) * 2)
        totals = class_pairs.sum(axis=0) + _UNSEEN * np.diff(members.indptr)
        following, left = _witten_bell(class_pairs)
        bigram = cls.from_classes(members, totals, following, left)
        if not of_words:
            return bigram
        own, left = _witten_bell(matrix(table[1], table[3], seen, (members.shape[1],) * 2))
        return cls(own, _scaled(bigram.classes, left), members, left * bigram.leftovers, bigram.unigrams)

    @classmethod
    def from_classes(cls, members: Sparse, totals: Floats, following: Sparse, left: Floats) -> "Bigram":
        """A word of several classes is followed by what follows each, by how often it is in each."""
        joint = _scaled(members, totals / totals.sum())
        unigrams = joint.sum(axis=0)
        classes_of_word = _scaled(joint.T, 1 / unigrams)
        nothing = matrix([], [], 0, (len(unigrams),) * 2)
        return cls(nothing, sparse.csr_array(classes_of_word @ following), members, classes_of_word @ left, unigrams)

    @classmethod
    def from_neighbours(cls, members: Sparse, neighbours: Sparse, *, unseen: float) -> "Bigram":
        """From expected counts of pairs of classes. Each class leaves the share `unseen` to the unigrams."""
        totals = neighbours.sum(axis=1)
        left = np.where(totals > 0, unseen, 1.0)
        following = _scaled(neighbours, (1 - left) / np.where(totals > 0, totals, 1))
        return cls.from_classes(members, totals + 1e-9, following, left)

    def rows(self, chosen: slice) -> Floats:
        listed = self.words[chosen] + self.classes[chosen] @ self.members
        return listed.toarray() + np.outer(self.leftovers[chosen], self.unigrams)

    def arrays(self) -> Arrays:
        """As `native/grammar/grammar_model.h` reads them."""
        own = (
            rows_of("words", self.words) | rows_of("classes", self.classes) | rows_of("classes of word", self.members.T)
        )
        return own | {"leftovers": self.leftovers, "unigrams": self.unigrams}


def with_edge(grammar: Grammar, words: Mapping[GrammarWord, int]) -> Sparse:
    """P(word | class), with one more class whose one word is the edge."""
    return sparse.csr_array(sparse.block_diag([members_matrix(grammar.classes.values(), words), [[1]]]))


def _witten_bell(counts: Sparse) -> tuple[Sparse, Floats]:
    """What the pairs that were seen keep, and what each row leaves to the model below."""
    kinds = np.maximum(np.diff(counts.indptr), 1)
    totals = counts.sum(axis=1) + kinds
    return _scaled(counts, 1 / totals), kinds / totals


def _scaled(rows: Sparse, factors: Floats) -> Sparse:
    return sparse.csr_array(sparse.diags_array(factors) @ rows)
