"""Front ends by name, or from the `[features]` table of a TOML file."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from kikitori.errors import KikitoriError
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.files import PathLike
from kikitori.text.toml import read_toml

_MFCC = FeatureSettings("MFCC_0_D_A_Z", 39, low_hz=60, high_hz=7600, remove_dc=True, normalize_variance=True)
_LPC = FeatureSettings("LPCEPSTRA_0_D_A_Z", 39, remove_dc=True, normalize_variance=True)
FRONT_ENDS = {
    "mfcc": _MFCC,
    "fbank": replace(_MFCC, kind="FBANK_D_A_Z", dimensions=72),
    "lpc": _LPC,
    "lpc-mel": replace(_LPC, warp=0.42),
    "nakagawa": FeatureSettings("LPCEPSTRA_D_Z", 20, 12000, 256, 96, remove_dc=True, lpc_order=14, warp=0.37),
    "yamamoto": FeatureSettings("MFCC_E_D_Z", 26, remove_dc=True, normalize_energy=True),
    "julius": FeatureSettings(),
}


def find_front_end(name: PathLike) -> FeatureSettings:
    """Return the front end of a TOML file, or else the preset of that name."""
    if str(name) in FRONT_ENDS and not Path(name).is_file():
        return FRONT_ENDS[str(name)]
    if not Path(name).is_file():
        cure = f"Choose from {', '.join(FRONT_ENDS)}, or name a TOML file with a [features] table."
        raise KikitoriError("there is no such front end.", cure, name)
    return from_table(read_toml(Path(name)).get("features"), Path(name))


def to_table(settings: FeatureSettings) -> dict[str, Any]:
    """Return the settings as a `[features]` table."""
    return {key: value for key, value in asdict(settings).items() if value is not None}


def from_table(table: object, path: Path) -> FeatureSettings:
    """Parse the `[features]` table of the file `path`. Its `preset` names the front end that the other keys change."""
    if not isinstance(table, Mapping):
        raise KikitoriError("there is no [features] table.", 'Add one, with a line such as preset = "mfcc".', path)
    values = dict(table)
    defaults = {field.name: field.default for field in fields(FeatureSettings)}
    base = FRONT_ENDS.get(str(values.pop("preset", "julius")))
    if not base:
        raise KikitoriError("there is no such preset.", f"Choose from: {', '.join(FRONT_ENDS)}.", path)
    for key, value in values.items():
        if key not in defaults:
            raise KikitoriError(f'[features] has no key "{key}".', f"Choose from: {', '.join(defaults)}.", path)
        expected = float if defaults[key] is None else type(defaults[key])
        if type(value) is not expected and (type(value), expected) != (int, float):
            raise KikitoriError(f"{key} cannot be {value!r}.", f"Give a value of the type {expected.__name__}.", path)
    try:
        return replace(base, **values)
    except KikitoriError as error:
        raise error.at(path) from None
