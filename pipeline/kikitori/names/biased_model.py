"""A language model with lists of names joined to it. Neither is compiled again."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kikitori.lm import open_class
from kikitori.lm.folder import check_can_save, save_folder
from kikitori.lm.formats.julius_limit import likeliest, restricted, unigrams_of
from kikitori.lm.full_forms import FullForms
from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES, Entry, read_dictionary
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import find_unknown
from kikitori.lm.slots import Slot, describe_slots
from kikitori.lm.switch.model import Sides
from kikitori.names.biasing import BiasList, in_dictation, in_slot
from kikitori.names.name_list import Names
from kikitori.storage.files import PathLike

UNLABELLED = "name"
"""The slot of a name whose list has none."""
_log = logging.getLogger(__name__)


class BiasedLm:
    """A list fills the slot that it names, in the place of any stored names. Without one, it fills the only slot that
    is empty. All other lists join free dictation.
    """

    def __init__(self, model: LanguageModel, lists: Sequence[Names] = ()) -> None:
        self.model = model
        empty = {name for name, slot in model.slots.items() if not slot.names} - {own.slot for own in lists}
        default = next(iter(empty)) if len(empty) == 1 else ""
        self._placed = [self._place(own, own.slot or default) for own in lists if len(own)]
        self._replaced = {own.slot for own in lists} & model.slots.keys()
        self.empty_slots = sorted(empty - {own.slot for own in self._placed})
        self._adds_class = any(own.is_free for own in self._placed) and open_class.TOKEN not in model.token_ids
        self.scorer = model.scorer_with_open_class if self._adds_class else model.scorer
        self._stored = [name for name, slot in model.slots.items() if slot.names and name not in self._replaced]
        self.lexicons: list[Lexicon] = [
            *(model.lexicon_of_slot(name) for name in ["", *self._stored]),
            *(lexicon for own in self._placed for lexicon in own.lexicons),
        ]

    def sides(self, switch: str) -> Sides:
        return self.model.sides(is_joint=switch == "joint", has_open_class=self._adds_class)

    def token_id(self, token: str) -> int:
        """As `scorer` numbers it. The open class comes after the model's own."""
        ids = self.model.token_ids
        return ids.get(token, len(ids) if token == open_class.TOKEN else find_unknown(ids) or 0)

    @property
    def has_names(self) -> bool:
        return bool(self._placed or self._stored)

    @property
    def is_changed(self) -> bool:
        return bool(self._placed or self._replaced)

    def full_forms(self, slot: str, text: str) -> tuple[str, ...]:
        """Of a word that was recognised in a slot."""
        return tuple(dict.fromkeys(name for forms in self._forms_in(slot) for name in forms.of(text)))

    def find(self, text: str) -> tuple[str, tuple[str, ...]] | None:
        """The slot and the full forms of a name of free dictation that the model's own words have spelt."""
        found = ((own.slot, own.full_forms.of(text, only_distinct=True)) for own in self._placed if own.is_free)
        return next((pair for pair in found if pair[1]), None)

    def export(self, folder: PathLike) -> None:
        """An ordinary folder, with no switch. One with names is cut down to what Julius takes."""
        check_can_save(folder)
        model, ngram = self.model, self.model.read_ngram()
        entries = [own for own in read_dictionary(model.dictionary_path) if own.slot not in self._replaced]
        entries += [entry for own in self._placed for entry in own.entries()]
        shares, followers = (model.lexicon_of_slot("").arrays[f"class {name}"] for name in ("shares", "followers"))
        if self.has_names and max(len(entries), len(ngram.vocabulary) + 1) > JULIUS_MAX_ENTRIES:
            unigrams = unigrams_of(ngram)
            weights = (shares[model.token_ids[token]] * 10**own for token, own in unigrams.items())
            entries = _cut_down(entries, {open_class.TOKEN: math.log10(sum(weights) or 1), **unigrams})
            ngram = restricted(ngram, {*(own.token for own in entries), *(own.token for own in model.slots.values())})
        if self._adds_class:
            numbers = np.array([model.token_ids[token] for token in ngram.vocabulary])
            ngram = open_class.with_open_class(ngram, shares[numbers], np.flatnonzero(np.isin(numbers, followers)))
        metadata = {name: value for name, value in model.metadata.items() if name not in ("arpa_xxh3", "kind", "slots")}
        rows = list(self._rows(entries))
        save_folder(folder, ngram, entries, metadata | describe_slots(self._slots(rows)), full_forms=rows)

    def _place(self, names: Names, slot: str) -> BiasList:
        if (own := self.model.slots.get(slot)) and own.token != open_class.TOKEN:
            return in_slot(names, slot, own, self.model.token_ids.get(own.token, 0))
        return in_dictation(names, slot or UNLABELLED, self.model)

    def _forms_in(self, slot: str) -> Iterator[FullForms]:
        yield from (own.full_forms for own in self._placed if own.slot == slot)
        if slot in self._stored:
            yield self.model.full_forms(slot)

    def _rows(self, entries: Sequence[Entry]) -> Iterator[tuple[str, str, str]]:
        for slot, text in dict.fromkeys((own.slot, own.text) for own in entries if own.slot):
            yield from ((slot, text, name) for name in self.full_forms(slot, text) or [text])

    def _slots(self, rows: Sequence[tuple[str, str, str]]) -> dict[str, Slot]:
        slots = {own.slot: Slot(open_class.TOKEN, 0.0) for own in self._placed} | self.model.slots
        return {slot: replace(own, names=len({r[2] for r in rows if r[0] == slot})) for slot, own in slots.items()}


def _cut_down(entries: Sequence[Entry], unigrams: dict[str, float]) -> list[Entry]:
    kept = [entries[place] for place in likeliest(entries, unigrams)]
    names, names_kept = (sum(1 for own in some if own.slot) for some in (entries, kept))
    message = "Julius takes %d dictionary entries, so only the likeliest are kept: %d of %d for names, %d of %d others."
    _log.warning(message, JULIUS_MAX_ENTRIES, names_kept, names, len(kept) - names_kept, len(entries) - names)
    return kept
