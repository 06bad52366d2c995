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
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Sources:
    corpora: list[Corpus]
    dev: Corpus | None
    forms: list[Token]
    counts: Ints
    """Of each form, with a row for each text."""
    shares: Floats
    """Of each text."""
    frequencies: Floats
    """Of each form, in all the texts by their shares."""
    vocabulary: Vocabulary

    @classmethod
    def read(
        cls,
        reader: CorpusReader,
        paths: Sequence[PathLike],
        *,
        dev: PathLike | None,
        weights: Sequence[float] | None,
        size: int,
        words_from: PathLike | None,
        required: Iterable[Token],
        spell_unknown: bool,
    ) -> "Sources":
        corpora = []
        for path in paths:
            _log.info("Reading %s", path)
            corpora.append(reader.read(path))
        dev_text, chooser = (None if path is None else reader.read(path) for path in (dev, words_from))
        listed, forms = reader.number(required), reader.forms

        def padded(corpus: Corpus) -> Ints:
            return np.pad(corpus.counts, (0, len(forms) - len(corpus.counts)))

        counts = np.array(list(map(padded, corpora)))
        shares = _first_shares(counts, dev_text if len(paths) > 1 else None, weights)
        frequencies = shares @ (counts / counts.sum(axis=1, keepdims=True))
        ranking = padded(chooser) / chooser.counts.sum() if chooser else frequencies.copy()
        ranking[listed] += 1
        seen_once = counts.sum(axis=0) == 1 if spell_unknown else None
        vocabulary = Vocabulary.select(forms, ranking, size=max(size, len(set(listed))), seen_once=seen_once)
        if not vocabulary.word_count:
            raise KikitoriError("no word of the text can be pronounced.", "Give Japanese text.", words_from or paths[0])
        frequencies += _UNSEEN_FREQUENCY * ranking * (frequencies == 0)
        return cls(corpora, dev_text, forms, counts, shares, frequencies, vocabulary)

    def describe(self, shares: Floats) -> list[dict[str, Any]]:
        return [
            {"name": Path(own.path).name, "words": int(counts[len(MARKERS) :].sum()), "weight": round(float(share), 6)}
            for own, counts, share in zip(self.corpora, self.counts, shares, strict=True)
        ]


def whole(corpora: Iterable[Corpus]) -> Ints:
    return np.concatenate([chunk for corpus in corpora for chunk in corpus.chunks()])


def _first_shares(counts: Ints, dev_text: Corpus | None, weights: Sequence[float] | None) -> Floats:
    """How much each text weighs in the choice of words, before there are n-grams to tune."""
    if dev_text is not None:
        forms = whole([dev_text])
        known = counts.take(forms[(forms >= END_ID) & (counts.sum(axis=0)[forms] > 0)], axis=1)
        # A text that the unigrams have no use for may still have n-grams to offer.
        return 0.9 * tune_weights(known / counts.sum(axis=1, keepdims=True)) + 0.1 / len(counts)
    shares = counts.sum(axis=1) if weights is None else np.array(weights)
    return shares / shares.sum()
