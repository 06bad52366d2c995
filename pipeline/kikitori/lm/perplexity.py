"""How well a language model predicts a text."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kikitori.arrays import Ints
from kikitori.errors import KikitoriError
from kikitori.files import PathLike, explain_write_errors
from kikitori.lm.corpus import CorpusReader
from kikitori.lm.dictionary import read_dictionary
from kikitori.lm.folder import LanguageModel
from kikitori.lm.ngram import END_ID, MARKERS, SENTENCE_START, START_ID, find_unknown
from kikitori.text.token import COMMA, Token

_OUT_OF_VOCABULARY = -1


@dataclass(frozen=True, slots=True)
class Perplexity:
    """Words include commas. Each sentence's end is predicted too, and a word outside the vocabulary is not."""

    log10_probability: float
    sentences: int
    words: int
    oov_words: int

    @property
    def perplexity(self) -> float:
        return 10 ** (-self.log10_probability / (self.words - self.oov_words + self.sentences))

    @property
    def oov_rate(self) -> float:
        return self.oov_words / self.words


def perplexity(lm: LanguageModel | PathLike, text: PathLike) -> Perplexity:
    """The perplexity of a file of raw Japanese text under a model, or under the model in a folder."""
    model = lm if isinstance(lm, LanguageModel) else LanguageModel(lm)
    ids = model.token_ids
    # With no <unk> to stand in the history, an unknown word is passed over.
    if (unknown := find_unknown(ids)) is None:
        unknown = len(ids)
    total, oov_words = 0.0, 0
    with explain_write_errors(tempfile.gettempdir()), tempfile.TemporaryFile() as store:
        reader = CorpusReader(store)
        corpus = reader.read(text)
        token_of_form = _match_forms(reader.forms, model)
        for forms in corpus.chunks():
            tokens = token_of_form[forms]
            is_known = tokens != _OUT_OF_VOCABULARY
            scores = model.scorer.score_sequence(np.where(is_known, tokens, unknown).astype("u4"), ids[SENTENCE_START])
            total += float(scores[is_known].sum(dtype=np.float64))
            oov_words += int((~is_known).sum())
    return Perplexity(total, int(corpus.counts[START_ID]), int(corpus.counts[END_ID + 1 :].sum()), oov_words)


def _match_forms(forms: Sequence[Token], model: LanguageModel) -> Ints:
    """Other people's models spell tokens in other ways, so their words are also found by how they are written."""
    ids, by_text = model.token_ids, dict[str, int]()
    if COMMA.key not in ids:
        with suppress(KikitoriError):  # the n-gram alone will do
            entries = read_dictionary(model.dictionary_path)
            by_text = {entry.text: ids[entry.token] for entry in reversed(entries) if entry.token in ids}
    matched = [ids.get(form.key, ids.get(form.text, by_text.get(form.text, _OUT_OF_VOCABULARY))) for form in forms]
    return np.array([ids.get(marker, _OUT_OF_VOCABULARY) for marker in MARKERS] + matched[len(MARKERS) :])
