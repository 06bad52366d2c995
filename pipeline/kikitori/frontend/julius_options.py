"""Feature settings as options of Julius, and as the HTK config that its `-htkconf` names."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kikitori.errors import KikitoriError
from kikitori.frontend.htk import TICKS_IN_A_SECOND
from kikitori.frontend.settings import FeatureSettings
from kikitori.text.encoding import read_lines

# Each setting's option, its key in an HTK config, and its type.
_SETTINGS: dict[str, tuple[str, str, type]] = {
    "sample_rate": ("-smpFreq", "", int),
    "window": ("-fsize", "", int),
    "shift": ("-fshift", "", int),
    "preemphasis": ("-preemph", "PREEMCOEF", float),
    "channels": ("-fbank", "NUMCHANS", int),
    "lifter": ("-ceplif", "CEPLIFTER", int),
    "delta_window": ("-delwin", "DELTAWINDOW", int),
    "acceleration_window": ("-accwin", "ACCWINDOW", int),
    "low_hz": ("-lofreq", "LOFREQ", int),
    "high_hz": ("-hifreq", "HIFREQ", int),
    "energy_scale": ("-escale", "ESCALE", float),
    "silence_floor_db": ("-silfloor", "SILFLOOR", float),
    "use_power": ("-usepower", "USEPOWER", bool),
    "remove_dc": ("-zmeanframe", "ZMEANSOURCE", bool),
    "raw_energy": ("-rawe", "RAWENERGY", bool),
    "normalize_energy": ("-enormal", "ENORMALISE", bool),
    "normalize_variance": ("-cvn", "", bool),
}
_BY_OPTION = {option: (name, kind) for name, (option, _, kind) in _SETTINGS.items()}
FEATURE_OPTIONS = {option: int(kind is not bool) for option, _, kind in _SETTINGS.values()}
"""With how many values each takes."""
FEATURE_OPTIONS |= {f"-no{option[1:]}": 0 for option, count in FEATURE_OPTIONS.items() if not count}
_HTK_DEFAULTS = {"channels": 20, "raw_energy": True, "normalize_energy": True, "energy_scale": 0.1}


def julius_can_compute(settings: FeatureSettings) -> bool:
    return not settings.is_lpc and all(own is None or own % 1 == 0 for own in (settings.low_hz, settings.high_hz))


def to_options(settings: FeatureSettings) -> list[str]:
    """Those in which the settings differ from Julius's defaults."""
    options, usual = [], FeatureSettings()
    for name, (option, _, kind) in _SETTINGS.items():
        value = settings.bands if name == "channels" else getattr(settings, name)
        if value != getattr(usual, name):
            options += [option] if kind is bool else [option, str(kind(value))]
    return options


def read_option(option: str, rest: Iterator[str]) -> dict[str, Any] | None:
    """The setting that an option makes, with its value taken from `rest`. None if it is about something else."""
    if (positive := option.replace("-no", "-", 1)) not in _BY_OPTION:
        return None
    name, kind = _BY_OPTION[positive]
    with _number(option):
        return _setting(name, option == positive if kind is bool else kind(float(next(rest, ""))))


def read_htk_config(path: Path) -> dict[str, Any]:
    """As Julius reads one: with HTK's defaults, and without what it has no use for."""
    values, keys = dict[str, Any](_HTK_DEFAULTS), {key: (name, kind) for name, (_, key, kind) in _SETTINGS.items()}
    ticks = {"SOURCERATE": 625.0, "WINDOWSIZE": 256000.0, "TARGETRATE": 100000.0}
    for line, text in enumerate(read_lines(path), 1):
        key, _, value = (own.strip() for own in text.partition("#")[0].rpartition(":")[2].upper().partition("="))
        with _number(key, path, line):
            if key in ticks:
                ticks[key] = float(max(int(float(value)), 1))
            elif key and key in keys:
                name, kind = keys[key]
                values |= _setting(name, value.startswith("T") if kind is bool else kind(float(value)))
    period, window, shift = ticks.values()
    return values | {
        "sample_rate": int(TICKS_IN_A_SECOND / period),
        "window": int(window / period),
        "shift": int(shift / period),
    }


def _setting(name: str, value: float) -> dict[str, Any]:
    return {name: None if name.endswith("_hz") and value < 0 else value}


@contextmanager
def _number(name: str, path: Path | None = None, line: int | None = None) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError):
        raise KikitoriError(f"{name} needs a number.", "Write one after it.", path, line) from None
