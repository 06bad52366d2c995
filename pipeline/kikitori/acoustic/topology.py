"""How phones in context map to the columns of a score matrix. HMMs and CTC both take this form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.arrays import Floats, Ints
from kikitori.cache import Arrays
from kikitori.text.phones import END_SILENCE, PAUSE, SILENCES, START_SILENCE

# What models from outside the Julius project call their silences.
_OTHER_SILENCES = ("sil", "pau", PAUSE, START_SILENCE)


@dataclass(frozen=True, slots=True)
class Unit:
    """The model of one phone in one context."""

    columns: Sequence[int]
    """One for each state."""
    transitions: Floats
    """In log10, as HTK lays them out: the first row is the entry, and the last column the exit."""


@dataclass(frozen=True, slots=True)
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
        """Column 0 is the blank, and the others are `labels`. A phone is its label and the blanks after it."""
        never = -np.inf
        free = np.array([[never, 0, never, never], [never, 0, 0, 0], [never, never, 0, 0], [never] * 4])
        parted = free.copy()
        parted[1, 3] = never  # only a blank tells two equal phones from one long one
        units = [Unit([column, 0], matrix) for column in range(1, len(labels) + 1) for matrix in (free, parted)]
        units.append(Unit([0], np.array([[never, 0, never], [never, 0, 0], [never] * 3])))

        phones = [*labels, *SILENCES]
        index = np.arange(len(phones))
        by_right = np.minimum(2 * index[:, None] + (index[:, None] == index), len(units) - 1)
        return cls.from_units(phones, units, np.broadcast_to(by_right, (len(phones),) * 3), len(labels) + 1)

    def find(self, phone: str) -> int | None:
        names = (phone, *_OTHER_SILENCES) if phone in SILENCES else (phone,)
        return next((self.phones.index(name) for name in names if name in self.phones), None)

    @property
    def start_silence(self) -> int | None:
        return self.find(START_SILENCE)

    @property
    def end_silence(self) -> int | None:
        return self.find(END_SILENCE)
