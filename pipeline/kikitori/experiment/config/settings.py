"""The tables of a config, each with one value for every key. A key that is added here can be swept."""

import os
import re
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from kikitori.acoustic.hmm.download import PUBLISHED
from kikitori.acoustic.loading import BUNDLED
from kikitori.frontend.presets import FRONT_ENDS, find_front_end
from kikitori.grammar.recipe import BigramKind, GrammarRecipe, Method, Pairing
from kikitori.lm.folder import GENERAL
from kikitori.training.gaussian.recipe import GaussianRecipe, Units

FORMAT_VERSION = 1
MISSING, REFUSED = "missing_data", "refused"
WEIGHTS = ("lm_weight", "word_penalty")
_DATA = re.compile(r"(\$\{KIKITORI_DATA\}|\$?KIKITORI_DATA)(/|$)")
SWITCH_OPTIONS = ("boundaries", "detector", "tolerance", "switch")
_RECIPE = ("method", "pairs", "unknown_words", "scfg", "bigram", "grammar_weight")
GRAMMAR_OPTIONS = ("grammar", *_RECIPE)
_CLASS_OPTIONS = ("classes", "to_classes", "from_classes", "clustering", "class_table", "join_count", "interpolate")
_UNUSED_BY_KIND = {
    "word": (*_CLASS_OPTIONS, *SWITCH_OPTIONS),
    "class": ("to_classes", "from_classes", "join_count", *SWITCH_OPTIONS),
    "multiclass": ("join_count", *SWITCH_OPTIONS),
    "composite": SWITCH_OPTIONS,
    "prosody": _CLASS_OPTIONS,
}
_TRAINING = ("features", "units", "states", "gaussians", "copies")
_ADAPTING = ("adapt_sentences", "adapt_method", "transcripts")
_USUAL = GaussianRecipe()
# Keys that would say nothing without the name of their table.
_FULL_NAMES = {("acoustic", "model"): "am", ("lm", "name"): "lm", ("decoder", "name"): "decoder"}


def problem(cause: str, cure: str, kind: str = REFUSED) -> PydanticCustomError:
    return PydanticCustomError(kind, "{cause}", {"cause": cause, "cure": cure})


def _existing(written: object, info: ValidationInfo) -> Path:
    if not isinstance(written, str) or not written or "\0" in written:
        raise problem(f"{info.field_name} should be a path.", "Write it in quotes.")
    folder: Path = (info.context or {})["folder"]
    written = written if os.path.lexists(folder / written) else written.replace("\\", "/")
    if data := _DATA.match(written):
        if not os.environ.get("KIKITORI_DATA"):
            raise problem("KIKITORI_DATA is not set.", "Set it to the folder that holds the corpora.", MISSING)
        folder, written = Path(os.environ["KIKITORI_DATA"]).absolute(), written[data.end() :]
    path = Path(os.path.normpath(folder / os.path.expanduser(written)))  # noqa: PTH111 (which raises for a stranger)
    if not os.path.exists(path):  # noqa: PTH110 (which raises for a folder that may not be read)
        raise problem(f"there is no {path}.", "Check the path. It is relative to the config's folder.", MISSING)
    return path


def name_or_path(*names: str) -> BeforeValidator:
    def resolve(written: object, info: ValidationInfo) -> object:
        is_name = written in names and not ((info.context or {})["folder"] / written).exists()
        return written if is_name else _existing(written, info)

    return BeforeValidator(resolve)


Existing: TypeAlias = Annotated[Path, BeforeValidator(_existing)]
Count: TypeAlias = Annotated[int, Field(ge=1, le=2**31)]
_SEVERAL = BeforeValidator(lambda value: tuple(value) if isinstance(value, list) else (value,))
_PAIRS = BeforeValidator(lambda value: tuple(value.items()) if isinstance(value, dict) else (("lm", value),))


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Heading(Table):
    """The keys above the first table."""

    format: int = FORMAT_VERSION
    title: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    max_cells: Annotated[int, Field(ge=1, le=100_000)] = 1000


class Corpora(Table):
    test: Existing
    tune: Existing | None = None
    folds: Annotated[int, Field(ge=2, le=100)] | None = None
    decode: bool = True
    phrases: Literal["detected", "labelled"] | None = None
    labels: Existing | None = None

    @model_validator(mode="after")
    def _tunes_elsewhere(self) -> Self:
        if self.tune and self.tune.samefile(self.test):
            raise problem("tune and test are the same file.", "Tune on other speech, or remove tune to see the sweep.")
        return self


class Frontend(Table):
    telephone: bool = False
    snr: Annotated[float, Field(ge=-30, le=100)] | Literal["clean"] = "clean"


