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
_TIED_MIXTURE = -1  # in the place of a mixture's size
# The letters that the header of version 2 may hold.
_HAS_ANALYSIS_SETTINGS = "P"
_HAS_INVERSE_VARIANCES = "V"
_HAS_MIXTURE_TABLE = "M"


class _BigEndianReader:
    """A position in a file's bytes, which each read advances. Layouts are those of `struct`."""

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
        """Read a string that ends with a zero byte."""
        start = self._position
        end = self._data.index(0, start)
        self._position = end + 1
        return self._data[start:end].decode("latin-1")

    def table(self) -> Iterator[str]:
        """Yield the names of a table's rows. The caller reads the rest of each row before it asks for the next."""
        return (self.name() for _ in range(self.value("I")))


def parse_binhmm(data: bytes, features: FeatureSettings | None = None) -> HmmSet:
    """Parse the bytes of a `binhmm` file. `features` override whatever its header says."""
    try:
        with np.errstate(all="ignore"):
            return _parse(_BigEndianReader(data), features)
    except (struct.error, ValueError, IndexError):
        raise KikitoriError("the acoustic model is cut off or damaged.", "Copy or download it again.") from None


def _parse(reader: _BigEndianReader, features: FeatureSettings | None) -> HmmSet:
    flags = reader.name() if reader.name().startswith("JBINHMMV2") else ""
    analysis = _read_analysis(reader) if _HAS_ANALYSIS_SETTINGS in flags else {}
    streams, *_, dimensions, covariance, _, kind, is_tied, _ = reader.values(f"h{_MAX_STREAMS}h3hHBi")
    if streams > 1 or covariance != _DIAGONAL:
        cause = "the model has several streams or full covariances, which are not supported."
        raise KikitoriError(cause, "Use a model with one stream and diagonal covariances.")
    model = HmmSet(features or FeatureSettings(kind_of_code(kind), dimensions, **analysis))

    transitions = [_read_transitions(reader) for _ in reader.table()]
    exponent = -1 if _HAS_INVERSE_VARIANCES in flags else 1
    variances = [reader.floats(reader.value("h")) ** exponent for _ in reader.table()]
    for _ in reader.table():
        mean = reader.floats(reader.value("h"))
        variance_id, _gconst = reader.values("If")
        model.gaussians.append(Gaussian(mean, variances[variance_id]))
    codebooks = [reader.values(f"{reader.value('i')}I") for _ in reader.table()] if is_tied else []

    def read_mixture() -> Mixture:
        size = reader.value("h")
        gaussians = np.array(codebooks[reader.value("I")] if size == _TIED_MIXTURE else reader.values(f"{size}I"))
        weights = np.exp(reader.floats(len(gaussians)))
        exists = gaussians < len(model.gaussians)  # training drops some
        return Mixture(tuple(gaussians[exists].tolist()), weights[exists])

    if _HAS_MIXTURE_TABLE in flags:
        mixtures = []
        for _ in reader.table():
            reader.value("h")  # the stream
            mixtures.append(read_mixture())
        model.states = [mixtures[reader.value("I")] for _ in reader.table()]
    else:
        model.states = [read_mixture() for _ in reader.table()]
    for name in reader.table():
        state_count = reader.value("h")
        _entry, *states, _exit, matrix_id = reader.values(f"{state_count + 1}I")
        model.hmms[name] = Hmm(tuple(states), transitions[matrix_id])
    return model


def _read_transitions(reader: _BigEndianReader) -> Floats:
    size = reader.value("h")
    return 10 ** reader.floats(size * size).reshape(size, size)


def _read_analysis(reader: _BigEndianReader) -> dict[str, Any]:
    """Read the front end's settings, as keywords of `FeatureSettings`."""
    version, period, rate, window, shift = reader.values("h4i")
    if period == window == 0:  # old 64-bit builds wrote the first two as longs
        rate = shift
        window, shift = reader.values("2i")
    names = "preemphasis lifter channels delta_window acceleration_window silence_floor_db energy_scale".split()
    analysis = dict(zip(names, reader.values("f4i2f"), strict=True))
    high_hz, low_hz, normalize_energy, raw_energy = reader.values("4i2f" if version == 1 else "4i")[:4]
    return analysis | {
        "sample_rate": rate,
        "window": window,
        "shift": shift,
        "high_hz": high_hz if high_hz >= 0 else None,
        "low_hz": low_hz if low_hz >= 0 else None,
        "normalize_energy": normalize_energy > 0,
        "raw_energy": raw_energy > 0,
        "remove_dc": reader.value("i") > 0,
        "use_power": version >= 3 and reader.value("i") > 0,
    }
