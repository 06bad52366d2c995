"""From raw text to an LM folder."""

import logging
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.lm.classes.recipe import ClassRecipe
from kikitori.lm.classes.table import ClassMember, read_class_table
from kikitori.lm.corpus.reader import Corpus, CorpusReader
from kikitori.lm.corpus.sources import Sources, whole
from kikitori.lm.corpus.vocabulary import Vocabulary, build_dictionary
from kikitori.lm.folder import CLASS_KINDS, KINDS, check_can_save, save_folder
from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.counts import count_ngrams
from kikitori.lm.ngram.mixing import mix, tune_weights
from kikitori.lm.ngram.model import END_ID, START_ID, NgramModel
from kikitori.lm.ngram.pruning import apply_cutoffs, prune_by_entropy
from kikitori.lm.ngram.smoothing import SMOOTHERS, estimate
from kikitori.lm.switch.model import KIND as PROSODY
from kikitori.lm.switch.transitions import BUNDLED as DEFAULT_TRANSITIONS
from kikitori.lm.switch.transitions import Transitions
from kikitori.names.filling import FilledSlots, Lists
from kikitori.names.name_list import NameSources, as_lists
from kikitori.storage.files import PathLike, explain_write_errors, open_input
from kikitori.text.normalize import normalize
from kikitori.text.token import check_slot, slot_token
from kikitori.types import Floats, Ints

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
    kind: str = "word",
    order: int | None = None,
    vocab: int = 60_000,
    vocab_from: PathLike | None = None,
    smoothing: str = "kneser-ney",
    cutoffs: Sequence[int] = (),
    prune: float = 0.0,
    dev: PathLike | None = None,
    weights: Sequence[float] | None = None,
    mix_by_history: bool = False,
    spell_unknown: bool = False,
    classes: int | None = None,
    to_classes: int | None = None,
    from_classes: int | None = None,
    clustering: str = "exchange",
    class_table: PathLike | None = None,
    join_count: int = 20,
    interpolate: int | None = None,
    seed: int = 0,
    slots: Mapping[str, NameSources | None] | None = None,
    boundaries: PathLike | Transitions | None = None,
    jobs: int = 1,
) -> LanguageModel:
    """Train an n-gram on raw Japanese text, and save it in `folder`, which the result has as its `folder`.

    Several texts count as one, unless they are mixed by `weights`, or by weights tuned on a `dev` text. `cutoffs` drop
    the bigrams, trigrams and so on that are seen at most so often; `prune` is a threshold of relative entropy, such as
    1e-8. With `mix_by_history`, a text weighs more after words that are typical of it. With `spell_unknown`, the model
    can write a word that it lacks in katakana. With more than one job, call this under `if __name__ == "__main__":`,
    as it starts processes. With `vocab_from`, the words are the commonest of that text, seen in training or not.

    The kinds "class", "multiclass" and "composite" take the options from `classes` to `seed`, and their `order` is 2
    unless it is given, where that of "word" is 3. `interpolate` is the order of a word n-gram to mix them with, by a
    weight that is tuned on `dev`, or else on a tenth of the text.

    The kind "prosody" is a word n-gram without commas, which is split in two by its `boundaries`: a table of text with
    accent phrases, another such model's transitions.tsv, or what `count_transitions` finds in speech. Without them it
    takes the bundled counts. Its `order` is 2 unless it is given.

    For each key of `slots`, {key} in the text stands for any name of its list, which may be None and be given later.

    >>> train_lm(["news.txt", "chat.txt.gz"], "my-lm", dev="calls.txt")  # doctest: +SKIP
    """
    paths = list(texts) if isinstance(texts, Sequence) and not isinstance(texts, str) else [texts]
    order = (3 if kind == "word" else 2) if order is None else order
    recipe = _Recipe(order, vocab, smoothing, list(cutoffs), float(prune), mix_by_history, spell_unknown)
    of_classes = ClassRecipe(
        kind, order, smoothing, classes, to_classes, from_classes, clustering, join_count, interpolate, seed
    )
    _check_kind(recipe, of_classes, has_weights=weights is not None, has_table=class_table is not None)
    _check_inputs(paths, dev, weights)
    check_texts([*paths, *filter(None, [dev, vocab_from])], folder)
    transitions = _transitions(kind, order, boundaries)
    if dev is not None and not (interpolate if kind in CLASS_KINDS else len(paths) > 1):
        _log.warning("The dev text is not used: it tunes a mix, and there is nothing to mix.")
        dev = None
    lists = {check_slot(normalize(slot)): as_lists(words) for slot, words in (slots or {}).items()}
    table = [] if class_table is None else read_class_table(class_table)

    with explain_write_errors(tempfile.gettempdir()), tempfile.TemporaryFile() as store:
        sources = Sources.read(
            CorpusReader(store, jobs=jobs, slots=list(lists), commas=transitions is None),
            paths,
            dev=dev,
            weights=weights,
            size=vocab,
            words_from=vocab_from,
            required=[*(form for member in table for form in member.forms), *map(slot_token, lists)],
            spell_unknown=spell_unknown,
        )
        for slot in lists:
            if not sources.counts[:, sources.forms.index(slot_token(slot))].any():
                raise KikitoriError(f"no sentence holds {{{slot}}}.", "Write it where a name is said.", paths[0])
        _log.info("Counting n-grams of %d words", sources.vocabulary.word_count)
        if kind in CLASS_KINDS:
            _save_classes(folder, sources, recipe, of_classes, table, lists)
        else:
            _save_words(folder, sources, recipe, lists, transitions, is_mixed=dev is not None or weights is not None)
    return LanguageModel(folder)


