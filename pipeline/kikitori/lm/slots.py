"""The slots of a stored model: tokens such as {stop}, whose words come from lists of names."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from kikitori.errors import KikitoriError
from kikitori.lm.full_forms import FullForms
from kikitori.storage.files import write_text
from kikitori.text.tables import format_row, read_table

FULL_FORMS = "names.tsv"
_COLUMNS = ("slot", "said", "name")


@dataclass(frozen=True, slots=True)
class Slot:
    token: str
    log10p: float
    """Given the token, which in a class model stands for other words too."""
    names: int = 0
    """How many the folder holds."""


def read_slots(metadata: Mapping[str, Any], path: Path) -> dict[str, Slot]:
    slots, table = {}, metadata.get("slots", {})
    for name, own in table.items() if isinstance(table, dict) else [("", None)]:
        match own:
            case {"token": str(token), "log10p": float(log10p), "names": int(names)} if math.isfinite(log10p):
                slots[name] = Slot(token, log10p, names)
            case _:
                raise KikitoriError("the table [slots] is damaged.", "Mend it, or train the model again.", path)
    return slots


def describe_slots(slots: Mapping[str, Slot]) -> dict[str, Any]:
    return {"slots": {name: asdict(slot) for name, slot in slots.items()}} if slots else {}


def write_full_forms(folder: Path, rows: Iterable[tuple[str, str, str]]) -> None:
    write_text(folder / FULL_FORMS, "".join(map(format_row, [_COLUMNS, *rows])))


def read_full_forms(folder: Path, slot: str) -> FullForms:
    names: dict[str, list[str]] = defaultdict(list)
    for row in read_table(folder / FULL_FORMS, required=_COLUMNS):
        if row["slot"] == slot:
            names[row["said"]].append(row["name"])
    return FullForms.build(names, {})
