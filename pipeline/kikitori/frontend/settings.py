"""What an HTK-format model expects of its features."""

from dataclasses import dataclass

from kikitori.arrays import Seconds
from kikitori.errors import KikitoriError

_BASES = ("MFCC", "FBANK", "MELSPEC")


@dataclass(frozen=True, slots=True)
class FeatureSettings:
    """The defaults are Julius's, which its models rely on where their header is silent. Lengths are in samples."""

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

    def __post_init__(self) -> None:
        if self.base not in _BASES or not set(self.kind.split("_")[1:]) <= set("E0NDAZCK"):
            cure = f"Use a model of {', '.join(_BASES)} features, with any of the qualifiers E, 0, N, D, A and Z."
            raise KikitoriError(f"the model's features are {self.kind}, which cannot be computed.", cure)
        sizes = (self.sample_rate, self.window, self.shift, self.channels, self.delta_window, self.acceleration_window)
        is_whole = (self.dimensions + self.has("N")) % self._blocks == 0 and self.coefficients > 0
        if not is_whole or not all(0 < size < 1_000_000 for size in sizes):
            cause = f"the settings of the model's {self.dimensions}-dimensional {self.kind} features are impossible."
            raise KikitoriError(cause, "The header is damaged: copy the model again.")

    @property
    def base(self) -> str:
        return self.kind.split("_")[0]

    def has(self, qualifier: str) -> bool:
        return qualifier in self.kind.split("_")[1:]

    @property
    def _blocks(self) -> int:
        return 1 + self.has("D") + self.has("A")

    @property
    def coefficients(self) -> int:
        """How many cepstra or filterbank channels there are, without the energy and the zeroth cepstrum."""
        return (self.dimensions + self.has("N")) // self._blocks - self.has("E") - self.has("0")

    def frame_start(self, frame: int) -> Seconds:
        """A frame stands for one shift in the middle of its window."""
        return (frame * self.shift + (self.window - self.shift) / 2) / self.sample_rate
