"""Microphone input, through sounddevice."""

import logging
import queue
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from kikitori.audio.resample import LIVE_BLOCK
from kikitori.errors import KikitoriError
from kikitori.extras import require
from kikitori.types import Floats, Seconds

_MAX_BACKLOG: Seconds = 600
_READ_TIMEOUT: Seconds = 3
_LIST_DEVICES_HINT = "`kikitori listen --list-devices` shows those that there are."
_log = logging.getLogger(__name__)


def list_devices() -> list[tuple[int, str, int, bool]]:
    """Return the number, the name and the sample rate of each input device, and whether it is the default."""
    sounddevice = _import_sounddevice()
    return [
        (number, device["name"], round(device["default_samplerate"]), number == sounddevice.default.device[0])
        for number, device in enumerate(sounddevice.query_devices())
        if device["max_input_channels"]
    ]


class Microphone:
    """An input device, which records at its native rate once it is entered, and queues what has not been read yet."""

    def __init__(self, device: str | None = None) -> None:
        """Open `device`, which is a number or part of a name."""
        self._blocks = queue.SimpleQueue[Floats]()
        self._has_overflowed = False
        sounddevice = _import_sounddevice()
        selector = int(device) if device and device.isdecimal() else device
        with _explain_open_errors():
            self.rate = round(sounddevice.query_devices(selector, "input")["default_samplerate"])
            options = {"blocksize": round(LIVE_BLOCK * self.rate), "latency": "high", "callback": self._on_audio}
            self._stream = sounddevice.InputStream(self.rate, device=selector, channels=1, dtype="float32", **options)

    def __enter__(self) -> Self:
        with _explain_open_errors():
            self._stream.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stream.close()

    @property
    def has_backlog(self) -> bool:
        """Whether more audio is waiting to be read."""
        return not self._blocks.empty()

    def stop(self) -> list[Floats]:
        """Stop recording, and return the blocks that were still unread."""
        self._stream.stop()
        return [self._blocks.get() for _ in range(self._blocks.qsize())]

    def read(self) -> Floats:
        """Wait for the next block of mono samples, which is `LIVE_BLOCK` seconds long."""
        if self._has_overflowed:
            self._has_overflowed = False
            _log.warning("The sound system lost some audio, since the machine is too busy.")
        if self._blocks.qsize() * LIVE_BLOCK > _MAX_BACKLOG:
            cause = f"recognition is {_MAX_BACKLOG / 60:.0f} minutes behind the microphone."
            raise KikitoriError(cause, "Use --preset fast, or a faster machine.")
        try:
            return self._blocks.get(timeout=_READ_TIMEOUT)
        except queue.Empty:
            raise KikitoriError("the microphone has stopped sending sound.", "Plug it in, and start again.") from None

    def _on_audio(self, block: Floats, frames: int, time: object, status: Any) -> None:
        self._has_overflowed |= bool(status.input_overflow)
        self._blocks.put(np.nan_to_num(block[:, 0]))


def _import_sounddevice() -> Any:
    try:
        return require("sounddevice", "a microphone")
    except OSError:
        cure = "On Debian and Ubuntu: apt-get install libportaudio2"
        raise KikitoriError("a microphone needs the PortAudio library.", cure) from None


@contextmanager
def _explain_open_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, _import_sounddevice().PortAudioError) as error:
        raise KikitoriError(f"the microphone cannot be opened ({error}).", _LIST_DEVICES_HINT) from None
