"""A language model in its folder, compiled for the search as each part is needed."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
import xxhash

from kikitori import _native
from kikitori.errors import KikitoriError
from kikitori.lm.classes.model import CLASSES, MEMBERS, WORDS, ClassModel, class_scorer
from kikitori.lm.classes.spellings import Spellings
from kikitori.lm.folder import (
    ARPA,
    CLASS_KINDS,
    DICTIONARY,
    GENERAL,
    METADATA_FILE,
    PACKED,
    arpa_checksum,
    find_file,
    read_metadata,
)
from kikitori.lm.formats.arpa import read_arpa
from kikitori.lm.formats.bingram import is_bingram, read_bingram
from kikitori.lm.formats.packed import read_packed
from kikitori.lm.full_forms import FullForms
from kikitori.lm.lexicon.dictionary import Entry, read_dictionary
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.backward import turned_forward, with_true_ends
from kikitori.lm.ngram.model import SENTENCE_START, NgramModel
from kikitori.lm.open_class import class_arrays, open_class
from kikitori.lm.slots import FULL_FORMS, Slot, read_full_forms, read_slots
from kikitori.lm.switch import model as switch
from kikitori.lm.switch.joint import joint_arrays
from kikitori.lm.switch.transitions import Transitions
from kikitori.storage.bundled import BUNDLED_FOLDER
from kikitori.storage.cache import Arrays, cached_arrays, pack_json, unpack_json
from kikitori.storage.files import PathLike
from kikitori.text.token import OOV_POS, slot_token
from kikitori.types import Flags, Ints

_BUNDLED = BUNDLED_FOLDER / GENERAL
_NGRAM_CACHE_VERSION = 2
_SWITCH_CACHE_VERSION = 2
_LEXICON_CACHE_VERSION = 2
_FULL_FORMS_CACHE_VERSION = 2
_WORTH_A_MESSAGE_BYTES = 20_000_000
_SYLLABLE_BONUS = 0.2
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class NgramFiles:
    ngram: Path
    dictionary: Path
    is_backward: bool = False
    """A bingram says so itself."""


class LanguageModel:
    """A language model in a folder. It is compiled on first use, and is safe to share between threads."""

    def __init__(
        self, folder: PathLike | None = None, *, is_temporary: bool = False, files: NgramFiles | None = None
    ) -> None:
        """Without a folder, or with the name `general` where there is no such folder, this is the bundled model.

        A temporary one leaves nothing in the cache. With `files`, nothing else in the folder counts.
        """
        self.is_temporary = is_temporary
        is_bundled = folder is None or (str(folder) == GENERAL and not Path(folder).exists())
        self.folder = _BUNDLED if is_bundled else Path(folder or "")
        if not self.folder.is_dir():
            cause = "this is a file, not a folder." if self.folder.exists() else "there is no such folder."
            if self.folder.suffix.lower() in (".xlsx", ".xls", ".ods"):
                raise KikitoriError("this is a spreadsheet, not text.", "Save it as CSV or TSV.", folder)
            cure = f"Give the folder that holds {ARPA} and {DICTIONARY}, or make one with `kikitori lm train`."
            raise KikitoriError(cause, cure, folder)
        self.metadata, self._files = {} if files else read_metadata(self.folder / METADATA_FILE), files
        self.slots: dict[str, Slot] = read_slots(self.metadata, self.folder / METADATA_FILE)
        self.lexicon_of_slot, self.full_forms = cache(self._lexicon_of_slot), cache(self._full_forms)
        self.sides = cache(self._sides)
        self.has_classes = self.metadata.get("kind") in CLASS_KINDS
        self.has_switch = self.metadata.get("kind") == switch.KIND
        self._class_weight: float | None = self.metadata["classes"].get("weight") if self.has_classes else None
        self.is_packed = not files and (self.folder / PACKED).exists() and not (self.folder / ARPA).exists()
        self.ngram_path = self.folder / PACKED if self.is_packed else self.arpa_path

    @property
    def arpa_path(self) -> Path:
        return self._files.ngram if self._files else find_file(self.folder, ARPA)

    @cached_property
    def dictionary_path(self) -> Path:
        return self._files.dictionary if self._files else find_file(self.folder, DICTIONARY)

    @cached_property
    def _ngram_arrays(self) -> Arrays:
        kind = "backward-ngram" if self._is_backward else "ngram"
        return self._cached(kind, _NGRAM_CACHE_VERSION, self._sources, self._compile_ngram)

    @property
    def _is_backward(self) -> bool:
        return bool(self._files and self._files.is_backward)

    @property
    def _sources(self) -> list[Path]:
        if not self.has_classes:
            return [self.ngram_path]
        return [self.folder / name for name in (CLASSES, MEMBERS, *[WORDS] * (self._class_weight is not None))]

    @cached_property
    def token_ids(self) -> dict[str, int]:
        return {token: number for number, token in enumerate(unpack_json(self._ngram_arrays["vocabulary"]))}

    @cached_property
    def scorer(self) -> _native.LanguageModel:
        if self.has_classes:
            return class_scorer(self._ngram_arrays, self._class_weight)
        return _native.Ngram(self._ngram_arrays, *unpack_json(self._ngram_arrays["size_and_start"]))

    @cached_property
    def scorer_with_open_class(self) -> _native.LanguageModel:
        return self._with_open_class(self.scorer)

    def _sides(self, *, is_joint: bool = False, has_open_class: bool = False) -> switch.Sides:
        self._require_switch()
        if has_open_class:
            return self.sides(is_joint=is_joint).wrapped(self._with_open_class)
        sources, base = [self.ngram_path, *(self.folder / name for name in switch.ARPA_FILES)], self._ngram_arrays
        arrays = self._cached("sides", _SWITCH_CACHE_VERSION, sources, lambda: switch.compile_sides(self.folder, base))
        if is_joint:
            start, share = self.token_ids[SENTENCE_START], self.transitions.usual_share
            build = partial(joint_arrays, base, arrays, start=start, usual_share=share)
            arrays = self._cached(
                "joint-sides", _SWITCH_CACHE_VERSION, [*sources, self.folder / switch.TRANSITIONS], build
            )
        return switch.Sides.from_arrays(base, arrays)

    @cached_property
    def transitions(self) -> Transitions:
        self._require_switch()
        return Transitions.read(self.folder / switch.TRANSITIONS)

    def _require_switch(self) -> None:
        if not self.has_switch:
            raise KikitoriError("this model has no switch.", "Train one with --kind prosody.", self.folder)

    def _with_open_class(self, scorer: _native.LanguageModel) -> _native.LanguageModel:
        arrays = self.lexicon_of_slot("").arrays
        return open_class(scorer, arrays["class shares"], arrays["class followers"], base=self.scorer)[0]

    @cached_property
    def lexicon(self) -> Lexicon:
        """The whole dictionary."""
        return self._compile_lexicon(None)

    def _lexicon_of_slot(self, slot: str) -> Lexicon:
        """Each slot has its own, so that a list can take its place. That of "" has all the other words."""
        return self._compile_lexicon(slot) if self.slots else self.lexicon

    def _full_forms(self, slot: str) -> FullForms:
        def read() -> Arrays:
            return read_full_forms(self.folder, slot).arrays

        return FullForms(
            self._cached(f"full-forms-{_number(slot)}", _FULL_FORMS_CACHE_VERSION, [self.folder / FULL_FORMS], read)
        )

    def _cached(self, kind: str, version: int, sources: list[Path], build: Callable[[], Arrays]) -> Arrays:
        return build() if self.is_temporary else cached_arrays(kind, sources, build, version=version)

    def _compile_lexicon(self, slot: str | None) -> Lexicon:
        path = self.dictionary_path

        def build() -> Arrays:
            entries = list(map(_favouring_syllables, read_dictionary(path)))
            if slot is not None:
                entries = [own for own in entries if (own.slot if own.slot in self.slots else "") == slot]
            if oov_tokens := {entry.token for entry in entries} - self.token_ids.keys():
                message = "%s: %d words, such as %s, are not in the n-gram. They share the probability of <unk>."
                _log.warning(message, path, len(oov_tokens), min(oov_tokens))
            is_main = not slot
            lexicon = Lexicon.from_entries(
                entries, self.token_ids, source=path, ends_sentences=is_main, allows_pauses=is_main
            )
            return {**lexicon.arrays, **(class_arrays(entries, self.token_ids) if is_main else {})}

        kind = "lexicon" if slot is None else f"lexicon-{_number(slot, *self.slots)}"
        return Lexicon(self._cached(kind, _LEXICON_CACHE_VERSION, [*self._sources, path], build), path)

    @cached_property
    def spellings(self) -> Spellings | None:
        """For a class model or its export, whose tokens are not words."""
        if "classes" not in self.metadata:
            return None
        entries = read_dictionary(self.dictionary_path)
        members = [(entry.key, entry.token, entry.log_probability) for entry in entries if not entry.slot]
        members += [(slot_token(name).key, own.token, own.log10p) for name, own in self.slots.items()]
        return Spellings(members, self.token_ids)

    @property
    def compiled_bytes(self) -> int:
        """The size of the n-grams in memory, which unlike that of a file compares across formats."""
        return sum(array.nbytes for array in self._ngram_arrays.values())

    @property
    def is_unigram(self) -> bool:
        return not self.has_classes and not len(self._ngram_arrays["backoffs"])

    def lists_bigrams(self, firsts: Ints, seconds: Ints) -> Flags:
        """Whether a word n-gram has each pair of tokens."""
        tokens, first_child = self._ngram_arrays["tokens"], self._ngram_arrays["first_child"]
        ranges = (first_child[first : first + 2] if first + 1 < len(first_child) else (0, 0) for first in firsts)
        return np.array([second in tokens[a:b] for (a, b), second in zip(ranges, seconds, strict=True)], bool)

    def is_arpa_as_saved(self) -> bool:
        """Whether the ARPA file is still byte for byte what we wrote, and so in the strict form that Julius needs."""
        return "arpa_xxh3" in self.metadata and self.metadata["arpa_xxh3"] == arpa_checksum(self.ngram_path)

    def read_ngram(self) -> NgramModel:
        if self.is_packed:
            return read_packed(self.ngram_path)
        if is_bingram(self.ngram_path):
            model, is_backward = read_bingram(self.ngram_path)
            return turned_forward(model) if is_backward else model
        model = read_arpa(self.ngram_path)
        return turned_forward(with_true_ends(model)) if self._is_backward else model

    def _compile_ngram(self) -> Arrays:
        if self.has_classes:
            return ClassModel.load(self.folder, has_words=self._class_weight is not None).to_arrays()
        if self.is_packed or (self.ngram_path.is_file() and self.ngram_path.stat().st_size > _WORTH_A_MESSAGE_BYTES):
            _log.info("Compiling %s. Later starts will be quick.", self.ngram_path)
        model = self.read_ngram()
        size_and_start = [len(model.vocabulary), model.vocabulary.index(SENTENCE_START)]
        return {
            "vocabulary": pack_json(model.vocabulary),
            "size_and_start": pack_json(size_and_start),
            **model.to_arrays(),
        }


def _favouring_syllables(entry: Entry) -> Entry:
    """The LM weight, tuned for words, falls on each syllable of a spelt word, and would let unrelated words win."""
    if not entry.token.endswith(f"+{OOV_POS}"):
        return entry
    return replace(entry, log_probability=entry.log_probability + _SYLLABLE_BONUS)


def _number(*names: str) -> str:
    return xxhash.xxh3_64_hexdigest(" ".join(names).encode())
