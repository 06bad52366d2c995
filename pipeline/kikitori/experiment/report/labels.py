"""Short names for systems and conditions, from the settings that tell them apart."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from kikitori.experiment.config.settings import Corpora, Frontend, Lm, Scoring

CONDITION_KEYS = {"seed", *Corpora.model_fields, *Frontend.model_fields, *Scoring.model_fields}


def format_setting(value: object) -> str:
    """Format a setting's value for a label. A path shrinks to its name, and a manifest to that of its folder."""
    if value is None:
        return "default"
    if isinstance(value, list):
        return " + ".join(map(format_setting, value)) or "none"
    if isinstance(value, str) and PurePath(value).is_absolute():
        path = PurePath(value)
        return path.parent.name if path.stem == "manifest" else path.name
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)


class Labels:
    """The names of one run's systems and conditions. All `settings` here are what `Cell.values` returns."""

    def __init__(self, all_settings: Sequence[Mapping[str, Any]]) -> None:
        settings_by_lm: dict[str, list[Mapping[str, Any]]] = {}
        for settings in all_settings:
            settings_by_lm.setdefault(settings["lm"], []).append(settings)
        shared_keys = [key for key in _varying_keys(all_settings) if key not in Lm.model_fields]
        self._swept_keys: dict[str, list[str]] = {}
        for lm, group in settings_by_lm.items():
            # An option of a language model is worth naming only where two of one name differ in it.
            lm_keys = [key for key in _varying_keys(group) if key in Lm.model_fields]
            self._swept_keys[lm] = shared_keys + lm_keys

    def swept(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return the settings of a cell that tell it from others."""
        swept_keys = self._swept_keys[settings["lm"]]
        return {key: value for key, value in settings.items() if key in swept_keys}

    def system(self, settings: Mapping[str, Any]) -> str:
        """Name a cell's system by its language model and its swept settings."""
        swept = {key: value for key, value in self.swept(settings).items() if key not in CONDITION_KEYS}
        return describe(settings["lm"], swept)

    def condition(self, settings: Mapping[str, Any]) -> str:
        """Name a cell's test condition by its test set and its swept settings."""
        swept = {key: value for key, value in self.swept(settings).items() if key in CONDITION_KEYS}
        return describe(format_setting(settings["test"]), swept)


def describe(name: str, settings: Mapping[str, Any]) -> str:
    """Join a name and some settings into a label, such as "travel, order 3, lm_weight 1.5"."""
    phrases = (
        f"{key} {format_setting(value)}"
        for key, value in settings.items()
        if key not in ("lm", "test", "labels") and value is not None
    )
    return ", ".join([name, *phrases])


def _varying_keys(all_settings: Iterable[Mapping[str, Any]]) -> list[str]:
    # Values may be lists, which no set can hold. Two are enough to show that a key varies.
    values_by_key: dict[str, list[Any]] = {}
    for settings in all_settings:
        for key, value in settings.items():
            values = values_by_key.setdefault(key, [])
            if len(values) < 2 and value not in values:
                values.append(value)
    return [key for key, values in values_by_key.items() if len(values) > 1]
