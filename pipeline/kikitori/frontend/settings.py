"""The front-end settings of an HTK-format model."""

from dataclasses import dataclass

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.types import Floats, Seconds

_BASES = ("MFCC", "FBANK", "MELSPEC", "LPCEPSTRA")
_MAX_COEFFICIENTS = 1024


@dataclass(frozen=True, slots=True)
class FeatureSettings:
    """The parameters of a front end, with lengths in samples.

    The defaults are Julius's, which its models rely on where their header is silent.
    """

    kind: str = "MFCC_E_N_D_Z"
    """HTK's name: E energy, 0 the zeroth cepstrum, N without the static energy, D deltas, A theirs, Z zero mean."""
    dimensions: int = 25
    sample_rate: int = 16000
    window: int = 400
    shift: int = 160
    preemphasis: float = 0.97
    channels: int = 24
    lifter: int = 22
    delta_window: int = 2
    acceleration_window: int = 2
    low_hz: float | None = None
    high_hz: float | None = None
    use_power: bool = False
    remove_dc: bool = False
    raw_energy: bool = False
    normalize_energy: bool = False
    energy_scale: float = 1.0
    silence_floor_db: float = 50.0
    normalize_variance: bool = False
    """Whether every dimension is scaled to unit variance over the utterance."""
    lpc_order: int = 16
    warp: float = 0.0
    """The all-pass constant that makes an LPC cepstrum a mel-cepstrum. 0.42 suits 16 kHz."""

    def __post_init__(self) -> None:
        if self.base not in _BASES or not set(self.kind.split("_")[1:]) <= set("E0NDAZCK"):
            cure = f"Use a model of {', '.join(_BASES)} features, with any of the qualifiers E, 0, N, D, A and Z."
            raise KikitoriError(f"the model's features are {self.kind}, which cannot be computed.", cure)
        for name, is_valid in self._checks().items():
            if not is_valid:
                cause = f"the {name} of these {self.dimensions}-dimensional {self.kind} features is impossible."
                raise KikitoriError(cause, "Mend the settings, or copy the model again.")

    def _checks(self) -> dict[str, bool]:
        has_equal_blocks = (self.dimensions + self.has("N")) % self._block_count == 0
        low, high = self.low_hz or 0, self.high_hz or self.sample_rate / 2
        numbers = (self.preemphasis, self.energy_scale, self.silence_floor_db)
        return {
            "kind": self.has("D") or not (self.has("A") or self.has("N")),
            "size": has_equal_blocks and 0 < self.coefficients <= _MAX_COEFFICIENTS,
            "sample rate": 0 < self.sample_rate < 1_000_000,
            "window or shift": 0 < self.window <= 1 << 16 and 0 < self.shift <= 1 << 16,
            "number of channels": 0 < self.channels <= _MAX_COEFFICIENTS,
            "window of the deltas": 0 < self.delta_window < 100 and 0 < self.acceleration_window < 100,
            "band": 0 <= low < high < 1e6,
            "pre-emphasis or energy scale": all(abs(number) < 1e3 for number in numbers),
            "LPC order": not self.is_lpc or 0 < self.lpc_order < min(self.window, 100),
            "warp": abs(self.warp) <= 0.8 and (self.is_lpc or not self.warp),
        }

    @property
    def base(self) -> str:
        """The kind without its qualifiers, such as "MFCC"."""
        return self.kind.split("_")[0]

    @property
    def is_lpc(self) -> bool:
        return self.base == "LPCEPSTRA"

    def has(self, qualifier: str) -> bool:
        """Tell whether the kind has a qualifier, such as "D"."""
        return qualifier in self.kind.split("_")[1:]

    @property
    def _block_count(self) -> int:
        """The number of blocks in a vector: the static features, and any deltas and accelerations."""
        return 1 + self.has("D") + self.has("A")

    @property
    def coefficients(self) -> int:
        """The number of cepstra or filterbank channels, without the energy and the zeroth cepstrum."""
        return (self.dimensions + self.has("N")) // self._block_count - self.has("E") - self.has("0")

    @property
    def bands(self) -> int:
        """The number of filters in the mel filterbank."""
        return self.channels if self.base == "MFCC" else self.coefficients

    def lifter_weights(self) -> Floats:
        """Return HTK's sinusoidal lifter, a weight for each coefficient from 1."""
        orders = np.arange(1, self.coefficients + 1)
        return 1 + max(self.lifter, 0) / 2 * np.sin(np.pi * orders / max(self.lifter, 1))

    def frame_start(self, frame: int) -> Seconds:
        """Return the time at which a frame starts. It stands for one shift in the middle of its window."""
        return (frame * self.shift + (self.window - self.shift) / 2) / self.sample_rate
