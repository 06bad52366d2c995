"""From cells to the stages that they need. All inputs are checked here, before any work."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import compress, islice
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.experiment.acoustic_models import AcousticModelPlanner, recording_of
from kikitori.experiment.config.reader import Config
from kikitori.experiment.config.settings import Acoustic, Cell, Decoder, Frontend, Lm, NameList
from kikitori.experiment.lists import Listed
from kikitori.experiment.sets import File, Fold, has_accents, has_audio, read_set, shards
from kikitori.experiment.stages.grammar import Cover, Learn
from kikitori.experiment.stages.prosody import Detect, Marks, PredictSwitched, Split
from kikitori.experiment.stages.speech import AcousticModelSpec, Analyse, Decode, DecodeWithJulius, Shard
from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.stages.text import FILE_OPTIONS, FindLeaks, Model, Predict, Text, Train
from kikitori.grammar.formats.finding import files_of, is_grammar
from kikitori.julius.backend.process import find_julius
from kikitori.lm.folder import GENERAL
from kikitori.lm.model import LanguageModel
from kikitori.lm.switch.transitions import BUNDLED, DETECTORS, LABELS, Transitions
from kikitori.names.abbreviation import boundaries, dropping
from kikitori.prosody.labels import read_joints
from kikitori.storage.cache import digest
from kikitori.text.accent import read_labelled
from kikitori.text.manifest import Utterance
from kikitori.text.normalize import letters_and_digits


@dataclass(frozen=True, slots=True)
class Part:
    """A set, or one fold of it, under the model that it is measured with."""

    utterances: list[Utterance]
    prediction: Predict | PredictSwitched | Cover
    leaks: list[FindLeaks]
    decodes: list[Stage]
    """Their rows, joined, are those of the utterances."""


@dataclass(frozen=True, slots=True)
class Trial:
    """A cell on one set."""

    cell: Cell
    source: Path
    parts: list[Part]

    @property
    def stages(self) -> list[Stage]:
        return [stage for part in self.parts for stage in (*part.decodes, part.prediction, *part.leaks)]


@dataclass(frozen=True, slots=True)
class Tuning:
    """Cells that differ only in their weights. The best on the tuning set is the one to be tested."""

    trials: list[Trial]
    tests: list[Trial]


def _check_grammar(source: Path) -> None:
    from kikitori.grammar.folder import load_grammar  # which brings SciPy, and most runs do without

    load_grammar(source)


class Plan:
    def __init__(self, config: Config, cache_folder: Path) -> None:
        self._cache, self._config = cache_folder, config
        # Thousands of cells may ask for the same few things.
        self.file, self._set, self._has_audio = cache(self._file_of), cache(read_set), cache(has_audio)
        self._acoustic_models, self._text_part = (
            AcousticModelPlanner(cache_folder, self.file),
            cache(self._text_part_of),
        )
        self._ear = self._acoustic_models.find
        self._analyses, self._line_count = cache(self._analyses_of), cache(Text.line_count)
        self._detections, self._transitions = cache(self._detections_of), cache(Transitions.read)
        self._check_labels = cache(lambda path: sum(1 for _ in read_labelled(path)))
        self._check_dictionary = cache(lambda folder: LanguageModel(folder).dictionary_path)
        self._check_grammar = cache(_check_grammar)
        self.inputs: set[Path] = set()
        self.warnings: list[str] = []

        groups: dict[Cell, list[Cell]] = {}
        for cell in dict.fromkeys(map(self._simplified, config.cells)):
            alike = replace(cell, decoder=cell.decoder.without_weights()) if cell.corpora.tune else cell
            groups.setdefault(alike, []).append(cell)
        self.systems: list[Trial | Tuning] = [self._system(cells) for cells in groups.values()]
        self._check_tuning_sets()

    def _is_spoken(self, cell: Cell) -> bool:
        return cell.corpora.decode and self._has_audio(cell.corpora.test)

    def _simplified(self, cell: Cell) -> Cell:
        """Cells of a text differ in nothing that concerns audio."""
        if self._is_spoken(cell):
            return cell
        corpora = cell.corpora.model_copy(update={"tune": None})
        plain = Cell(cell.seed, corpora, Frontend(), Acoustic(), cell.lm, NameList(), Decoder(), cell.scoring)
        warning = f"{cell.corpora.test.name} is measured as text, so the settings for speech do not apply to it."
        if plain != cell and warning not in self.warnings:
            self.warnings.append(warning)
        return plain

    def _system(self, cells: list[Cell]) -> Trial | Tuning:
        tests = [self._trial(cell, cell.corpora.test, self._folds(cell)) for cell in cells]
        if not (tune := cells[0].corpora.tune):
            return tests[0]
        if not self._has_audio(tune):
            cure = "Give a manifest with id, audio and text. To tune a mix on a text, use dev under [[lm]]."
            raise KikitoriError("the decoder's weights cannot be tuned on a text.", cure, tune)
        return Tuning([self._trial(cell, tune, [None]) for cell in cells], tests)

    def _trial(self, cell: Cell, path: Path, folds: list[Fold | None]) -> Trial:
        return Trial(cell, path, [self._part(cell, path, fold) for fold in folds])

    def _folds(self, cell: Cell) -> list[Fold | None]:
        if not (count := cell.corpora.folds):
            return [None]
        return [Fold(number, count, cell.seed) for number in range(count)]

    def _part(self, cell: Cell, path: Path, fold: Fold | None) -> Part:
        part = self._text_part(cell.lm, path, fold, cell.seed)
        if part.prediction.model.is_grammar and (cell.names.words or cell.lm.switch != "off"):
            cure = "Measure the grammar in a config of its own."
            raise KikitoriError("a grammar takes no list of names, and has no switch.", cure, self._config.path)
        if cell.lm.switch != "off":
            part = replace(part, prediction=self._switched(cell, part.prediction.model, path, fold))
        if not self._is_spoken(cell):
            return part
        am_spec, model = self._ear(cell.acoustic, cell.decoder, cell.seed), part.prediction.model
        if not model.needs and not model.is_grammar:
            self._check_dictionary(model.folder)
        analyses = self._analyses(am_spec, path, cell.frontend, cell.seed, tuple(part.utterances))
        if cell.scoring.measure == "names" and not any(own.names for own in part.utterances):
            raise KikitoriError("this set marks no names to measure.", 'Add a column "names".', path)
        how = model, self._listed(cell.names), cell.decoder, cell.lm.switch
        if cell.decoder.name == "native":
            return replace(part, decodes=[Decode(self._cache, own, *how) for own in analyses])
        binary = self.file(find_julius(cell.decoder.julius))
        return replace(
            part, decodes=[DecodeWithJulius(self._cache, am_spec, own.shard, *how, binary) for own in analyses]
        )

    def _switched(self, cell: Cell, model: Model, path: Path, fold: Fold | None) -> PredictSwitched:
        lm, source = cell.lm, cell.lm.boundaries
        if source and self._has_audio(source) and (lm.detector or not has_accents(source)):
            detector = lm.detector or DETECTORS[0]
            heard = self._detections(self._ear(Acoustic(), Decoder(), 0), source, Frontend(), 0, detector, lm.tolerance)
        elif lm.detector:
            raise KikitoriError(
                "detector has no speech to listen to.", "Give boundaries a manifest.", self._config.path
            )
        else:
            counted = self._transitions(source or BUNDLED) if model.needs else LanguageModel(model.folder).transitions
            detector, heard = DETECTORS[0] if counted.detector == LABELS else counted.detector, ()
        if source:
            marks = Marks(self.file(source), heard, fold if source.samefile(path) else None, is_held_out=True)
            model = Split(self._cache, model, marks).model
        return PredictSwitched(self._cache, model, self._marks(cell, path, fold, detector), lm.switch)

    def _marks(self, cell: Cell, path: Path, fold: Fold | None, detector: str) -> Marks:
        source = cell.corpora.phrases if path == cell.corpora.test else None
        if source == "labelled" or not (source or self._has_audio(path)):
            self._check_labels(path)
            return Marks(self.file(path), (), fold)
        if not self._has_audio(path):
            raise KikitoriError("a text has no audio to detect boundaries in.", 'Write phrases = "labelled".', path)
        for own in self._set(path) if cell.corpora.labels and path == cell.corpora.test else ():
            read_joints(Path(cell.corpora.labels or "", f"{own.id}.lab"))
        am_spec = self._ear(cell.acoustic, cell.decoder, cell.seed)
        heard = self._detections(am_spec, path, cell.frontend, cell.seed, detector, cell.lm.tolerance)
        return Marks(self.file(path), heard, fold)

    def _detections_of(
        self, am_spec: AcousticModelSpec, path: Path, frontend: Frontend, seed: int, detector: str, tolerance: float
    ) -> tuple[Detect, ...]:
        utterances, general = self._set(path), self._finished_model(Lm.model_construct(folder=GENERAL))
        texts, stages = (own.text for own in utterances), []
        for scores in self._analyses(am_spec, path, frontend, seed, tuple(utterances)):
            own = tuple(islice(texts, len(scores.shard.recordings)))
            stages.append(Detect(self._cache, scores, own, detector, tolerance, general))
        return tuple(stages)

    def _listed(self, names: NameList) -> Listed:
        files = [*names.words, boundaries.BUNDLED, dropping.BUNDLED] if names.words else []
        return Listed(names, " ".join(self.file(path).digest for path in files))

    def _text_part_of(self, lm: Lm, path: Path, fold: Fold | None, seed: int) -> Part:
        utterances = self._set(path)
        if fold:
            utterances = list(compress(utterances, fold.holds([utterance.text for utterance in utterances])))
            if not any(letters_and_digits(utterance.text) for utterance in utterances):
                raise KikitoriError(
                    f"there are too few different sentences for {fold.count} folds.", "Use fewer.", path
                )
        sentences = tuple(utterance.text for utterance in utterances)
        source = lm.grammar or (lm.folder if isinstance(lm.folder, Path) and is_grammar(lm.folder) else None)
        grammar = self._grammar(lm.label, source) if source else None
        if grammar and not lm.texts:
            return Part(utterances, Cover(self._cache, grammar, grammar, sentences), [], [])
        if lm.folder:
            return Part(utterances, Predict(self._cache, self._finished_model(lm), sentences), [], [])

        def text_of(file: Path) -> Text:
            return Text(file, self.file(file).digest, fold if file.samefile(path) else None)

        texts = list(map(text_of, lm.texts))
        files = {option: text_of(file) for option in FILE_OPTIONS if (file := getattr(lm, option))}
        if lm.sentences != "all":
            self._check_sample(texts[0], lm.sentences)
            texts[0] = replace(texts[0], sample=(lm.sentences, seed))
        # A text that is the same in every fold is searched once, for the sentences of them all.
        whole, searched = tuple(own.text for own in self._set(path)), filter(None, [*texts, files.get("dev")])
        leaks = [FindLeaks(self._cache, text, sentences if text.held_out else whole) for text in searched]
        if grammar:
            learned = Learn(self._cache, grammar, lm.recipe, tuple(texts), files.get("dev")).model
            return Part(utterances, Cover(self._cache, learned, grammar, sentences), leaks, [])
        model = Train(self._cache, lm, tuple(texts), files, seed).model
        return Part(utterances, Predict(self._cache, model, sentences), leaks, [])

    def _grammar(self, name: str, source: Path) -> Model:
        self._check_grammar(source)
        return Model(name, source, " ".join(self.file(path).digest for path in files_of(source)), is_grammar=True)

    def _check_sample(self, text: Text, wanted: int) -> None:
        if (count := self._line_count(text)) < wanted:
            cause = f"sentences is {wanted:,}, but {text.path.name} gives only {count:,} lines to train on."
            raise KikitoriError(cause, 'Ask for fewer, or for "all".', self._config.path)

    def _finished_model(self, lm: Lm) -> Model:
        model = LanguageModel(lm.folder if isinstance(lm.folder, Path) else None)
        files = [path for path in sorted(model.folder.iterdir()) if path.is_file()]
        return Model(lm.label, model.folder, " ".join(self.file(path).digest for path in files))

    def _analyses_of(
        self,
        am_spec: AcousticModelSpec,
        manifest: Path,
        frontend: Frontend,
        seed: int,
        utterances: tuple[Utterance, ...],
    ) -> list[Analyse]:
        name = f"{manifest.parent.name}/{manifest.name}"
        recordings = [self.file(recording_of(own, manifest)) for own in utterances]
        if shared := self._acoustic_models.learned(am_spec).intersection(own.digest for own in recordings):
            warning = f"{len(shared)} recording(s) of {name} also made the acoustic model, which flatters it."
            self.warnings.append(warning)
        return [Analyse(self._cache, am_spec, Shard(name, own, frontend, seed)) for own in shards(recordings)]

    def _file_of(self, path: Path) -> File:
        self.inputs.add(path)
        return File(path, digest([path]))

    def _check_tuning_sets(self) -> None:
        for tune, test in {
            (own.tune, own.test) for own in (c.corpora for c in self._config.cells if self._is_spoken(c))
        }:
            if tune:
                tuned, tested = ({self.file(own.audio).digest for own in self._set(path)} for path in (tune, test))
                if shared := len(tuned & tested):
                    self.warnings.append(
                        f"{shared} test recording(s) are in {tune.name} too, which flatters the tuning."
                    )
