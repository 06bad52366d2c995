"""How phones in context map to the columns of a score matrix. HMMs and CTC both take this form."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kikitori.storage.cache import Arrays
from kikitori.text.phones import END_SILENCE, PAUSE, PLACES, SILENCES, START_SILENCE, VOWELS, place_in
from kikitori.types import Floats, Ints

LONG = ":"
_NEVER = -np.inf
# What models from outside the Julius project call their silences.
_OTHER_SILENCES = ("sil", "pau", PAUSE, START_SILENCE)


@dataclass(frozen=True, slots=True)
class Unit:
    """The model of one phone in one context."""

    columns: Sequence[int]
    """One for each state."""
    transitions: Floats
    """In log10, as HTK lays them out: the first row is the entry, and the last column the exit."""


@dataclass(frozen=True)
class Topology:
    phones: tuple[str, ...]
    column_count: int
    arrays: Arrays
    """As `native/search/phone_models.h` reads them."""

    @classmethod
    def from_units(
        cls, phones: Sequence[str], units: Sequence[Unit], in_context: Ints, column_count: int
    ) -> "Topology":
        """`in_context[left, phone, right]` is the index of a unit."""
        sizes = np.array([len(unit.columns) for unit in units])
        areas = (sizes + 2) ** 2
        arrays = {
            "unit_in_context": np.ascontiguousarray(in_context, np.uint32).ravel(),
            "units": np.column_stack([sizes, sizes.cumsum() - sizes, areas.cumsum() - areas])
            .astype(np.uint32)
            .view("u1"),
            "columns": np.concatenate([unit.columns for unit in units]).astype(np.uint32),
            "transitions": np.concatenate([unit.transitions.ravel() for unit in units]).astype(np.float32),
        }
        return cls(tuple(phones), column_count, arrays)

    @classmethod
    def for_ctc(cls, labels: Sequence[str]) -> "Topology":
        """Column 0 is the blank, and the others are `labels`. A phone is its label and the blanks after it.

        If `LONG` is among the labels, each vowel has a long form too, which is two labels.
        """
        phones = [label for label in labels if label != LONG]
        phones += [phone + LONG for phone in phones if phone in VOWELS and LONG in labels]
        spellings = [[1 + labels.index(label) for label in ctc_labels([phone])] for phone in phones]
        units = [_ctc_unit(columns, must_part=must_part) for columns in spellings for must_part in (False, True)]
        units.append(Unit([0], np.array([[_NEVER, 0, _NEVER], [_NEVER, 0, 0], [_NEVER] * 3])))

        by_right = np.full((len(phones) + len(SILENCES),) * 2, len(units) - 1)
        for index, columns in enumerate(spellings):
            by_right[index] = 2 * index
            by_right[index, : len(phones)] += [right[0] == columns[-1] for right in spellings]
        in_context = np.broadcast_to(by_right, (len(by_right),) * 3)
        return cls.from_units([*phones, *SILENCES], units, in_context, len(labels) + 1)

    @property
    def is_tagged(self) -> bool:
        """Whether a phone has a name for each place in a word, as in Julius's DNN models."""
        return any(phone.endswith(PLACES[1]) for phone in self.phones)

    def find(self, phone: str, place: str = PLACES[0]) -> int | None:
        """`place` is one of `PLACES`. Another stands in where the model does not have the phone there."""
        names = (phone, *_OTHER_SILENCES) if phone in SILENCES else (phone,)
        tagged = (name + own for name in names for own in (place, "", *PLACES))
        return next((self._numbers[name] for name in tagged if name in self._numbers), None)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {phone: number for number, phone in enumerate(self.phones)}

    def name_of(self, phone: str, place: str = PLACES[0]) -> str:
        """A phone that the model lacks is left as it is."""
        return phone if (number := self.find(phone, place)) is None else self.phones[number]

    def spell(self, phones: Sequence[str]) -> tuple[str, ...]:
        """A word in the model's own names for its phones and silences."""
        return tuple(self.name_of(phone, place_in(phones, index)) for index, phone in enumerate(phones))

    def has_phones(self, phones: Iterable[str]) -> bool:
        return all(self.find(phone) is not None for phone in phones)

    @property
    def start_silence(self) -> int | None:
        return self.find(START_SILENCE)

    @property
    def end_silence(self) -> int | None:
        return self.find(END_SILENCE)


def ctc_labels(phones: Iterable[str]) -> list[str]:
    """A long vowel is the short one and then `LONG`, so that the two share what is learned of them."""
    return [label for phone in phones for label in phone.partition(LONG) if label]


def _ctc_unit(columns: Sequence[int], *, must_part: bool) -> Unit:
    """Each label may be followed by blanks. Only a blank parts the last from an equal one that comes next."""
    states = np.arange(1, 2 * len(columns) + 1)
    transitions = np.full((len(states) + 2,) * 2, _NEVER)
    labels = states[: -2 if must_part else None : 2]
    transitions[0, 1] = transitions[states, states] = transitions[states, states + 1] = 0
    transitions[labels, labels + 2] = 0
    return Unit([state for column in columns for state in (column, 0)], transitions)
