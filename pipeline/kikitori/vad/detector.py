"""The interface of a voice activity detector (VAD)."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from kikitori.types import Floats, Seconds


class VoiceDetector(Protocol):
    """A VAD for one recording or stream. It keeps state from one call to the next, so it serves one thread."""

    @property
    def frame_size(self) -> int:
        """The number of samples that get one probability."""

    @property
    def hangover(self) -> Seconds:
        """How much shorter a pause seems to this detector than it is."""

    def probabilities(self, frames: Floats) -> Floats:
        """Return the probability of speech in each of the next frames, given as an array of frames by samples.

        A stream gives a frame at a time. A file gives many seconds, and the detector may look ahead within them.
        """


VoiceDetectorFactory: TypeAlias = Callable[[int], VoiceDetector]
"""Makes a fresh detector for audio at a sample rate in Hz."""
