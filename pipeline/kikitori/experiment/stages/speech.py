"""The stages that listen: acoustic scores for a shard of recordings, and a search of them."""

import shutil
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from kikitori.acoustic.loading import load_acoustic_model
from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.audio.degrade import add_noise, telephone
from kikitori.audio.io import load_samples
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.experiment.config.settings import Decoder, Frontend
from kikitori.experiment.lists import Listed, resolved
from kikitori.experiment.sets import File
from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.stages.text import Model
from kikitori.lm.model import LanguageModel
from kikitori.names.biased_model import BiasedLm
from kikitori.prosody import detection
from kikitori.prosody.switching import SwitchedSearch, Switching
from kikitori.recognizer import Recognizer
from kikitori.storage.cache import Arrays, digest, load_arrays, save_arrays
from kikitori.transcript.hypothesis import Hypothesis, join_words
from kikitori.transcript.postprocess.names import mark_names
from kikitori.types import Floats
from kikitori.vad.pauses import split_at_pauses

Loaded = TypeVar("Loaded")
_per_thread = threading.local()


@dataclass(frozen=True, slots=True)
class Shard:
    """Some recordings, as the front end leaves them."""

    name: str
    recordings: tuple[File, ...]
    frontend: Frontend
    seed: int

    def identity(self) -> object:
        noise = None if self.frontend.snr == "clean" else [float(self.frontend.snr), self.seed]
        # A file that could not be read is tried again once there is an ffmpeg.
        return [[own.digest for own in self.recordings], self.frontend.telephone, noise, bool(shutil.which("ffmpeg"))]

    def samples(self, recording: File, rate: int) -> Floats:
        samples = load_samples(recording.path, None, rate)
        if self.frontend.snr != "clean":
            samples = add_noise(samples, rate=rate, snr=self.frontend.snr, seed=[self.seed, int(recording.digest, 16)])
        return (telephone(samples, rate=rate) if self.frontend.telephone else samples).astype(np.float32)


@dataclass(frozen=True, slots=True)
class AcousticModelSpec:
    """An acoustic model. With `rescoring`, it keeps what its judge needs beside the scores."""

    path: Path
    digest: str
    rescoring: bool
    name: str
    needs: tuple[Stage, ...] = field(default=(), compare=False)
    """What makes it, if it is not a finished one."""

    def warnings(self) -> list[str]:
        return [warning for stage in self.needs for warning in stage.result()["warnings"]]

    @property
    def preset(self) -> str:
        return "accurate" if self.rescoring else "default"

    def load(self) -> AcousticModel:
        return thread_cached("ear", self, lambda: load_acoustic_model(self.path, preset=self.preset))


@dataclass(frozen=True, eq=False)
class Analyse(Stage):
    kind = "scores"
    am_spec: AcousticModelSpec
    shard: Shard

    def identity(self) -> object:
        return [self.am_spec.digest, self.am_spec.rescoring, self.shard.identity()]

    @property
    def title(self) -> str:
        return f"compute the scores of {self.am_spec.name} on {self.shard.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return self.am_spec.needs

    def make(self, folder: Path) -> dict[str, Any]:
        model, arrays, rows = self.am_spec.load(), dict[str, Any](), list[dict[str, Any]]()
        for number, recording in enumerate(self.shard.recordings):
            start = time.thread_time()
            try:
                samples = self.shard.samples(recording, model.sample_rate)
            except KikitoriError as error:
                rows.append({"error": [error.cause, error.cure]})
                continue
            pieces = [model.analyse(own.samples) for own in split_at_pauses([samples], rate=model.sample_rate)]
            arrays |= {f"{number} {i} {name}": own for i, piece in enumerate(pieces) for name, own in piece.items()}
            rows.append({"duration": len(samples) / model.sample_rate, "seconds": time.thread_time() - start})
        save_arrays(folder / "arrays", self.key, arrays)
        return {"rows": rows}

    def pieces(self) -> list[list[Arrays]]:
        """Of each recording."""
        if (arrays := load_arrays(self.folder / "arrays", self.key)) is None:
            raise KikitoriError("these scores were lost during the run.", "Run it again.", self.folder)
        found: list[dict[str, dict[str, Any]]] = [{} for _ in self.shard.recordings]
        for label, array in arrays.items():
            recording, piece, name = label.split()
            found[int(recording)].setdefault(piece, {})[name] = array
        return [list(own.values()) for own in found]


