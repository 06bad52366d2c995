"""From a text to a class model, with its dictionary and its export."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from kikitori.errors import KikitoriError
from kikitori.lm.classes.assignment import assign_classes, positions_with_history
from kikitori.lm.classes.entries import as_members, room_for_joined, unit_entries
from kikitori.lm.classes.estimation import ClassNgram, shares, token_weights
from kikitori.lm.classes.export import export_ngram
from kikitori.lm.classes.joining import TOO_LONG_TO_JOIN, JoinedText
from kikitori.lm.classes.model import ClassModel, class_scorer
from kikitori.lm.classes.recipe import ClassRecipe
from kikitori.lm.classes.roles import Classes
from kikitori.lm.classes.spellings import Spellings, split_sentences
from kikitori.lm.classes.table import ClassMember, classes_of_table
from kikitori.lm.corpus.sources import Sources, whole
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.ngram.model import END_ID, MARKERS, START_ID, NgramModel
from kikitori.text.token import COMMA, slot_of
from kikitori.text.tokenizer import full_part_of_speech
from kikitori.types import Floats, Ints

_ONE_SENTENCE_IN, _MAX_TUNING_WORDS = 10, 30_000
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Trained:
    model: ClassModel
    exported: NgramModel
    entries: list[Entry]
    metadata: dict[str, Any]
    places: dict[str, tuple[str, float]]
    """The token of each word, and the log10 of its share there."""


@dataclass(frozen=True, slots=True)
class _Fit:
    model: ClassModel
    ngram: ClassNgram
    joined: JoinedText
    token_of_unit: Ints
    unit_weights: Floats
    places: dict[str, tuple[str, float]]


class ClassTrainer:
    def __init__(
        self,
        recipe: ClassRecipe,
        sources: Sources,
        table: Sequence[ClassMember],
        train_words: Callable[[Ints], NgramModel],
    ) -> None:
        """`train_words` makes the word n-gram to interpolate with, from a text of tokens."""
        self._recipe, self._sources, self._table, self._train_words = recipe, sources, table, train_words
        self._vocabulary, self._words = sources.vocabulary, sources.vocabulary.tokens
        self._tags = [""] * len(MARKERS)
        if not table:
            self._tags += [full_part_of_speech(*word.split("+", 1)) for word in self._words[len(MARKERS) :]]

    def train(self) -> Trained:
        spoken, dev = whole(self._sources.corpora), self._sources.dev
        text = self._vocabulary.encode(spoken)
        fit = self._fit(text)
        weight = None
        if self._recipe.interpolate:
            weight = (
                self._tune_on_a_part(text) if dev is None else self._tune(fit, self._vocabulary.encode(whole([dev])))
            )
            _log.info("Weight %.2f for the classes", weight)
        weights = np.bincount(fit.token_of_unit, fit.unit_weights).astype(float)
        exported, is_exact = export_ngram(fit.model, fit.ngram, weights, weight, _ngrams_of_words(fit))
        entries = as_members(unit_entries(fit.joined, spoken, self._sources), fit.places)
        metadata = self._sizes(fit) | {"export_is_exact": is_exact} | ({} if weight is None else {"weight": weight})
        return Trained(fit.model, exported, entries, metadata, fit.places)

    def _fit(self, text: Ints) -> _Fit:
        recipe = self._recipe
        joined, classes = self._join_and_classify(text)
        ngram = ClassNgram.estimate(joined.text, classes, order=recipe.order, smoothing=recipe.smoothing)
        weights = token_weights(np.bincount(joined.text, None, len(joined.units)))
        names = ["|".join(self._words[word] for word in unit) for unit in joined.units]
        tokens = names if recipe.interpolate else [*MARKERS, *self._class_names(classes)[len(MARKERS) :]]
        numbers = {token: number for number, token in enumerate(dict.fromkeys(tokens))}
        token_of_unit = np.array([numbers[token] for token in tokens])
        examples, symbols = np.unique(token_of_unit, return_index=True)[1], ngram.symbols
        columns = [own[examples] for own in (symbols.to, symbols.source, symbols.back)]
        emissions = np.log10(shares(np.bincount(token_of_unit, weights).astype(float), columns[0]))
        words = self._train_words(text) if recipe.interpolate else None
        model = ClassModel.build(list(numbers), [*columns, emissions], ngram.model, words)
        places = zip(tokens, np.log10(shares(weights, token_of_unit)).tolist(), strict=True)
        return _Fit(model, ngram, joined, token_of_unit, weights, dict(zip(names, places, strict=True)))

    def _join_and_classify(self, text: Ints) -> tuple[JoinedText, Classes]:
        """A joined word takes the to-class of its first word, and the other classes of its last."""
        if self._table:
            names, classes = classes_of_table(self._table, {word: n for n, word in enumerate(self._words)})
            return JoinedText.of_words(text, len(self._words), names), classes
        if not (text >= len(MARKERS)).any():
            raise KikitoriError("no word of the text is in the vocabulary.", "Take the vocabulary from a text like it.")
        joined, classes = JoinedText.of_words(text, len(self._words)), assign_classes(text, self._tags, self._recipe)
        if self._recipe.kind == "composite":
            # Julius's models have no triphones for a pause inside a word.
            letters = [TOO_LONG_TO_JOIN if slot_of(w) or w == COMMA.key else w.find("+") for w in self._words]
            most = room_for_joined(self._vocabulary.word_count)
            joined = joined.with_pairs_joined(self._recipe.join_count, letters, most)
        return joined, classes.of(*np.array([(unit[0], unit[-1]) for unit in joined.units]).T)

    def _class_names(self, classes: Classes) -> list[str]:
        if self._recipe.kind == "class":
            return [f"c{number}" for number in classes.to.tolist()]
        roles = zip(classes.to.tolist(), classes.source.tolist(), classes.back.tolist(), strict=True)
        return [f"t{to}f{source}" + f"b{back}" * (self._recipe.order == 3) for to, source, back in roles]

    def _tune_on_a_part(self, text: Ints) -> float:
        """With a model of the rest, classes and all, since those fit their own text too well."""
        is_held = np.cumsum(text == START_ID) % _ONE_SENTENCE_IN == 0
        if not is_held.any():
            _log.warning("The text is too short to tune on, so the two models weigh the same.")
            return 0.5
        return self._tune(self._fit(text[~is_held]), text[is_held])

    def _tune(self, fit: _Fit, text: Ints) -> float:
        sentences = split_sentences(text)[:: len(text) // _MAX_TUNING_WORDS + 1]
        spoken = [[self._words[word] for word in sentence] for sentence in sentences]
        ids, arrays = {token: number for number, token in enumerate(fit.model.tokens)}, fit.model.to_arrays()
        spellings = Spellings(((token, token, 0.0) for token in fit.model.tokens[END_ID + 1 :]), ids)

        def loss(weight: float) -> float:
            scorer = class_scorer(arrays, weight)
            return -sum(spellings.score(scorer, sentence)[0] for sentence in spoken)

        return round(float(minimize_scalar(loss, bounds=(0.01, 0.99), method="bounded", options={"xatol": 0.01}).x), 2)

    def _sizes(self, fit: _Fit) -> dict[str, Any]:
        roles = ("to", "from", "back")[: self._recipe.order]
        counts = {role: len(np.unique(fit.model.members[role])) - len(MARKERS) for role in roles}
        words, units = self._vocabulary.word_count, len(fit.joined.units)
        parameters = int(np.prod(list(counts.values()), dtype=object)) + units - len(MARKERS)
        entries = sum(int((own > 0).sum()) for own in fit.ngram.counts[1:])
        if fit.model.words:
            parameters += words**fit.model.words.index.order
            entries += sum(map(len, fit.model.words.index.keys[1:]))
        # TOML's whole numbers end at 64 bits.
        sizes = {
            "words": words,
            "joined": units - len(self._words),
            "parameters": float(parameters),
            "entries": entries,
        }
        return counts | sizes


def _ngrams_of_words(fit: _Fit) -> list[Ints]:
    """What an export needs of the word n-gram: its own entries, and those that lead into and out of joined words."""
    if not (words := fit.model.words):
        return []
    text, wanted = fit.joined.text, []
    for level in range(1, words.index.order):
        wanted.append(words.index.tokens(level, slice(None)))
        if len(fit.joined.units) > len(words.vocabulary):
            wanted.append(text[positions_with_history(text, level)[:, None] + np.arange(-level, 1)])
    return wanted