def _save_words(
    folder: PathLike, sources: Sources, recipe: _Recipe, lists: Lists, split: Transitions | None, *, is_mixed: bool
) -> None:
    vocabulary = sources.vocabulary
    if is_mixed:
        model, shares = _train_mix(sources, recipe)
    else:
        model, shares = _train(sources.corpora, vocabulary, recipe), sources.shares
    entries = build_dictionary(vocabulary, sources.forms, sources.frequencies)
    metadata = {"kind": PROSODY if split else "word", "settings": asdict(recipe), "texts": sources.describe(shares)}
    filled = FilledSlots(lists, {})
    model = _pruned(model, sources, recipe)
    entries += filled.entries
    save_folder(folder, model, entries, metadata | filled.metadata, full_forms=filled.full_forms, transitions=split)


def _save_classes(
    folder: PathLike,
    sources: Sources,
    recipe: _Recipe,
    of_classes: ClassRecipe,
    table: Sequence[ClassMember],
    lists: Lists,
) -> None:
    from kikitori.lm.classes.train import ClassTrainer  # which brings SciPy

    def train_words(text: Ints) -> NgramModel:
        own = replace(recipe, order=of_classes.interpolate or recipe.order)
        return _pruned(_estimate(lambda: [text], sources.vocabulary, own), sources, recipe)

    trained = ClassTrainer(of_classes, sources, table, train_words).train()
    settings = asdict(recipe) | {name: value for name, value in asdict(of_classes).items() if value is not None}
    texts = sources.describe(sources.counts.sum(axis=1) / sources.counts.sum())
    metadata = {"kind": of_classes.kind, "settings": settings, "classes": trained.metadata, "texts": texts}
    filled = FilledSlots(lists, trained.places)
    entries = trained.entries + filled.entries
    save_folder(folder, trained.exported, entries, metadata | filled.metadata, trained.model, filled.full_forms)


