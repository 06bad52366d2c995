"""The stages of the boundary switch: detection, splitting a base model, and perplexity with the boundaries given."""

import shutil
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from kikitori.decoder.speech import Speech
from kikitori.errors import KikitoriError
from kikitori.experiment.sets import Fold, InputFile
from kikitori.experiment.stages.scores import Analyse
from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.stages.text import ModelSpec
from kikitori.experiment.stages.thread_cache import thread_cached
from kikitori.lm.info import sizes
from kikitori.lm.model import LanguageModel
from kikitori.lm.switch.model import save_sides
from kikitori.lm.switch.transitions import LABELS, Transitions
from kikitori.lm.switch_perplexity import score_with_boundaries
from kikitori.phrase_detector import build_boundary_finder
from kikitori.prosody import detection
from kikitori.prosody.marking import align_morae, mark_transcript
from kikitori.storage.cache import digest
from kikitori.text.accent import MarkedText, read_labelled
from kikitori.text.tokenizer import spoken_sentences
from kikitori.vad.segmenter import MAX_UTTERANCE


@dataclass(frozen=True, eq=False)
class Detect(Stage):
    """Detects boundaries. Each row has their `times`, and their probabilities at the `words` of its transcript."""

    kind = "phrases"
    scores: Analyse
    texts: tuple[str, ...]
    detector: str
    tolerance: float
    first_pass: ModelSpec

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
        am = self.scores.am_spec.load()
        shard = self.scores.shard
        key = self.scores.am_spec, self.first_pass.digest, self.detector
        finder = thread_cached("finder", key, lambda: build_boundary_finder(am, self.first_pass.folder, self.detector))
        rows: list[dict[str, Any]] = []
        for recording, text, analyses in zip(shard.recordings, self.texts, self.scores.analyses(), strict=True):
            try:
                samples = shard.samples(recording, am.sample_rate)
            except KikitoriError as error:
                rows.append({"times": [], "words": mark_transcript(text, [], [], 0).boundaries, "error": error.cause})
                continue
            # A transcript is aligned as a whole, so the stored utterances of a long recording are of no use.
            is_whole = len(analyses) == 1 and len(samples) <= MAX_UTTERANCE * am.sample_rate
            speech = Speech(am, samples, am.scores_of(analyses[0]) if is_whole else None)
            candidates = finder.analyse(speech).candidates
            marked = mark_transcript(text, align_morae(text, am, speech.scores), candidates, self.tolerance)
            times = [
                candidate.time for candidate in candidates if candidate.probability >= detection.BOUNDARY_THRESHOLD
            ]
            rows.append({"times": times, "words": marked.boundaries})
        return {"rows": rows}


@dataclass(frozen=True, slots=True)
class Marks:
    """The sentences of a file with their boundaries: those that `detections` find, or else the file's labels."""

    file: InputFile
    detections: tuple[Detect, ...]
    fold: Fold | None = None
    is_held_out: bool = False
    """Whether these are all sentences but those of the fold."""

    def identity(self) -> object:
        source = [stage.key for stage in self.detections] or self.file.digest
        return [source, self.fold and astuple(self.fold), self.is_held_out]

    def rows(self) -> list[dict[str, Any]]:
        """Return the detections' rows for the chosen sentences."""
        rows = [row for stage in self.detections for row in stage.result()["rows"]]
        return list(compress(rows, self._chosen([text for stage in self.detections for text in stage.texts])))

    def texts(self) -> list[MarkedText]:
        if not self.detections:
            labelled = list(read_labelled(self.file.path))
            is_chosen = self._chosen([text for text, _, _ in labelled])
            return list(compress((marked for _, _, marked in labelled), is_chosen))
        texts = [text for stage in self.detections for text in stage.texts]
        chosen = compress(texts, self._chosen(texts))
        return [MarkedText(spoken_sentences(text), row["words"]) for text, row in zip(chosen, self.rows(), strict=True)]

    def transitions(self) -> Transitions:
        if not (self.detections or self.fold):
            return Transitions.read(self.file.path)
        detector = self.detections[0].detector if self.detections else LABELS
        return Transitions.count(self.texts(), detector).validate(self.file.path)

    def _chosen(self, texts: Sequence[str]) -> list[bool]:
        if not self.fold:
            return [True] * len(texts)
        return [is_in_fold != self.is_held_out for is_in_fold in self.fold.membership(texts)]


@dataclass(frozen=True, eq=False)
class Split(Stage):
    """Splits a base model by one set of transitions. The base is trained once for all of them."""

    kind = "split"
    base: ModelSpec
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
    def model(self) -> ModelSpec:
        return ModelSpec(self.base.name, self.folder, self.key, (self,))

    def make(self, folder: Path) -> dict[str, Any]:
        shutil.copytree(self.base.folder, folder, dirs_exist_ok=True)
        save_sides(folder, LanguageModel(folder).read_ngram(), self.marks.transitions())
        return {}


@dataclass(frozen=True, eq=False)
class MeasureSwitchedPerplexity(Stage):
    """Gives the result of `MeasurePerplexity`, with sums for each place in a phrase, and the main transitions."""

    kind = "switched-perplexity"
    model: ModelSpec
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
        model = LanguageModel(self.model.folder, is_temporary=bool(self.marks.fold))
        texts = self.marks.texts()
        scores = score_with_boundaries(model, texts, switch=self.switch)
        lengths = [(len(text.sentences), len(text.boundaries)) for text in texts]
        rows = np.column_stack([scores.switched.sum(axis=1), lengths, scores.oov_words]).tolist()
        return {
            "rows": rows,
            "sums": scores.sums(),
            "transitions": model.transitions.main_probabilities(),
            **sizes(model),
        }
