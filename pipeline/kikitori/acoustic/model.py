"""What a decoder needs of an acoustic model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from kikitori.acoustic.topology import Topology
from kikitori.storage.cache import Arrays
from kikitori.types import Floats, Seconds

PRESETS = ("fast", "default", "accurate")


@dataclass(frozen=True, slots=True)
class FrameScores:
    """The log10 scores of a recording, in chunks of frames by columns, which may be computed as they are read."""

    chunks: Iterable[Floats]
    span: Callable[[int, int], tuple[Seconds, Seconds]]
    """When, in the recording, the frames from the first up to the second start and end."""
    judge: Callable[[Sequence[str]], Floats] | None = None
    """A second opinion: the log10 probability of each of some texts, given the recording."""

    def materialized(self) -> "FrameScores":
        """The same, computed once, to be searched several times."""
        return replace(self, chunks=list(self.chunks))


class AcousticModel(Protocol):
    @property
    def sample_rate(self) -> int: ...

    @property
    def frame_duration(self) -> Seconds: ...

    @property
    def topology(self) -> Topology: ...

    @property
    def rejection_threshold(self) -> float:
        """How much worse than free syllables, in log10, a sentence of a grammar may fit and still be believed."""

    def search_settings(self, preset: str) -> Mapping[str, float]:
        """The weights and beams that suit the scale of this model's scores, for one of `PRESETS`."""

    def analyse(self, samples: Floats) -> Arrays:
        """As much of the work on an utterance as is worth storing."""

    def scores_of(self, analysis: Arrays) -> FrameScores: ...

    def score(self, samples: Floats) -> FrameScores:
        """Both of those steps."""
