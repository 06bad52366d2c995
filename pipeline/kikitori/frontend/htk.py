"""HTK's numbers for kinds of features, and its files of them."""

import struct

from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

_BASES = ("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC", "MFCC", "FBANK", "MELSPEC", "USER")
_QUALIFIER_BITS = {"E": 0x40, "0": 0x2000, "N": 0x80, "D": 0x100, "A": 0x200, "Z": 0x800}
TICKS_IN_A_SECOND = 10**7


def kind_of_code(code: int) -> str:
    return "_".join([_BASES[code & 0x3F], *(name for name, bit in _QUALIFIER_BITS.items() if code & bit)])


def to_htk(features: Floats, settings: FeatureSettings) -> bytes:
    code = _BASES.index(settings.base) + sum(bit for name, bit in _QUALIFIER_BITS.items() if settings.has(name))
    period = round(settings.shift / settings.sample_rate * TICKS_IN_A_SECOND)
    return struct.pack(">IIHH", len(features), period, 4 * settings.dimensions, code) + features.astype(">f4").tobytes()