class Acoustic(Table):
    """A finished `model`, or a Gaussian one to train on `speech`. Either may then `adapt` to a speaker."""

    model: Annotated[str | Path, name_or_path(*BUNDLED, *PUBLISHED)] | None = None
    speech: Annotated[tuple[Existing, ...], _SEVERAL] = ()
    features: Annotated[str | Path, name_or_path(*FRONT_ENDS)] = "mfcc"
    units: Units = _USUAL.units
    states: Count = _USUAL.states
    gaussians: Annotated[int, Field(ge=1, le=256)] = _USUAL.gaussians
    copies: Annotated[int, Field(ge=0, le=1000)] = _USUAL.copies
    adapt: Existing | None = None
    adapt_sentences: Annotated[int, Field(ge=0)] | Literal["all"] = "all"
    adapt_method: Literal["both", "mllr", "map"] | None = None
    transcripts: bool = True

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.model and self.speech:
            raise problem("a finished model is not trained on speech.", "Remove one. To adapt it, write adapt.")
        for source, options in (("speech", _TRAINING), ("adapt", _ADAPTING)):
            if not getattr(self, source) and (others := sorted(self.model_fields_set & set(options))):
                raise problem(f"{others[0]} has no use without {source}.", f'Add {source} = "clips.tsv", or remove it.')
        return self

    def recipe(self, seed: int) -> GaussianRecipe:
        return GaussianRecipe(find_front_end(self.features), seed=seed, **self.model_dump(include=set(_TRAINING[1:])))

    @property
    def used_keys(self) -> list[str]:
        source = ["speech", *_TRAINING] if self.speech else ["model"]
        return [*source, *(["adapt", *_ADAPTING] if self.adapt else [])]


class Lm(Table):
    """A finished model's `folder`, `texts` with the options of `train_lm`, or a `grammar` that may learn from them."""

    name: str = ""
    folder: Annotated[str | Path, name_or_path(GENERAL)] | None = None
    texts: Annotated[tuple[Existing, ...], _SEVERAL] = ()
    sentences: Count | Literal["all"] = "all"
    kind: Literal["word", "class", "multiclass", "composite", "prosody"] = "word"
    order: Annotated[int, Field(ge=1, le=20)] | None = None
    vocab: Count = 60_000
    vocab_from: Existing | None = None
    smoothing: Literal["kneser-ney", "good-turing", "witten-bell"] = "kneser-ney"
    cutoffs: Annotated[tuple[Annotated[int, Field(ge=0)], ...], _SEVERAL] = ()
    prune: Annotated[float, Field(ge=0)] = 0.0
    dev: Existing | None = None
    weights: Annotated[tuple[Annotated[float, Field(gt=0)], ...], _SEVERAL] | None = None
    mix_by_history: bool = False
    spell_unknown: bool = False
    classes: Count | None = None
    to_classes: Count | None = None
    from_classes: Count | None = None
    clustering: Literal["exchange", "merge", "pos"] = "exchange"
    class_table: Existing | None = None
    join_count: Annotated[int, Field(ge=2)] = 20
    interpolate: Annotated[int, Field(ge=1, le=20)] | None = None
    slots: Annotated[tuple[str, ...], _SEVERAL] = ()
    boundaries: Existing | None = None
    detector: Literal["network", "hmm", "combined", "pauses"] | None = None
    tolerance: Annotated[float, Field(ge=0, le=1)] = 0.04
    switch: Literal["off", "hard", "soft", "joint"] = "off"
    grammar: Existing | None = None
    method: Method = "class-pairs"
    pairs: Pairing = "joints"
    unknown_words: bool = True
    scfg: bool = True
    bigram: BigramKind = "word"
    grammar_weight: Annotated[float, Field(ge=0, lt=1)] | Literal["tuned"] = "tuned"

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.folder and (others := sorted(self.model_fields_set - {"name", "folder", "switch"})):
            raise problem(f"a finished model in a folder takes no {others[0]}.", f"Remove folder or {others[0]}.")
        learning = {"texts", "sentences", "dev", *_RECIPE} if self.texts else set()
        if self.grammar and (others := sorted(self.model_fields_set - {"name", "grammar", *learning})):
            cure = "Add texts for it to learn from." if others[0] in _RECIPE else f"Remove grammar or {others[0]}."
            raise problem(f"this grammar has no use for {others[0]}.", cure)
        if not self.grammar and (others := sorted(self.model_fields_set & set(_RECIPE))):
            raise problem(f"{others[0]} is for a grammar.", 'Add grammar = "task.jsgf", or remove it.')
        if not self.folder and not self.texts and not self.grammar:
            raise problem("the model has no folder and no texts.", 'Add texts = ["train.txt"] or folder = "general".')
        if self.weights and (self.dev or len(self.weights) != len(self.texts)):
            raise problem("the weights do not fit the texts.", "Give a weight for each text, or else a dev text.")
        return self

    def simplified(self) -> Self:
        """Without what its kind has no use for, so that one table can sweep kinds and their options."""
        if self.grammar:
            *values, weight = astuple(self.recipe)
            return self.model_copy(
                update=dict(zip(_RECIPE, [*values, "tuned" if weight is None else weight], strict=True))
            )
        unused = () if self.folder else _UNUSED_BY_KIND[self.kind]
        if self.switch == "off":
            unused = (*unused, *SWITCH_OPTIONS)
        defaults = {key: type(self).model_fields[key].default for key in unused}
        return self.model_copy(update=defaults | {"order": self.order or (3 if self.kind == "word" else 2)})

    @property
    def recipe(self) -> GrammarRecipe:
        weight = None if self.grammar_weight == "tuned" else self.grammar_weight
        return GrammarRecipe(self.method, self.pairs, self.unknown_words, self.scfg, self.bigram, weight).simplified()

    @property
    def used_keys(self) -> list[str]:
        if self.grammar:
            return ["grammar", *(["texts", "sentences", "dev", *_RECIPE] if self.texts else [])]
        return (
            [key for key in type(self).model_fields if key not in GRAMMAR_OPTIONS]
            if self.texts
            else ["folder", "switch"]
        )

    @property
    def label(self) -> str:
        return self.name or Path(self.folder or self.grammar or self.texts[0]).name.partition(".")[0]


