"""The stages of an experiment on a treebank: training a model of links, and parsing a set with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from typing import Any

from kikitori.dependency.conllu import read_conllu
from kikitori.dependency.disfluency import CONDITIONS
from kikitori.dependency.evaluation import tally
from kikitori.dependency.parser import DependencyParser, forest_of_words, merge_forests
from kikitori.errors import KikitoriError, raise_error
from kikitori.experiment.sets import InputFile
from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.stages.text import ModelSpec
from kikitori.training.dependency.train import train_links


@dataclass(frozen=True, eq=False)
class TrainLinks(Stage):
    """The stage that trains a dependency parser's model of links on a treebank."""

    kind = "links"
    treebank: InputFile
    model_kind: str
    epochs: int
    seed: int

    def identity(self) -> object:
        return [self.treebank.digest, self.model_kind, self.model_kind == "network" and [self.epochs, self.seed]]

    @property
    def title(self) -> str:
        return f"train the {self.model_kind} on {self.treebank.path.name}"

    def make(self, folder: Path) -> dict[str, Any]:
        train_links(
            [self.treebank.path], folder, kind=self.model_kind, epochs=self.epochs, seed=self.seed, on_error=raise_error
        )
        return {}


@dataclass(frozen=True, eq=False)
class ParseTreebank(Stage):
    """The stage that parses a treebank under a condition, such as inserted fillers, and scores the trees.

    Its result has a row of `evaluation.COLUMNS` for each sentence. Fillers that were inserted are not scored.
    """

    kind = "trees"
    model: ModelSpec
    search: str
    treebank: InputFile
    condition: str
    seed: int

    def identity(self) -> object:
        return [self.model.digest, self.search, self.treebank.digest, self.condition, self.seed]

    @property
    def title(self) -> str:
        return f"parse {self.treebank.path.name} with {self.model.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return self.model.needs

    def make(self, folder: Path) -> dict[str, Any]:
        parser = DependencyParser(self.model.folder, search=self.search)
        sentences = read_conllu(self.treebank.path, with_links=True, on_error=raise_error)
        originals = [sentence.tree.words for sentence in sentences]
        if not originals:
            raise KikitoriError("the file holds no sentence.", "Give a treebank in CoNLL-U.", self.treebank.path)
        rng = Random(self.seed)
        references = [CONDITIONS[self.condition](words, rng) for words in originals]
        forests = [forest_of_words([replace(word, head=0, label="") for word in words]) for words in references]
        rows = [
            tally(reference, tree.words, counts_fillers=self.condition != "fillers")
            for reference, tree in zip(references, merge_forests(parser, forests), strict=True)
        ]
        changed = sum(original != reference for original, reference in zip(originals, references, strict=True))
        return {"rows": rows, "changed": changed}
