"""From raw text to an LM folder."""

import logging
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from kikitori.arrays import Floats, Ints
from kikitori.errors import KikitoriError
from kikitori.files import PathLike, explain_write_errors, open_input
from kikitori.lm.corpus import Corpus, CorpusReader
from kikitori.lm.counts import count_ngrams
from kikitori.lm.folder import LanguageModel, check_can_save, save_folder
from kikitori.lm.mixing import mix, tune_weights
from kikitori.lm.ngram import END_ID, MARKERS, START_ID, NgramModel
from kikitori.lm.pruning import apply_cutoffs, prune_by_entropy
from kikitori.lm.smoothing import SMOOTHERS, estimate
from kikitori.lm.vocabulary import Vocabulary, build_dictionary

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Recipe:
    order: int
    vocab: int
    smoothing: str
    cutoffs: Sequence[int]
    prune: float
    mix_by_history: bool
    spell_unknown: bool

    def __post_init__(self) -> None:
        if self.smoothing not in SMOOTHERS:
            raise KikitoriError(
                f'there is no smoothing called "{self.smoothing}".', f"Choose from: {', '.join(SMOOTHERS)}."
            )
        if self.order < 1 or self.vocab < 1:
            raise KikitoriError("the order and the size of the vocabulary must be at least 1.", "Try 3 and 60000.")
        if min(self.cutoffs, default=0) < 0 or not 0 <= self.prune < math.inf:
            raise KikitoriError("cut-offs and the pruning threshold cannot be negative.", "Use 0 to keep every n-gram.")


def train_lm(
    texts: PathLike | Sequence[PathLike],
    folder: PathLike,
    *,
    order: int = 3,
    vocab: int = 60_000,
    smoothing: str = "kneser-ney",
    cutoffs: Sequence[int] = (),
    prune: float = 0.0,
    dev: PathLike | None = None,
    weights: Sequence[float] | None = None,
    mix_by_history: bool = False,
    spell_unknown: bool = False,
    jobs: int = 1,
) -> LanguageModel:
    """Train a word n-gram on raw Japanese text, and save it in `folder`.

    Several texts count as one, unless they are mixed by `weights`, or by weights tuned on a `dev` text. `cutoffs` drop
    the bigrams, trigrams and so on that are seen at most so often; `prune` is a threshold of relative entropy, such as
    1e-8. With `mix_by_history`, a text weighs more after words that are typical of it. With `spell_unknown`, the model
    can write a word that it lacks in katakana. With more than one job, call this under `if __name__ == "__main__":`,
    as it starts processes.

    >>> train_lm(["news.txt", "chat.txt.gz"], "my-lm", dev="calls.txt")  # doctest: +SKIP
    """
    paths = list(texts) if isinstance(texts, Sequence) and not isinstance(texts, str) else [texts]
    recipe = _Recipe(order, vocab, smoothing, list(cutoffs), float(prune), mix_by_history, spell_unknown)
    _check_inputs(paths, dev, weights)
    check_can_save(folder)

    with explain_write_errors(tempfile.gettempdir()), tempfile.TemporaryFile() as store:
        reader = CorpusReader(store, jobs=jobs)
        corpora = []
        for path in paths:
            _log.info("Reading %s", path)
            corpora.append(reader.read(path))
        dev_text = reader.read(dev) if dev is not None and len(paths) > 1 else None
        forms = reader.forms
        counts = np.array([np.pad(corpus.counts, (0, len(forms) - len(corpus.counts))) for corpus in corpora])
        shares = _first_shares(counts, dev_text, weights)
        frequencies_by_text = counts / counts.sum(axis=1, keepdims=True)
        frequencies = shares @ frequencies_by_text
        seen_once = counts.sum(axis=0) == 1 if spell_unknown else None
        vocabulary = Vocabulary.select(forms, frequencies, size=vocab, seen_once=seen_once)
        if not vocabulary.word_count:
            raise KikitoriError("no word of the text can be pronounced.", "Give Japanese text.", paths[0])

        _log.info("Counting n-grams of %d words", vocabulary.word_count)
        if dev_text is None and weights is None:
            model = _train(corpora, vocabulary, recipe)
        else:
            model, shares = _train_mix(corpora, vocabulary, recipe, dev_text, shares, frequencies_by_text)
    if prune:
        model = prune_by_entropy(model, vocabulary.token_frequencies(frequencies), threshold=prune)

    _log.info("Writing %s", folder)
    described = [
        {"name": Path(path).name, "words": int(own[len(MARKERS) :].sum()), "weight": round(float(share), 6)}
        for path, own, share in zip(paths, counts, shares, strict=True)
    ]
    settings = {"settings": asdict(recipe), "ngrams": [len(keys) for keys in model.index.keys], "texts": described}
    save_folder(folder, model, build_dictionary(vocabulary, forms, frequencies), settings)
    return LanguageModel(folder)


