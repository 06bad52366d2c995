"""The stages that need no audio: training a language model, its perplexity, and the check for leaked sentences."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from itertools import compress
from pathlib import Path
from typing import Any

from kikitori.experiment.config.settings import GRAMMAR_OPTIONS, SWITCH_OPTIONS, Lm
from kikitori.experiment.sets import Fold, shuffled, text_lines
from kikitori.experiment.stages.stage import Stage
from kikitori.lm.folder import CLASS_KINDS
from kikitori.lm.info import sizes
from kikitori.lm.model import LanguageModel
from kikitori.lm.perplexity import perplexities
from kikitori.lm.switch import transitions
from kikitori.storage.cache import digest
from kikitori.storage.files import write_text
from kikitori.text.normalize import letters_and_digits, normalize, split_sentences
from kikitori.training.lm import train_lm

FILE_OPTIONS = ("dev", "vocab_from", "class_table")


@dataclass(frozen=True, slots=True)
class Text:
    """A file, less a fold that is held out, and cut down for a learning curve."""

    path: Path
    digest: str
    held_out: Fold | None = None
    sample: tuple[int, int] | None = None
    """How many lines, and the seed that chooses them. A larger sample includes every smaller one."""

    def identity(self) -> object:
        return [self.digest, self.held_out and astuple(self.held_out), self.sample]

    def lines(self) -> Iterable[str]:
        if not (self.held_out or self.sample):
            return text_lines(self.path)
        lines = list(text_lines(self.path))
        if self.held_out:
            lines = list(compress(lines, (not held for held in self.held_out.holds(lines))))
        if self.sample:
            count, seed = self.sample
            lines = [lines[int(number)] for number in shuffled(list(map(str, range(len(lines)))), seed)[:count]]
        return lines

    def line_count(self) -> int:
        return sum(1 for _ in self.lines())

    def as_file(self, scratch: Path) -> Path:
        if not (self.held_out or self.sample):
            return self.path
        write_text(scratch / self.path.name, "".join(f"{line}\n" for line in self.lines()))
        return scratch / self.path.name


@dataclass(frozen=True, slots=True)
class Model:
    """A language model that is in its folder once `needs` are done."""

    name: str
    folder: Path
    digest: str
    needs: tuple[Stage, ...] = ()
    is_grammar: bool = False
    """Then `folder` may be a file."""


@dataclass(frozen=True, eq=False)
class Train(Stage):
    kind = "lm"
    settings: Lm
    texts: tuple[Text, ...]
    files: Mapping[str, Text]
    """By the option that names each."""
    seed: int

    def identity(self) -> object:
        files = {option: text.identity() for option, text in self.files.items()}
        bundled = self.settings.kind == "prosody" and digest([transitions.BUNDLED])
        return [self._options, [text.identity() for text in self.texts], files, bundled]

    @property
    def title(self) -> str:
        return f"train {self.settings.label}"

    @property
    def model(self) -> Model:
        return Model(self.settings.label, self.folder, self.key, (self,))

    @property
    def _options(self) -> dict[str, Any]:
        options = self.settings.model_dump(
            exclude={"name", "folder", "texts", "sentences", *FILE_OPTIONS, *SWITCH_OPTIONS, *GRAMMAR_OPTIONS}
        )
        return options | {"seed": self.seed if self.settings.kind in CLASS_KINDS else 0}

    def make(self, folder: Path) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            files = [text.as_file(Path(scratch, str(number))) for number, text in enumerate(self.texts)]
            others: dict[str, Any] = {
                option: text.as_file(Path(scratch, option)) for option, text in self.files.items()
            }
            others["slots"] = dict.fromkeys(self.settings.slots)
            train_lm(files, folder, **(self._options | others))
        return {}


@dataclass(frozen=True, eq=False)
class Predict(Stage):
    kind = "perplexity"
    model: Model
    sentences: tuple[str, ...]

    def identity(self) -> object:
        return [self.model.digest, self.sentences]

    @property
    def title(self) -> str:
        return f"measure the perplexity of {self.model.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return self.model.needs

    def make(self, folder: Path) -> dict[str, Any]:
        model = LanguageModel(self.model.folder)
        rows = [astuple(own) for own in perplexities(model, self.sentences)]
        return {"rows": rows, **sizes(model)}


@dataclass(frozen=True, eq=False)
class FindLeaks(Stage):
    """Which of some test lines have all their sentences in a text, whatever the punctuation."""

    kind = "leaks"
    text: Text
    sentences: tuple[str, ...]

    def identity(self) -> object:
        return [self.text.identity(), self.sentences]

    @property
    def title(self) -> str:
        return f"look for test sentences in {self.text.path.name}"

    def make(self, folder: Path) -> dict[str, Any]:
        wanted = {own for line in self.sentences for own in [letters_and_digits(line), *_spellings(line)]} - {""}
        found = {own for line in self.text.lines() for own in _spellings(line) if own in wanted}
        leaked = [
            line
            for line in self.sentences
            if (parts := _spellings(line)) and ("".join(parts) in found or found.issuperset(parts))
        ]
        return {"leaked": leaked}


def _spellings(line: str) -> list[str]:
    return list(filter(None, map(letters_and_digits, split_sentences(normalize(line)))))
