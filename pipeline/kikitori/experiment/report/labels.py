"""Short names for systems and conditions, from the settings that tell them apart."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from kikitori.experiment.config.settings import Corpora, Frontend, Lm, Scoring

CONDITION_KEYS = {"seed", *Corpora.model_fields, *Frontend.model_fields, *Scoring.model_fields}


def show(value: object) -> str:
    if isinstance(value, list):
        return " + ".join(map(show, value)) or "none"
    if isinstance(value, str) and (path := PurePath(value)).is_absolute():
        return path.parent.name if path.stem == "manifest" else path.name
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "default" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


class Labels:
    def __init__(self, all_settings: Sequence[Mapping[str, Any]]) -> None:
        """Each is what `Cell.values` gives."""
        by_lm: dict[str, list[Mapping[str, Any]]] = {}
        for settings in all_settings:
            by_lm.setdefault(settings["lm"], []).append(settings)
        # An option of a language model is worth naming only where two of one name differ in it.
        shared = [key for key in _varying(all_settings) if key not in Lm.model_fields]
        self._axes = {lm: [*shared, *(k for k in _varying(own) if k in Lm.model_fields)] for lm, own in by_lm.items()}

    def swept(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {key: settings.get(key) for key in settings if key in self._axes[settings["lm"]]}

    def system(self, settings: Mapping[str, Any]) -> str:
        return describe(settings["lm"], {k: v for k, v in self.swept(settings).items() if k not in CONDITION_KEYS})

    def condition(self, settings: Mapping[str, Any]) -> str:
        return describe(show(settings["test"]), {k: v for k, v in self.swept(settings).items() if k in CONDITION_KEYS})


def describe(name: str, settings: Mapping[str, Any]) -> str:
    named = (
        f"{key} {show(value)}"
        for key, value in settings.items()
        if key not in ("lm", "test", "labels") and value is not None
    )
    return ", ".join([name, *named])


def _varying(all_settings: Iterable[Mapping[str, Any]]) -> list[str]:
    values: dict[str, list[Any]] = {}
    for settings in all_settings:
        for key, value in settings.items():
            if len(seen := values.setdefault(key, [])) < 2 and value not in seen:
                seen.append(value)
    return [key for key, own in values.items() if len(own) > 1]
