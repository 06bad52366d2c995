"""Feature settings as options of Julius, and as the HTK config that its `-htkconf` names."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kikitori.errors import KikitoriError
from kikitori.frontend.htk import TICKS_PER_SECOND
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
"""The number of values that each option takes."""
FEATURE_OPTIONS |= {f"-no{option[1:]}": 0 for option, count in FEATURE_OPTIONS.items() if not count}
_HTK_DEFAULTS = {"channels": 20, "raw_energy": True, "normalize_energy": True, "energy_scale": 0.1}


def julius_can_compute(settings: FeatureSettings) -> bool:
    """Tell whether Julius has this front end. It lacks LPC, and takes band edges only in whole hertz."""
    return not settings.is_lpc and all(edge is None or edge % 1 == 0 for edge in (settings.low_hz, settings.high_hz))


def to_options(settings: FeatureSettings) -> list[str]:
    """Return Julius's options for the settings that differ from its defaults."""
    options = []
    defaults = FeatureSettings()
    for name, (option, _, kind) in _SETTINGS.items():
        value = settings.bands if name == "channels" else getattr(settings, name)
        if value != getattr(defaults, name):
            options += [option] if kind is bool else [option, str(kind(value))]
    return options


def read_option(option: str, rest: Iterator[str]) -> dict[str, Any] | None:
    """Return the setting that an option makes, taking its value from `rest`, or None if it is no feature option."""
    positive = option.replace("-no", "-", 1)
    if positive not in _BY_OPTION:
        return None
    name, kind = _BY_OPTION[positive]
    with _explain_bad_number(option):
        value = (option == positive) if kind is bool else kind(float(next(rest, "")))
        return _setting(name, value)


def read_htk_config(path: Path) -> dict[str, Any]:
    """Read settings from an HTK config as Julius does: with HTK's defaults, and ignoring keys that it does not use."""
    settings = dict[str, Any](_HTK_DEFAULTS)
    by_key = {key: (name, kind) for name, (_, key, kind) in _SETTINGS.items() if key}
    ticks = {"SOURCERATE": 625.0, "WINDOWSIZE": 256000.0, "TARGETRATE": 100000.0}
    for line, text in enumerate(read_lines(path), 1):
        assignment = text.partition("#")[0].rpartition(":")[2]  # without a comment, or a module such as "HPARM:"
        key, _, value = map(str.strip, assignment.upper().partition("="))
        with _explain_bad_number(key, path, line):
            if key in ticks:
                ticks[key] = float(max(int(float(value)), 1))
            elif key in by_key:
                name, kind = by_key[key]
                settings |= _setting(name, value.startswith("T") if kind is bool else kind(float(value)))
    period, window, shift = ticks.values()
    return settings | {
        "sample_rate": int(TICKS_PER_SECOND / period),
        "window": int(window / period),
        "shift": int(shift / period),
    }


def _setting(name: str, value: float) -> dict[str, Any]:
    """Return one setting as a dictionary. A negative band edge means that there is none."""
    return {name: None if name.endswith("_hz") and value < 0 else value}


@contextmanager
def _explain_bad_number(name: str, path: Path | None = None, line: int | None = None) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError):
        raise KikitoriError(f"{name} needs a number.", "Write one after it.", path, line) from None
