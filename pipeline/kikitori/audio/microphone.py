"""A microphone, through sounddevice."""

import logging
import queue
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.extras import require
from kikitori.types import Floats, Seconds
from kikitori.vad.endpoints import STEP

_MAX_BEHIND: Seconds = 600
_PATIENCE: Seconds = 3
_SEE_THE_LIST = "`kikitori listen --list-devices` shows those that there are."
_log = logging.getLogger(__name__)


def list_devices() -> list[tuple[int, str, int, bool]]:
    """The number, the name and the rate of each that records, and whether it is the default."""
    sounddevice = _sounddevice()
    return [
        (number, own["name"], round(own["default_samplerate"]), number == sounddevice.default.device[0])
        for number, own in enumerate(sounddevice.query_devices())
        if own["max_input_channels"]
    ]


class Microphone:
    """It records at its own rate from when it is entered, and keeps what has not been read yet."""

    def __init__(self, device: str | None = None) -> None:
        """`device` is a number or part of a name."""
        self._blocks = queue.SimpleQueue[Floats]()
        self._has_gap = False
        sounddevice, chosen = _sounddevice(), int(device) if device and device.isdecimal() else device
        with _explained():
            self.rate = round(sounddevice.query_devices(chosen, "input")["default_samplerate"])
            options = {"blocksize": round(STEP * self.rate), "latency": "high", "callback": self._keep}
            self._stream = sounddevice.InputStream(self.rate, device=chosen, channels=1, dtype="float32", **options)

    def __enter__(self) -> Self:
        with _explained():
            self._stream.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stream.close()

    @property
    def is_ahead(self) -> bool:
        """Whether more is waiting to be read."""
        return not self._blocks.empty()

    def stop(self) -> list[Floats]:
        """All that was still unread."""
        self._stream.stop()
        return [self._blocks.get() for _ in range(self._blocks.qsize())]

    def read(self) -> Floats:
        if self._has_gap:
            self._has_gap = False
            _log.warning("The sound system lost some audio, since the machine is too busy.")
        if self._blocks.qsize() * STEP > _MAX_BEHIND:
            cause = f"recognition is {_MAX_BEHIND / 60:.0f} minutes behind the microphone."
            raise KikitoriError(cause, "Use --preset fast, or a faster machine.")
        try:
            return self._blocks.get(timeout=_PATIENCE)
        except queue.Empty:
            raise KikitoriError("the microphone has stopped sending sound.", "Plug it in, and start again.") from None

    def _keep(self, block: Floats, frames: int, time: object, status: Any) -> None:
        self._has_gap |= bool(status.input_overflow)
        self._blocks.put(np.nan_to_num(block[:, 0]))


def _sounddevice() -> Any:
    try:
        return require("sounddevice", "a microphone")
    except OSError:
        cure = "On Debian and Ubuntu: apt-get install libportaudio2"
        raise KikitoriError("a microphone needs the PortAudio library.", cure) from None


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (ValueError, _sounddevice().PortAudioError) as error:
        raise KikitoriError(f"the microphone cannot be opened ({error}).", _SEE_THE_LIST) from None