def _check_inputs(paths: Sequence[PathLike], dev: PathLike | None, weights: Sequence[float] | None) -> None:
    if not paths:
        raise KikitoriError("no text was given.", "Name at least one text file.")
    if weights is not None and dev is not None:
        raise KikitoriError("weights were given, and a dev text to tune them on.", "Give one or the other.")
    if weights is not None and (len(weights) != len(paths) or not all(0 < weight < math.inf for weight in weights)):
        raise KikitoriError(f"the weights do not fit the {len(paths)} text(s).", "Give one positive weight for each.")
    if dev is not None and len(paths) == 1:
        _log.warning("The dev text is not used: it tunes a mix, and there is only one text.")
    for path in [*paths, *([dev] if dev is not None else [])]:
        if not Path(path).is_fifo():  # which can be read only once
            with open_input(path):
                pass


def _first_shares(counts: Ints, dev_text: Corpus | None, weights: Sequence[float] | None) -> Floats:
    """How much each text weighs in the choice of words, before there are n-grams to tune."""
    if dev_text is not None:
        forms = np.concatenate(list(dev_text.chunks()))
        known = counts.take(forms[(forms >= END_ID) & (counts.sum(axis=0)[forms] > 0)], axis=1)
        # A text that the unigrams have no use for may still have n-grams to offer.
        return 0.9 * tune_weights(known / counts.sum(axis=1, keepdims=True)) + 0.1 / len(counts)
    shares = counts.sum(axis=1) if weights is None else np.array(weights)
    return shares / shares.sum()


def _train(corpora: Sequence[Corpus], vocabulary: Vocabulary, recipe: _Recipe) -> NgramModel:
    def read() -> Iterator[Ints]:
        return (vocabulary.encode(chunk) for corpus in corpora for chunk in corpus.chunks())

    counts = count_ngrams(read, vocabulary_size=len(vocabulary.tokens), order=recipe.order)
    return apply_cutoffs(estimate(counts, vocabulary.tokens, smoothing=recipe.smoothing), counts, recipe.cutoffs)


def _train_mix(
    corpora: Sequence[Corpus],
    vocabulary: Vocabulary,
    recipe: _Recipe,
    dev_text: Corpus | None,
    weights: Floats,
    frequencies_by_text: Floats,
) -> tuple[NgramModel, Floats]:
    models = [_train([corpus], vocabulary, recipe) for corpus in corpora]
    if dev_text is not None:
        tokens = vocabulary.token_of_form[np.concatenate(list(dev_text.chunks()))].astype(np.uint32)
        scores = np.array([model.to_native().score_sequence(tokens, START_ID) for model in models], np.float64)
        weights = tune_weights(10 ** scores[:, tokens >= END_ID])
        for corpus, weight in zip(corpora, weights, strict=True):
            _log.info("Weight %.3f for %s", weight, corpus.path)
    frequencies = np.array([vocabulary.token_frequencies(own) for own in frequencies_by_text])
    return mix(models, weights.tolist(), frequencies if recipe.mix_by_history else None), weights
