"""From the `[acoustic]` table to a model, and to the stages that make it."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from kikitori.acoustic.hmm.model import ModelFiles
from kikitori.acoustic.loading import GMM, find_acoustic_model, model_files
from kikitori.errors import KikitoriError
from kikitori.experiment.config.reader import MissingDataError
from kikitori.experiment.config.settings import Acoustic, Decoder
from kikitori.experiment.sets import File, shuffled
from kikitori.experiment.stages.acoustic import Adapt, Spoken, TrainGaussians
from kikitori.experiment.stages.speech import AcousticModelSpec
from kikitori.text.manifest import Utterance, read_manifest


def recording_of(utterance: Utterance, manifest: Path) -> Path:
    if not utterance.audio.is_file():
        cause = f"there is no file {utterance.audio}."
        raise MissingDataError(cause, "Mend the path, or remove the row.", manifest, utterance.line)
    return utterance.audio


class AcousticModelPlanner:
    def __init__(self, cache_folder: Path, file: Callable[[Path], File]) -> None:
        self._cache, self._file = cache_folder, file
        self._ear, self._rows = cache(self._ear_of), cache(self._rows_of)

    def find(self, settings: Acoustic, decoder: Decoder, seed: int) -> AcousticModelSpec:
        return self._ear(settings, GMM if decoder.name == "julius" else None, decoder.preset, seed)

    def learned(self, am_spec: AcousticModelSpec) -> set[str]:
        """The digests of the recordings that a model was trained or adapted on in this experiment."""
        match am_spec.needs:
            case [TrainGaussians(rows=rows)]:
                return {row.audio.digest for row in rows}
            case [Adapt(rows=rows, source=source)]:
                return {row.audio.digest for row in rows} | self.learned(source)
        return set()

    def _ear_of(self, settings: Acoustic, usual: str | None, preset: str, seed: int) -> AcousticModelSpec:
        if settings.speech:
            rows = tuple(row for manifest in settings.speech for row in self._rows(manifest, ("id", "audio", "text")))
            am_spec = TrainGaussians(self._cache, settings.recipe(seed), rows).am_spec
        else:
            found = find_acoustic_model(settings.model or usual, preset=preset)
            content = " ".join(self._file(path).digest for path in model_files(found))
            path = model_files(found)[0] if isinstance(found, ModelFiles) else found
            am_spec = AcousticModelSpec(
                path, content, preset == "accurate" and not isinstance(found, ModelFiles), path.name
            )
        if not settings.adapt or not settings.adapt_sentences:
            return am_spec
        rows = self._rows(settings.adapt, ("id", "audio"))
        if settings.adapt_sentences != "all":
            if settings.adapt_sentences > len(rows):
                cause = f"adapt_sentences is {settings.adapt_sentences:,}, but there are only {len(rows):,} clips."
                raise KikitoriError(cause, 'Ask for fewer, or for "all".', settings.adapt)
            chosen = shuffled(list(map(str, range(len(rows)))), seed)[: settings.adapt_sentences]
            rows = tuple(rows[number] for number in sorted(map(int, chosen)))
        return Adapt(self._cache, am_spec, rows, settings.adapt_method, settings.transcripts).am_spec

    def _rows_of(self, manifest: Path, required: tuple[str, ...]) -> tuple[Spoken, ...]:
        if not (utterances := read_manifest(self._file(manifest).path, required=required)):
            raise KikitoriError("there is no clip to learn from.", "List some.", manifest)
        return tuple(Spoken(manifest, own, self._file(recording_of(own, manifest))) for own in utterances)
