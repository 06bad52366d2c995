"""The interfaces of a decoder and of a decode session, which the native search and Julius share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

from kikitori.acoustic.model import FrameScores
from kikitori.decoder.lattice import Lattice
from kikitori.decoder.speech import Speech
from kikitori.errors import KikitoriError
from kikitori.transcript.hypothesis import Hypothesis, Word
from kikitori.types import Floats


class DecodeSession(Protocol):
    """Decodes one utterance while its audio arrives. It serves one thread. Times count from the utterance's start."""

    def accept_waveform(self, samples: Floats) -> None:
        """Take the next samples, at the acoustic model's rate."""

    def partial(self) -> tuple[Word, ...] | None:
        """Return the spoken words so far, or None if there is nothing new to say yet."""

    def fix_prefix(self, words: Sequence[Word]) -> None:
        """Take these as the words of the audio so far, so that later partial results begin with them."""

    def result(self, nbest: int) -> tuple[list[Hypothesis], Speech]:
        """Return the hypotheses if the utterance ends here, and what rescorers need. More audio may still follow.

        They do not depend on which partial results were asked for.
        """


class Decoder(ABC):
    """The first pass: audio in, hypotheses out. Safe to share between threads."""

    lm_weight: float

    @abstractmethod
    def decode(self, speech: Speech, *, nbest: int = 1) -> list[Hypothesis]:
        """Return from one to `nbest` hypotheses of a whole utterance, the best first."""

    @abstractmethod
    def start(self) -> DecodeSession:
        """Begin an utterance whose audio is still to come."""

    def lattice(self, scores: FrameScores) -> Lattice:
        """Return all the word sequences that came close to the best."""
        raise KikitoriError("only the native decoder gives lattices.", "Use that one.")

    def close(self) -> None:  # noqa: B027 (most decoders hold only memory)
        """Release any processes and files."""