def _check_kind(recipe: _Recipe, of_classes: ClassRecipe, *, has_weights: bool, has_table: bool) -> None:
    """An option that would do nothing is refused."""
    kind, counts = of_classes.kind, (of_classes.classes, of_classes.to_classes, of_classes.from_classes)
    if kind not in KINDS:
        raise KikitoriError(f'there is no kind of model called "{kind}".', f"Choose from: {', '.join(KINDS)}.")
    if kind not in CLASS_KINDS:
        if any(counts) or has_table or of_classes.interpolate:
            raise KikitoriError("a word n-gram has no classes.", "Choose the kind class, multiclass or composite.")
        return
    if has_weights or recipe.mix_by_history or recipe.spell_unknown:
        raise KikitoriError("only a word n-gram mixes texts by weights, or spells unknown words.", "Leave that out.")
    if (recipe.prune or any(recipe.cutoffs)) and not of_classes.interpolate:
        raise KikitoriError("cut-offs and pruning apply to a word n-gram.", "To make this smaller, use fewer classes.")
    if has_table and (kind != "class" or any(counts)):
        raise KikitoriError("a table gives each word one class.", "Use the kind class, with no number of classes.")


def _transitions(kind: str, order: int, boundaries: PathLike | Transitions | None) -> Transitions | None:
    if kind != PROSODY:
        if boundaries is not None:
            raise KikitoriError(f"a model of the kind {kind} has no use for boundaries.", "Choose the kind prosody.")
        return None
    if order < 2:
        raise KikitoriError("a unigram has no steps between words to split.", "Choose an order of 2 or more.")
    return boundaries if isinstance(boundaries, Transitions) else Transitions.read(boundaries or DEFAULT_TRANSITIONS)


def _check_inputs(paths: Sequence[PathLike], dev: PathLike | None, weights: Sequence[float] | None) -> None:
    if not paths:
        raise KikitoriError("no text was given.", "Name at least one text file.")
    if weights is not None and dev is not None:
        raise KikitoriError("weights were given, and a dev text to tune them on.", "Give one or the other.")
    if weights is not None and (len(weights) != len(paths) or not all(0 < weight < math.inf for weight in weights)):
        raise KikitoriError(f"the weights do not fit the {len(paths)} text(s).", "Give one positive weight for each.")


def check_texts(paths: Sequence[PathLike], folder: PathLike) -> None:
    """That they can be read, and the model saved, before any long work."""
    check_can_save(folder)
    for path in paths:
        if not Path(path).is_fifo():  # which can be read only once
            with open_input(path):
                pass


def _train(corpora: Sequence[Corpus], vocabulary: Vocabulary, recipe: _Recipe) -> NgramModel:
    def read() -> Iterator[Ints]:
        return (vocabulary.encode(chunk) for corpus in corpora for chunk in corpus.chunks())

    return _estimate(read, vocabulary, recipe)


def _estimate(read: Callable[[], Iterable[Ints]], vocabulary: Vocabulary, recipe: _Recipe) -> NgramModel:
    counts = count_ngrams(read, vocabulary_size=len(vocabulary.tokens), order=recipe.order)
    return apply_cutoffs(estimate(counts, vocabulary.tokens, smoothing=recipe.smoothing), counts, recipe.cutoffs)


def _pruned(model: NgramModel, sources: Sources, recipe: _Recipe) -> NgramModel:
    if not recipe.prune:
        return model
    return prune_by_entropy(model, sources.vocabulary.token_frequencies(sources.frequencies), threshold=recipe.prune)


def _train_mix(sources: Sources, recipe: _Recipe) -> tuple[NgramModel, Floats]:
    vocabulary, weights = sources.vocabulary, sources.shares
    models = [_train([corpus], vocabulary, recipe) for corpus in sources.corpora]
    if sources.dev is not None:
        tokens = vocabulary.token_of_form[whole([sources.dev])].astype(np.uint32)
        scores = np.array([model.to_native().score_sequence(tokens, START_ID) for model in models], np.float64)
        weights = tune_weights(10 ** scores[:, tokens >= END_ID])
        for corpus, weight in zip(sources.corpora, weights, strict=True):
            _log.info("Weight %.3f for %s", weight, corpus.path)
    frequencies = np.array([vocabulary.token_frequencies(own / own.sum()) for own in sources.counts])
    return mix(models, weights.tolist(), frequencies if recipe.mix_by_history else None), weights
