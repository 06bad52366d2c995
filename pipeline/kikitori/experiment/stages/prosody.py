"""The stages of the boundary switch: detection, splitting a base model, and perplexity with the boundaries given."""

import shutil
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.experiment.sets import File, Fold
from kikitori.experiment.stages.speech import Analyse, thread_cached
from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.stages.text import Model
from kikitori.lm.info import sizes
from kikitori.lm.model import LanguageModel
from kikitori.lm.switch.model import save_sides
from kikitori.lm.switch.transitions import LABELS, Transitions
from kikitori.lm.switch_perplexity import switched_scores
from kikitori.prosody import detection
from kikitori.prosody.listener import BoundaryFinder
from kikitori.prosody.marking import align_morae, mark_transcript
from kikitori.storage.cache import digest
from kikitori.text.accent import MarkedText, read_labelled
from kikitori.text.tokenizer import spoken_sentences
from kikitori.vad.pauses import LONGEST_PIECE


@dataclass(frozen=True, eq=False)
class Detect(Stage):
    """Each row has the `times` of boundaries, and their probabilities at the `words` of its transcript."""

    kind = "phrases"
    scores: Analyse
    texts: tuple[str, ...]
    detector: str
    tolerance: float
    first_pass: Model

    def identity(self) -> object:
        models = [self.first_pass.digest, digest([detection.BUNDLED])]
        return [self.scores.key, self.texts, self.detector, self.tolerance, models]

    @property
    def title(self) -> str:
        return f"find the accent phrases of {self.scores.shard.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return (self.scores,)

    def make(self, folder: Path) -> dict[str, Any]:
        am, shard, rows = self.scores.am_spec.load(), self.scores.shard, list[dict[str, Any]]()
        key = self.scores.am_spec, self.detector
        listener = thread_cached(
            "listener", key, lambda: BoundaryFinder(am, LanguageModel(self.first_pass.folder), self.detector)
        )
        for recording, text, pieces in zip(shard.recordings, self.texts, self.scores.pieces(), strict=True):
            try:
                samples = shard.samples(recording, am.sample_rate)
            except KikitoriError as error:
                rows.append({"times": [], "words": mark_transcript(text, [], [], 0).boundaries, "error": error.cause})
                continue
            # A transcript is aligned as a whole, so the pieces of a long recording are of no use.
            is_whole = len(pieces) == 1 and len(samples) <= LONGEST_PIECE * am.sample_rate
            scores = (am.scores_of(pieces[0]) if is_whole else am.score(samples)).materialized()
            candidates = listener.hear(samples, scores)[2]
            marked = mark_transcript(text, align_morae(text, am, scores), candidates, self.tolerance)
            times = [own.time for own in candidates if own.probability >= detection.LIKELY]
            rows.append({"times": times, "words": marked.boundaries})
        return {"rows": rows}


@dataclass(frozen=True, slots=True)
class Marks:
    """The sentences of a file with their boundaries: those that `detections` find, or else its own labels."""

    file: File
    detections: tuple[Detect, ...]
    fold: Fold | None = None
    is_held_out: bool = False
    """Whether these are all sentences but those of the fold."""

    def identity(self) -> object:
        source = [own.key for own in self.detections] or self.file.digest
        return [source, self.fold and astuple(self.fold), self.is_held_out]

    def rows(self) -> list[dict[str, Any]]:
        """Of the detections."""
        rows = [row for own in self.detections for row in own.result()["rows"]]
        return list(compress(rows, self._chosen([text for own in self.detections for text in own.texts])))

    def texts(self) -> list[MarkedText]:
        if not self.detections:
            labelled = list(read_labelled(self.file.path))
            return list(compress((own[2] for own in labelled), self._chosen([own[0] for own in labelled])))
        texts = [text for own in self.detections for text in own.texts]
        chosen = compress(texts, self._chosen(texts))
        return [MarkedText(spoken_sentences(text), row["words"]) for text, row in zip(chosen, self.rows(), strict=True)]

    def transitions(self) -> Transitions:
        if not (self.detections or self.fold):
            return Transitions.read(self.file.path)
        detector = self.detections[0].detector if self.detections else LABELS
        return Transitions.count(self.texts(), detector).checked(self.file.path)

    def _chosen(self, texts: Sequence[str]) -> list[bool]:
        return [own != self.is_held_out for own in self.fold.holds(texts)] if self.fold else [True] * len(texts)


@dataclass(frozen=True, eq=False)
class Split(Stage):
    """A model with other transitions. Its base is trained once for all of them."""

    kind = "split"
    base: Model
    marks: Marks

    def identity(self) -> object:
        return [self.base.digest, self.marks.identity()]

    @property
    def title(self) -> str:
        return f"split {self.base.name} by the boundaries of {self.marks.file.path.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return *self.base.needs, *self.marks.detections

    @property
    def model(self) -> Model:
        return Model(self.base.name, self.folder, self.key, (self,))

    def make(self, folder: Path) -> dict[str, Any]:
        shutil.copytree(self.base.folder, folder, dirs_exist_ok=True)
        save_sides(folder, LanguageModel(folder).read_ngram(), self.marks.transitions())
        return {}


@dataclass(frozen=True, eq=False)
class PredictSwitched(Stage):
    """The result is that of `Predict`, with sums for each place in a phrase, and the model's main transitions."""

    kind = "switched-perplexity"
    model: Model
    marks: Marks
    switch: str

    def identity(self) -> object:
        return [self.model.digest, self.marks.identity(), self.switch]

    @property
    def title(self) -> str:
        return f"measure the perplexity of {self.model.name} with its switch"

    @property
    def needs(self) -> Sequence[Stage]:
        return *self.model.needs, *self.marks.detections

    def make(self, folder: Path) -> dict[str, Any]:
        model, texts = LanguageModel(self.model.folder, is_temporary=bool(self.marks.fold)), self.marks.texts()
        scores = switched_scores(model, texts, switch=self.switch)
        lengths = [(len(own.sentences), len(own.boundaries)) for own in texts]
        rows = np.column_stack([scores.switched.sum(axis=1), lengths, scores.oov_words]).tolist()
        return {
            "rows": rows,
            "sums": scores.sums(),
            "transitions": model.transitions.main_probabilities(),
            **sizes(model),
        }