@dataclass(frozen=True, eq=False)
class Decode(Stage):
    """Each row of the result has an `error`, or a `text`, its `names`, its `duration` and the `seconds` it took."""

    kind = "decode"
    scores: Analyse
    model: Model
    names: Listed
    settings: Decoder
    switch: str

    def identity(self) -> object:
        return [self.scores.key, *_search_identity(self)]

    @property
    def title(self) -> str:
        return f"decode {self.scores.shard.name} with {self.model.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return *self.model.needs, *self.scores.needs, self.scores

    @property
    def batch(self) -> Hashable:
        """Most of a search goes on its look-ahead, which holds for any weights."""
        return self.scores.key, self.model.digest, self.names, self.settings.without_weights(), self.switch

    @classmethod
    def make_all(cls, stages: Sequence[Self]) -> None:
        scores, model, names, settings = stages[0].scores, stages[0].model, stages[0].names, stages[0].settings
        am, switch = scores.am_spec.load(), stages[0].switch
        sweep = [SearchSettings.from_preset(am.search_settings(settings.preset), s.settings.overrides) for s in stages]

        def load() -> tuple[Any, Switching | None, BiasedLm | None, list[str]]:
            if model.is_grammar:
                from kikitori.decoder.grammars import GrammarDecoder
                from kikitori.grammar.folder import load_grammar

                grammar = load_grammar(model.folder).model
                return GrammarDecoder(am, grammar, sweep[0], strictness=settings.strictness), None, None, []
            lists, warnings = names.load()
            lm = BiasedLm(LanguageModel(model.folder), lists)
            switching = Switching.of(am, lm.model, switch)
            return NativeDecoder(am, lm, sweep[0], switch=switch), switching, lm, warnings

        key = scores.am_spec, model.digest, names, settings.without_weights(), switch
        decoder, switching, lm, warnings = thread_cached("decoder", key, load)
        tables: list[list[dict[str, Any]]] = [[] for _ in stages]
        for file, row, pieces in zip(scores.shard.recordings, scores.result()["rows"], scores.pieces(), strict=True):
            heard: list[list[Hypothesis]] = [[] for _ in stages]
            seconds = row.get("seconds", 0)
            searches: list[Callable[..., list[Hypothesis]]] = [decoder.decode_scores] * len(pieces)
            if switching and pieces:
                sounds = split_at_pauses([scores.shard.samples(file, am.sample_rate)], rate=am.sample_rate)
                searches = [partial(SwitchedSearch(decoder, switching).decode_scores, own.samples) for own in sounds]
            for piece, search in zip(pieces, searches, strict=True):
                start, frames = time.thread_time(), _reusable(am.scores_of(piece))
                for own, weights in zip(heard, sweep, strict=True):
                    own += search(frames, weights=weights)
                    if own is heard[0]:  # the others ride on its work, and so take its time for theirs
                        seconds += time.thread_time() - start
            for table, own in zip(tables, heard, strict=True):
                words = [word for hypothesis in own for word in hypothesis.words]
                found = resolved(mark_names(words, lm)) if lm and lm.has_names else []
                text = join_words(word.text for word in words)
                table.append(row if "error" in row else row | {"text": text, "names": found, "seconds": seconds})
        for stage, table in zip(stages, tables, strict=True):
            with stage.draft() as (_, result):
                result |= {"rows": table, "warnings": [*scores.am_spec.warnings(), *warnings]}


@dataclass(frozen=True, eq=False)
class DecodeWithJulius(Stage):
    """Julius computes its own scores. The result is as that of `Decode`."""

    kind = "julius"
    am_spec: AcousticModelSpec
    shard: Shard
    model: Model
    names: Listed
    settings: Decoder
    switch: str
    binary: File

    def identity(self) -> object:
        return [self.binary.digest, self.am_spec.digest, self.shard.identity(), *_search_identity(self)]

    @property
    def title(self) -> str:
        return f"run Julius on {self.shard.name} with {self.model.name}"

    @property
    def needs(self) -> Sequence[Stage]:
        return *self.model.needs, *self.am_spec.needs

    def make(self, folder: Path) -> dict[str, Any]:
        options = {"julius": self.binary.path, "preset": self.settings.preset, **self.settings.overrides}
        options |= {"switch": self.switch, "strictness": self.settings.strictness if self.model.is_grammar else None}

        def load() -> tuple[Recognizer, list[str]]:
            lists, warnings = self.names.load()
            return Recognizer(
                am=self.am_spec.path, lm=self.model.folder, words=lists, decoder="julius", **options
            ), warnings

        recognizer, warnings = thread_cached(
            "decoder", (self.am_spec, self.model.digest, self.names, self.settings, self.switch), load
        )
        rows, rate = list[dict[str, Any]](), self.am_spec.load().sample_rate
        for recording in self.shard.recordings:
            start = time.perf_counter()
            try:
                samples = self.shard.samples(recording, rate)
            except KikitoriError as error:
                rows.append({"error": [error.cause, error.cure]})
                continue
            heard = recognizer.transcribe(samples, rate=rate)
            times = {"duration": len(samples) / rate, "seconds": time.perf_counter() - start}
            rows.append({"text": heard.text, "names": resolved(heard.words), **times})
        return {"rows": rows, "warnings": [*self.am_spec.warnings(), *warnings]}


def _search_identity(stage: Decode | DecodeWithJulius) -> list[object]:
    own, switch = stage.settings, stage.switch != "off" and [stage.switch, digest([detection.BUNDLED])]
    return [stage.model.digest, stage.names.identity(), own.preset, own.overrides, own.strictness, switch]


def thread_cached(slot: str, key: object, load: Callable[[], Loaded]) -> Loaded:
    """A worker's next stage most often wants the models of its last."""
    if getattr(_per_thread, slot, (None,))[0] != key:
        setattr(_per_thread, slot, (None,))  # first, so that two are never in memory together
        setattr(_per_thread, slot, (key, load()))
    return getattr(_per_thread, slot)[1]


def _reusable(scores: FrameScores) -> FrameScores:
    """Scores that can be searched many times, with a judge that hears each text only once."""
    judge, verdicts = scores.judge, dict[str, float]()

    def remembering(texts: Sequence[str]) -> Floats:
        if judge and (new := [text for text in texts if text not in verdicts]):
            verdicts.update(zip(new, judge(new).tolist(), strict=True))
        return np.array([verdicts[text] for text in texts])

    return replace(scores.materialized(), judge=remembering if judge else None)
