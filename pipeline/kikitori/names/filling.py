"""The names that are stored with a model as it is trained."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES, Entry
from kikitori.lm.slots import Slot, describe_slots
from kikitori.names.biasing import in_slot
from kikitori.names.name_list import Names
from kikitori.text.token import slot_token

Lists: TypeAlias = Mapping[str, Sequence[Names]]
_log = logging.getLogger(__name__)


class FilledSlots:
    def __init__(self, lists: Lists, places: Mapping[str, tuple[str, float]]) -> None:
        """A class model gives the `places` of its words: the token of each, and the log10 of its share there."""
        self.entries: list[Entry] = []
        self.full_forms: list[tuple[str, str, str]] = []
        slots = {}
        for name, own in lists.items():
            token, log10p = places.get(key := slot_token(name).key, (key, 0.0))
            slots[name] = Slot(token, log10p, sum(map(len, own)))
            for names in filter(len, own):
                share = Slot(token, log10p + math.log10(len(names) / slots[name].names))
                placed = in_slot(names, name, share, 0)
                self.entries += (entries := placed.entries())
                self.full_forms += ((name, *row) for row in placed.full_forms.rows([entry.text for entry in entries]))
        self.metadata = describe_slots(slots)
        if len(self.entries) > JULIUS_MAX_ENTRIES:
            _log.warning("The names have more forms than Julius takes. `kikitori lm export` keeps the likeliest.")
