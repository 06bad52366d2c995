"""The names that are stored with a model as it is trained."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES, Entry
from kikitori.lm.slots import Slot, describe_slots
from kikitori.names.biasing import bias_slot
from kikitori.names.name_list import Names
from kikitori.text.token import slot_token

SlotLists: TypeAlias = Mapping[str, Sequence[Names]]
_log = logging.getLogger(__name__)


class FilledSlots:
    """The dictionary entries, full forms and metadata of the slots that a model's lists of names fill.

    For a class model, `places` maps each word to its class's token, and to its log10 probability in that class.
    """

    def __init__(self, lists: SlotLists, places: Mapping[str, tuple[str, float]]) -> None:
        self.entries: list[Entry] = []
        self.full_forms: list[tuple[str, str, str]] = []
        slots = {}
        for slot_name, name_lists in lists.items():
            key = slot_token(slot_name).key
            token, log10p = places.get(key, (key, 0.0))
            name_count = sum(map(len, name_lists))
            slots[slot_name] = Slot(token, log10p, name_count)
            for names in filter(len, name_lists):
                share = Slot(token, log10p + math.log10(len(names) / name_count))
                bias_list = bias_slot(names, slot_name, share, 0)
                entries = bias_list.entries()
                self.entries += entries
                rows = bias_list.full_forms.rows([entry.text for entry in entries])
                self.full_forms += ((slot_name, *row) for row in rows)
        self.metadata = describe_slots(slots)
        if len(self.entries) > JULIUS_MAX_ENTRIES:
            _log.warning("The names have more forms than Julius takes. `kikitori lm export` keeps the likeliest.")