class NameList(Table):
    words: Annotated[tuple[Existing, ...], _SEVERAL] = ()
    slot: str = ""
    words_weight: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    abbreviations: Literal["none", "m1", "m2", "m3", "m4", "learned"] = "learned"
    abbreviation_share: Annotated[float, Field(gt=0, lt=1)] = 0.2

    @model_validator(mode="after")
    def _has_words(self) -> Self:
        if self.model_fields_set and not self.words:
            raise problem("there is no list of names for these settings.", 'Add words = "names.tsv".')
        return self


class Decoder(Table):
    name: Literal["native", "julius"] = "native"
    julius: Existing | None = None
    preset: Literal["fast", "default", "accurate"] = "default"
    lm_weight: Annotated[float, Field(gt=0, lt=1e4)] | None = None
    word_penalty: Annotated[float, Field(gt=-1e4, lt=1e4)] | None = None
    beam: Annotated[float, Field(gt=0)] | None = None
    max_states: Count | None = None
    strictness: Annotated[float, Field(ge=0)] = 1.0

    @property
    def overrides(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name", "julius", "preset", "strictness"}, exclude_none=True)

    def without_weights(self) -> Self:
        return self.model_copy(update=dict.fromkeys(WEIGHTS))


class Scoring(Table):
    measure: Literal["characters", "words", "readings", "names"] = "characters"
    baseline: Annotated[tuple[tuple[str, str | float | bool], ...], _PAIRS] = ()
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    worst: Annotated[int, Field(ge=0, le=200)] = 8


TABLES: dict[str, type[Table]] = {
    "corpora": Corpora,
    "frontend": Frontend,
    "acoustic": Acoustic,
    "lm": Lm,
    "names": NameList,
    "decoder": Decoder,
    "scoring": Scoring,
}
TAKE_LISTS = ("texts", "cutoffs", "weights", "slots", "words", "speech")
"""Only a list of lists sweeps these."""


@dataclass(frozen=True, slots=True)
class Cell:
    """One combination of all that a config sweeps."""

    seed: int
    corpora: Corpora
    frontend: Frontend
    acoustic: Acoustic
    lm: Lm
    names: NameList
    decoder: Decoder
    scoring: Scoring

    @property
    def condition(self) -> tuple[int, Corpora, Frontend, Scoring]:
        """Systems are compared with one another where this is the same."""
        return self.seed, self.corpora, self.frontend, self.scoring

    def has(self, settings: Iterable[tuple[str, object]]) -> bool:
        own = self.values()
        return all(own.get(key) == value for key, value in settings)

    def values(self) -> dict[str, Any]:
        """Every setting under a name of its own, as JSON would hold it."""
        values: dict[str, Any] = {"seed": self.seed}
        for table in (field.name for field in fields(self)[1:]):
            own = getattr(self, table).model_dump(mode="json", exclude={"baseline", "worst"})
            if table == "lm":
                own = {key: own[key] for key in self.lm.used_keys} | {"name": self.lm.label}
            elif table == "acoustic":
                own = {key: own[key] for key in self.acoustic.used_keys}
            elif table == "names" and not self.names.words:
                own = {"words": []}
            values |= {_FULL_NAMES.get((table, key), key): value for key, value in own.items()}
        return values
