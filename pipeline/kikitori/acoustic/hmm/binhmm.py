"""Julius's binary HMM format: big-endian tables, each of which refers to earlier ones by index."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from kikitori.acoustic.hmm.hmm_set import Gaussian, Hmm, HmmSet, Mixture
from kikitori.errors import KikitoriError
from kikitori.frontend.htk import kind_of_code
from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

SIGNATURE = b"JBINHMM"
_MAX_STREAMS = 50
_DIAGONAL = 0
_TIED = -1


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def values(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(">" + layout, self._data, self._position)
        self._position += struct.calcsize(">" + layout)
        return values

    def value(self, layout: str) -> Any:
        return self.values(layout)[0]

    def floats(self, count: int) -> Floats:
        if count < 0:
            raise ValueError(count)
        values = np.frombuffer(self._data, ">f4", count, self._position)
        self._position += values.nbytes
        return values.astype(np.float64)

    def name(self) -> str:
        start, self._position = self._position, self._data.index(0, self._position) + 1
        return self._data[start : self._position - 1].decode("latin-1")

    def table(self) -> Iterator[str]:
        """The names of a table's rows. The caller reads the rest of each row before it asks for the next."""
        return (self.name() for _ in range(self.value("I")))


def parse_binhmm(data: bytes, features: FeatureSettings | None = None) -> HmmSet:
    try:
        with np.errstate(all="ignore"):
            return _parse(_Cursor(data), features)
    except (struct.error, ValueError, IndexError):
        raise KikitoriError("the acoustic model is cut off or damaged.", "Copy or download it again.") from None


def _parse(cursor: _Cursor, features: FeatureSettings | None) -> HmmSet:
    flags = cursor.name() if cursor.name().startswith("JBINHMMV2") else ""
    analysis = _read_analysis(cursor) if "P" in flags else {}
    streams, *_, dimensions, covariance, _, kind, is_tied, _ = cursor.values(f"h{_MAX_STREAMS}h3hHBi")
    if streams > 1 or covariance != _DIAGONAL:
        cause = "the model has several streams or full covariances, which are not supported."
        raise KikitoriError(cause, "Use a model with one stream and diagonal covariances.")
    model = HmmSet(features or FeatureSettings(kind_of_code(kind), dimensions, **analysis))

    transitions = [_read_transitions(cursor) for _ in cursor.table()]
    variances = [cursor.floats(cursor.value("h")) ** (-1 if "V" in flags else 1) for _ in cursor.table()]
    for _ in cursor.table():
        mean = cursor.floats(cursor.value("h"))
        model.gaussians.append(Gaussian(mean, variances[cursor.values("If")[0]]))
    codebooks = [cursor.values(f"{cursor.value('i')}I") for _ in cursor.table()] if is_tied else []

    def read_mixture() -> Mixture:
        size = cursor.value("h")
        gaussians = np.array(codebooks[cursor.value("I")] if size == _TIED else cursor.values(f"{size}I"))
        exists = gaussians < len(model.gaussians)  # training drops some
        return Mixture(tuple(gaussians[exists].tolist()), np.exp(cursor.floats(len(gaussians)))[exists])

    if "M" in flags:
        mixtures = [(cursor.value("h"), read_mixture())[1] for _ in cursor.table()]
        model.states = [mixtures[cursor.value("I")] for _ in cursor.table()]
    else:
        model.states = [read_mixture() for _ in cursor.table()]
    for name in cursor.table():
        _, *states, _, matrix = cursor.values(f"{cursor.value('h') + 1}I")
        model.hmms[name] = Hmm(tuple(states), transitions[matrix])
    return model


def _read_transitions(cursor: _Cursor) -> Floats:
    size = cursor.value("h")
    return 10 ** cursor.floats(size * size).reshape(size, size)


def _read_analysis(cursor: _Cursor) -> dict[str, Any]:
    version, period, rate, window, shift = cursor.values("h4i")
    if period == window == 0:  # old 64-bit builds wrote the first two as longs
        rate, (window, shift) = shift, cursor.values("2i")
    names = "preemphasis lifter channels delta_window acceleration_window silence_floor_db energy_scale".split()
    analysis = dict(zip(names, cursor.values("f4i2f"), strict=True))
    high, low, normalize_energy, raw_energy = cursor.values("4i2f" if version == 1 else "4i")[:4]
    return analysis | {
        "sample_rate": rate,
        "window": window,
        "shift": shift,
        "high_hz": high if high >= 0 else None,
        "low_hz": low if low >= 0 else None,
        "normalize_energy": normalize_energy > 0,
        "raw_energy": raw_energy > 0,
        "remove_dc": cursor.value("i") > 0,
        "use_power": version >= 3 and cursor.value("i") > 0,
    }
