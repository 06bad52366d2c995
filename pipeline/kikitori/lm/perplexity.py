"""How well a language model predicts a text."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.lm.classes.spellings import split_sentences
from kikitori.lm.corpus.reader import CorpusReader, number_forms
from kikitori.lm.lexicon.dictionary import read_dictionary
from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import END_ID, MARKERS, SENTENCE_START, START_ID, find_unknown
from kikitori.storage.files import PathLike, explain_write_errors
from kikitori.text.token import COMMA, Token
from kikitori.types import Ints

_OUT_OF_VOCABULARY = -1


@dataclass(frozen=True, slots=True)
class Perplexity:
    """Each sentence's end is predicted too, and a word outside the vocabulary is not. Commas count as words, except
    under a model of the kind "prosody".
    """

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
    with explain_write_errors(tempfile.gettempdir()), tempfile.TemporaryFile() as store:
        reader = CorpusReader(store, slots=list(model.slots))
        corpus = reader.read(text)
        parts = list(map(astuple, map(_predictor(model, reader.forms), corpus.chunks())))
    return Perplexity(*map(sum, zip(*parts, strict=True)))


def perplexities(model: LanguageModel, texts: Iterable[str]) -> list[Perplexity]:
    """Of each of some strings. Their counts add up to those of a file that has them as its lines."""
    forms, numbered = number_forms(texts, list(model.slots))
    return list(map(_predictor(model, forms), numbered))


def _predictor(model: LanguageModel, forms: Sequence[Token]) -> Callable[[Ints], Perplexity]:
    if model.has_switch:
        matched, is_spoken = _match_forms(forms, model), np.array([form != COMMA for form in forms])
        return lambda text: _predict(model, matched, text[is_spoken[text]])
    if (spellings := model.spellings) is None:
        return partial(_predict, model, _match_forms(forms, model))
    keys = [form.key for form in forms]

    def sum_over_joinings(text: Ints) -> Perplexity:
        sentences = split_sentences(text)
        scores = [spellings.score(model.scorer, [keys[form] for form in own]) for own in sentences]
        total, unknown = (sum(own[column] for own in scores) for column in (0, 1))
        return Perplexity(float(total), len(sentences), sum(map(len, sentences)), int(unknown))

    return sum_over_joinings


def _predict(model: LanguageModel, token_of_form: Ints, forms: Ints) -> Perplexity:
    ids, tokens = model.token_ids, token_of_form[forms]
    # With no <unk> to stand in the history, an unknown word is passed over.
    if (unknown := find_unknown(ids)) is None:
        unknown = len(ids)
    is_known = tokens != _OUT_OF_VOCABULARY
    scores = model.scorer.score_sequence(np.where(is_known, tokens, unknown).astype("u4"), ids[SENTENCE_START])
    counts = (int(flags.sum()) for flags in (forms == START_ID, forms > END_ID, ~is_known))
    return Perplexity(float(scores[is_known].sum(dtype=np.float64)), *counts)


def _match_forms(forms: Sequence[Token], model: LanguageModel) -> Ints:
    """Other people's models spell tokens in other ways, so their words are also found by how they are written."""
    ids, by_text = model.token_ids, dict[str, int]()
    if COMMA.key not in ids:
        with suppress(KikitoriError):  # the n-gram alone will do
            entries = read_dictionary(model.dictionary_path)
            by_text = {entry.text: ids[entry.token] for entry in reversed(entries) if entry.token in ids}
    matched = [ids.get(form.key, ids.get(form.text, by_text.get(form.text, _OUT_OF_VOCABULARY))) for form in forms]
    return np.array([ids.get(marker, _OUT_OF_VOCABULARY) for marker in MARKERS] + matched[len(MARKERS) :])
