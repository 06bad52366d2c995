"""The stages that make an acoustic model: training a Gaussian one, and adapting any to a speaker."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kikitori.errors import KikitoriError
from kikitori.experiment.sets import File
from kikitori.experiment.stages.speech import AcousticModelSpec
from kikitori.experiment.stages.stage import Stage
from kikitori.text.manifest import Utterance
from kikitori.training.gaussian.recipe import GaussianRecipe


@dataclass(frozen=True, slots=True)
class Spoken:
    """A row of a manifest."""

    manifest: Path
    utterance: Utterance
    audio: File

    def identity(self) -> object:
        return [self.audio.digest, self.utterance.text, self.utterance.reading, self.utterance.speaker]


@dataclass(frozen=True, eq=False)
class TrainGaussians(Stage):
    """The result has a warning for each row that is left out."""

    kind = "am"
    recipe: GaussianRecipe
    rows: tuple[Spoken, ...]

    def identity(self) -> object:
        return [repr(self.recipe), [row.identity() for row in self.rows]]

    @property
    def title(self) -> str:
        return f"train {self.recipe.units} of {self.recipe.features.kind} on {self.rows[0].manifest.name}"

    @property
    def am_spec(self) -> AcousticModelSpec:
        return AcousticModelSpec(self.folder, self.key, False, "the trained model", (self,))

    def make(self, folder: Path) -> dict[str, Any]:
        from kikitori.training.gaussian.train import train_gaussians

        errors, manifests = list[KikitoriError](), list(dict.fromkeys(row.manifest for row in self.rows))
        with tempfile.TemporaryDirectory(dir=folder) as work:
            train_gaussians(manifests, folder, self.recipe, work=Path(work), on_error=errors.append)
        return {"warnings": list(map(str, errors))}


@dataclass(frozen=True, eq=False)
class Adapt(Stage):
    """The result is as that of `TrainGaussians`."""

    kind = "adapt"
    source: AcousticModelSpec
    rows: tuple[Spoken, ...]
    method: str | None
    uses_text: bool

    def identity(self) -> object:
        return [self.source.digest, [row.identity() for row in self.rows], self.method, self.uses_text]

    @property
    def title(self) -> str:
        return f"adapt {self.source.name} to {len(self.rows)} clips of {self.rows[0].manifest.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return self.source.needs

    @property
    def am_spec(self) -> AcousticModelSpec:
        return AcousticModelSpec(self.folder, self.key, self.source.rescoring, "the adapted model", (self,))

    def make(self, folder: Path) -> dict[str, Any]:
        from kikitori.training.adaptation import adapt_model

        errors, rows = list[KikitoriError](), [(row.manifest, row.utterance) for row in self.rows]
        adapt_model(
            self.source.path, rows, folder, method=self.method, uses_text=self.uses_text, on_error=errors.append
        )
        return {"warnings": [*self.source.warnings(), *map(str, errors)]}
