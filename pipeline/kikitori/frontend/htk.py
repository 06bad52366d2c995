"""HTK's parameter kind codes, and its feature file format."""

import struct

from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

_BASES = ("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC", "MFCC", "FBANK", "MELSPEC", "USER")
_BASE_MASK = 0x3F
_QUALIFIER_BITS = {"E": 0x40, "0": 0x2000, "N": 0x80, "D": 0x100, "A": 0x200, "Z": 0x800}
TICKS_PER_SECOND = 10**7


def kind_of_code(code: int) -> str:
    """Return the name of a parameter kind code, such as "MFCC_E_D"."""
    qualifiers = [name for name, bit in _QUALIFIER_BITS.items() if code & bit]
    return "_".join([_BASES[code & _BASE_MASK], *qualifiers])


def to_htk(features: Floats, settings: FeatureSettings) -> bytes:
    """Return the bytes of an HTK feature file, for features of shape (frames, dimensions)."""
    code = _BASES.index(settings.base) + sum(bit for name, bit in _QUALIFIER_BITS.items() if settings.has(name))
    period = round(settings.shift / settings.sample_rate * TICKS_PER_SECOND)
    header = struct.pack(">IIHH", len(features), period, 4 * settings.dimensions, code)
    return header + features.astype(">f4").tobytes()
