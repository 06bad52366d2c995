"""The stages of a grammar: learning, and measuring what it then accepts and predicts."""

import random
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kikitori.errors import KikitoriError, raise_error
from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.stages.text import Model, Text
from kikitori.grammar.recipe import GrammarRecipe

if TYPE_CHECKING:
    from kikitori.grammar.model import GrammarModel


@dataclass(frozen=True, eq=False)
class Learn(Stage):
    kind = "grammar"
    first: Model
    recipe: GrammarRecipe
    texts: tuple[Text, ...]
    dev: Text | None

    def identity(self) -> object:
        texts = [text.identity() for text in self.texts]
        return [self.first.digest, astuple(self.recipe), texts, self.dev and self.dev.identity()]

    @property
    def title(self) -> str:
        return f"teach {self.first.name}"

    @property
    def model(self) -> Model:
        return Model(self.first.name, self.folder, self.key, (self,), is_grammar=True)

    def make(self, folder: Path) -> dict[str, Any]:
        from kikitori.grammar.folder import load_grammar, save_grammar
        from kikitori.grammar.learning.learner import learn
        from kikitori.grammar.parsing.parser import sentences_of

        sentences = [own for text in self.texts for line in text.lines() for own in sentences_of(line, text.path)]
        dev = [own for line in self.dev.lines() for own in sentences_of(line, self.dev.path)] if self.dev else None
        first = load_grammar(self.first.folder).model
        save_grammar(learn(first, sentences, self.recipe, on_error=raise_error, dev=dev), folder)
        return {}


@dataclass(frozen=True, eq=False)
class Cover(Stage):
    """Its `rows` are those of `Predict`, but hold only the lines that the `first` grammar accepts.

    A grammar gives other lines no probability, so only on those can all that learn from it be compared.
    """

    kind = "coverage"
    model: Model
    first: Model
    sentences: tuple[str, ...]

    def identity(self) -> object:
        return [self.model.digest, self.first.digest, self.sentences]

    @property
    def title(self) -> str:
        return f"measure the coverage of {self.model.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return self.model.needs

    def make(self, folder: Path) -> dict[str, Any]:
        from kikitori.grammar.folder import load_grammar
        from kikitori.grammar.perplexity import measure

        model, first = (load_grammar(own.folder).model for own in (self.model, self.first))
        lines, chance = [measure(model, text) for text in self.sentences], random.Random(0)
        shared = [measure(first, text).is_accepted for text in self.sentences]
        rows = [
            (own.log10_probability, 1, own.words, 0) if is_shared and own.log10_probability is not None else (0,) * 4
            for own, is_shared in zip(lines, shared, strict=True)
        ]
        entries = len(model.grammar.rules) + len(model.pairs) + len(model.counts)
        return {
            "rows": rows,
            "has_all_rows": sum(row[1] for row in rows) == sum(shared),
            "unknown": [(own.unknown_words, own.words) for own in lines],
            "lines": [own._asdict() for own in lines],
            "shuffled": [_accepts_shuffled(model, text, chance) for text in self.sentences],
            "words": len(model.grammar.members_by_text),
            "rules": len(model.grammar.rules),
            "pairs": len(model.pairs),
            "weight": model.recipe.weight,
            "parameters": float(entries),
            "entries": entries,
            "bytes": sum(array.nbytes for arrays in model.arrays if arrays for array in arrays.values()),
        }


def _accepts_shuffled(model: "GrammarModel", text: str, chance: random.Random) -> bool | None:
    """None if the words have no other order."""
    try:
        words = model.parser.words_of(text)
        if len(set(order := [word.text for word in words])) < 2:
            return None
        while [word.text for word in words] == order:
            chance.shuffle(words)
        return model.accepts(words)
    except KikitoriError:
        return False
