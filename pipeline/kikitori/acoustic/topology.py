"""How phones in context map to the columns of a score matrix. HMMs and CTC both take this form."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kikitori.storage.cache import Arrays
from kikitori.text.phones import (
    END_SILENCE,
    PAUSE,
    SILENCES,
    START_SILENCE,
    VOWELS,
    WORD_POSITION_TAGS,
    word_position_tag,
)
from kikitori.types import Floats, Ints

LONG = ":"
"""The mark of a long vowel, which is also a CTC label."""
_BLANK = 0
_NEG_INF = -np.inf
# What models from outside the Julius project call their silences.
_SILENCE_ALIASES = ("sil", "pau", PAUSE, START_SILENCE)


@dataclass(frozen=True, slots=True)
class Unit:
    """The model of one phone in one context."""

    columns: Sequence[int]
    """The column of the score matrix (the pdf id) of each state."""
    transitions: Floats
    """The log10 probabilities, as HTK lays them out: the first row is the entry, and the last column the exit."""


@dataclass(frozen=True)
class Topology:
    """An acoustic model's phones, and the unit that models each of them between any two neighbours."""

    phones: tuple[str, ...]
    column_count: int
    arrays: Arrays
    """The tables that `native/search/phone_models.h` reads."""

    @classmethod
    def from_units(
        cls, phones: Sequence[str], units: Sequence[Unit], in_context: Ints, column_count: int
    ) -> "Topology":
        """Build a topology in which `in_context[left, phone, right]` is an index into `units`."""
        state_counts = np.array([len(unit.columns) for unit in units])
        matrix_sizes = (state_counts + 2) ** 2
        column_offsets = state_counts.cumsum() - state_counts
        transition_offsets = matrix_sizes.cumsum() - matrix_sizes
        arrays = {
            "unit_in_context": np.ascontiguousarray(in_context, np.uint32).ravel(),
            "units": np.column_stack([state_counts, column_offsets, transition_offsets]).astype(np.uint32).view("u1"),
            "columns": np.concatenate([unit.columns for unit in units]).astype(np.uint32),
            "transitions": np.concatenate([unit.transitions.ravel() for unit in units]).astype(np.float32),
        }
        return cls(tuple(phones), column_count, arrays)

    @classmethod
    def for_ctc(cls, labels: Sequence[str]) -> "Topology":
        """Build the topology of a CTC model whose columns are the blank and then `labels`.

        A phone is its label and the blanks after it. If `LONG` is among the labels, each vowel has a long form too,
        which is two labels.
        """
        phones = [label for label in labels if label != LONG]
        if LONG in labels:
            phones += [phone + LONG for phone in phones if phone in VOWELS]
        spellings = [[1 + labels.index(label) for label in ctc_labels([phone])] for phone in phones]
        # Phone i has the units 2i and 2i + 1. The last unit, all blanks, is silence.
        units = [_ctc_unit(columns, needs_blank=needs_blank) for columns in spellings for needs_blank in (False, True)]
        units.append(Unit([_BLANK], np.array([[_NEG_INF, 0, _NEG_INF], [_NEG_INF, 0, 0], [_NEG_INF] * 3])))

        size = len(phones) + len(SILENCES)
        unit_by_phone_and_right = np.full((size, size), len(units) - 1)
        for index, columns in enumerate(spellings):
            repeats_label = [right[0] == columns[-1] for right in spellings]
            unit_by_phone_and_right[index] = 2 * index
            unit_by_phone_and_right[index, : len(phones)] += repeats_label
        in_context = np.broadcast_to(unit_by_phone_and_right, (size, size, size))
        return cls.from_units([*phones, *SILENCES], units, in_context, len(labels) + 1)

    @property
    def is_position_dependent(self) -> bool:
        """Whether the phones are position-dependent, with a name for each place in a word, as in Julius's DNNs."""
        return any(phone.endswith(WORD_POSITION_TAGS[1]) for phone in self.phones)

    def find(self, phone: str, place: str = WORD_POSITION_TAGS[0]) -> int | None:
        """Return the index of a phone at `place`, one of `WORD_POSITION_TAGS`, or None if the model lacks it.

        Where the model does not have the phone at that place, it backs off to another place.
        """
        names = (phone, *_SILENCE_ALIASES) if phone in SILENCES else (phone,)
        candidates = (name + tag for name in names for tag in (place, "", *WORD_POSITION_TAGS))
        return next((self._phone_ids[name] for name in candidates if name in self._phone_ids), None)

    @cached_property
    def _phone_ids(self) -> dict[str, int]:
        return {phone: index for index, phone in enumerate(self.phones)}

    def name_of(self, phone: str, place: str = WORD_POSITION_TAGS[0]) -> str:
        """Return the model's name for a phone at `place`. A phone that the model lacks is left as it is."""
        index = self.find(phone, place)
        return phone if index is None else self.phones[index]

    def spell(self, phones: Sequence[str]) -> tuple[str, ...]:
        """Return a word's phones and silences under the model's names for them."""
        return tuple(self.name_of(phone, word_position_tag(phones, index)) for index, phone in enumerate(phones))

    def has_phones(self, phones: Iterable[str]) -> bool:
        return all(self.find(phone) is not None for phone in phones)

    @property
    def start_silence(self) -> int | None:
        return self.find(START_SILENCE)

    @property
    def end_silence(self) -> int | None:
        return self.find(END_SILENCE)


def ctc_labels(phones: Iterable[str]) -> list[str]:
    """Convert phones to CTC labels. A long vowel is the short one and then `LONG`, so the two share their training."""
    return [label for phone in phones for label in phone.partition(LONG) if label]


def _ctc_unit(columns: Sequence[int], *, needs_blank: bool) -> Unit:
    """Return a unit with a state for each label, and after each an optional blank state.

    With `needs_blank` the last blank cannot be skipped, since only a blank separates two equal labels.
    """
    states = np.arange(1, 2 * len(columns) + 1)
    label_states = states[::2]
    may_skip_blank = label_states[:-1] if needs_blank else label_states
    transitions = np.full((len(states) + 2, len(states) + 2), _NEG_INF)
    transitions[0, 1] = 0
    transitions[states, states] = 0
    transitions[states, states + 1] = 0
    transitions[may_skip_blank, may_skip_blank + 2] = 0
    return Unit([column for label in columns for column in (label, _BLANK)], transitions)
