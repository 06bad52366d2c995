"""What the native decoder and Julius have in common."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Generic, Protocol, TypeAlias, TypeVar, runtime_checkable

from kikitori.decoder.lattice import Lattice
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Floats, Seconds

Worker = TypeVar("Worker")
Boundaries: TypeAlias = Sequence[tuple[int, float]]
"""Where accent phrases may begin: frames of the acoustic scores, in order, each with a probability."""
SLACK: Seconds = 0.04
"""A word may start so long before its boundary."""


class Decoder(Protocol):
    """Safe to share between threads."""

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        """From one to `nbest` transcripts of one utterance, the best first. Samples are at the model's rate."""

    def close(self) -> None: ...


@runtime_checkable
class LatticeMaker(Protocol):
    def lattice(self, samples: Floats) -> Lattice: ...


class Pool(Generic[Worker]):
    """Lends each thread a worker of its own, and makes no more of them than are in use at once."""

    def __init__(self, make: Callable[[], Worker]) -> None:
        self._make = make
        self._lock = threading.Lock()
        self._all = [make()]  # now, so that a bad model is reported before any audio is read
        self._idle = self._all.copy()

    @contextmanager
    def borrow(self) -> Iterator[Worker]:
        with self._lock:
            if not self._idle:
                self._all.append(self._make())
                self._idle.append(self._all[-1])
            worker = self._idle.pop()
        try:
            yield worker
        finally:
            with self._lock:
                self._idle.append(worker)

    def __iter__(self) -> Iterator[Worker]:
        return iter(self._all.copy())
