"""The texts that a model learns from, and the vocabulary that they give it."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.lm.corpus.reader import Corpus, CorpusReader
from kikitori.lm.corpus.vocabulary import Vocabulary
from kikitori.lm.ngram.mixing import tune_weights
from kikitori.lm.ngram.model import END_ID, MARKERS
from kikitori.storage.files import PathLike
from kikitori.text.token import Token
from kikitori.types import Floats, Ints

_UNSEEN_FREQUENCY = 1e-12  # enough for a word to get its readings
# A text that the unigrams have no use for may still have n-grams to offer, so part of the weight is spread evenly.
_UNIFORM_WEIGHT = 0.1
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class TrainingTexts:
    """The tokenised training texts and dev text, with their statistics and the vocabulary chosen from them."""

    corpora: list[Corpus]
    dev: Corpus | None
    forms: list[Token]
    counts: Ints
    """The count of each form in each text, with the shape (texts, forms)."""
    weights: Floats
    """The weight of each text. They sum to 1."""
    frequencies: Floats
    """The relative frequency of each form, averaged over the texts by their weights."""
    vocabulary: Vocabulary

    @classmethod
    def read(
        cls,
        reader: CorpusReader,
        paths: Sequence[PathLike],
        *,
        dev: PathLike | None,
        weights: Sequence[float] | None,
        vocab_size: int,
        vocab_from: PathLike | None,
        required: Iterable[Token],
        spell_unknown: bool,
    ) -> "TrainingTexts":
        """Read the texts, and choose the `required` forms and then the commonest words, of `vocab_from` if given."""
        corpora = []
        for path in paths:
            _log.info("Reading %s", path)
            corpora.append(reader.read(path))
        dev_corpus = None if dev is None else reader.read(dev)
        vocab_corpus = None if vocab_from is None else reader.read(vocab_from)
        required_ids = reader.add_forms(required)
        forms = reader.forms

        def counts_of_all_forms(corpus: Corpus) -> Ints:
            return np.pad(corpus.counts, (0, len(forms) - len(corpus.counts)))

        counts = np.array(list(map(counts_of_all_forms, corpora)))
        text_weights = _initial_weights(counts, dev_corpus if len(paths) > 1 else None, weights)
        frequencies = text_weights @ (counts / counts.sum(axis=1, keepdims=True))
        ranking = counts_of_all_forms(vocab_corpus) / vocab_corpus.counts.sum() if vocab_corpus else frequencies.copy()
        ranking[required_ids] += 1  # more than any relative frequency
        seen_once = counts.sum(axis=0) == 1 if spell_unknown else None
        size = max(vocab_size, len(set(required_ids)))
        vocabulary = Vocabulary.select(forms, ranking, size=size, seen_once=seen_once)
        if not vocabulary.word_count:
            raise KikitoriError("no word of the text can be pronounced.", "Give Japanese text.", vocab_from or paths[0])
        frequencies += _UNSEEN_FREQUENCY * ranking * (frequencies == 0)
        return cls(corpora, dev_corpus, forms, counts, text_weights, frequencies, vocabulary)

    def describe(self, weights: Floats) -> list[dict[str, Any]]:
        """Return each text's name, size and weight, for `model.toml`."""
        return [
            {
                "name": Path(corpus.path).name,
                "words": int(counts[len(MARKERS) :].sum()),
                "weight": round(float(weight), 6),
            }
            for corpus, counts, weight in zip(self.corpora, self.counts, weights, strict=True)
        ]


def load_corpora(corpora: Iterable[Corpus]) -> Ints:
    """Load corpora into memory, as one array of form ids."""
    return np.concatenate([chunk for corpus in corpora for chunk in corpus.chunks()])


def _initial_weights(counts: Ints, dev: Corpus | None, given_weights: Sequence[float] | None) -> Floats:
    """Return how much each text weighs in the choice of words, before there are n-grams to tune."""
    if dev is not None:
        dev_forms = load_corpora([dev])
        is_predicted = (dev_forms >= END_ID) & (counts.sum(axis=0)[dev_forms] > 0)
        unigrams = counts.take(dev_forms[is_predicted], axis=1) / counts.sum(axis=1, keepdims=True)
        return (1 - _UNIFORM_WEIGHT) * tune_weights(unigrams) + _UNIFORM_WEIGHT / len(counts)
    weights = counts.sum(axis=1) if given_weights is None else np.array(given_weights)
    return weights / weights.sum()
