"""Reading one client's commands, within limits. Nothing in them is ever taken for a path."""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from kikitori.errors import KikitoriError
from kikitori.text.encoding import decode_bytes
from kikitori.types import Seconds

LONGEST_LINE, MAX_LINES, MAX_BYTES = 4096, 100_000, 4 << 20
PATIENCE: Seconds = 30
SOURCE = "the client's grammar"
_TAKE_A_LINE = (
    "INPUTONCHANGE DELGRAM ACTIVATEGRAM DEACTIVATEGRAM CURRENTPROCESS ADDPROCESS DELPROCESS ACTIVATEPROCESS "
    "DEACTIVATEPROCESS ADDWORD"
).split()
_TAKE_ENTRIES = ("CHANGEGRAM", "ADDGRAM", "ADDWORD")
# A web page can make a browser post commands to a port on loopback.
_HTTP = re.compile(rb"[A-Z]+ \S+ HTTP/\d")


class MisbehaviourError(Exception):
    """Why a client is cut off."""


@dataclass(frozen=True, slots=True)
class Command:
    name: str
    argument: str = ""
    payload: bytes = b""
    """All up to DICEND."""


class CommandReader:
    def __init__(self, connection: socket.socket, encoding: str) -> None:
        self._connection, self._encoding, self._unread = connection, encoding, bytearray()
        self._deadline: float | None = None

    def __iter__(self) -> Iterator[Command]:
        """Until the client hangs up. A command that it leaves unfinished has no effect."""
        with suppress(EOFError):
            while True:
                self._deadline = None
                if _HTTP.match(line := self._line()):
                    raise MisbehaviourError("it speaks HTTP")
                name, _, argument = line.partition(b" ")
                known = name.decode("latin-1")
                argument = self._line() if known in _TAKE_A_LINE else argument.strip().partition(b" ")[0]
                payload = self._entries() if known in _TAKE_ENTRIES else b""
                if known:
                    yield Command(known, self._name(argument), payload)

    def _name(self, data: bytes) -> str:
        try:
            return decode_sent(data, self._encoding).strip()
        except KikitoriError:
            return "?"

    def _entries(self) -> bytes:
        lines, size = list[bytes](), 0
        while (line := self._line()).strip() != b"DICEND":
            lines.append(line)
            if (size := size + len(line)) > MAX_BYTES or len(lines) > MAX_LINES:
                raise MisbehaviourError(f"its grammar is over {MAX_LINES:,} lines or {MAX_BYTES >> 20} MB")
        return b"\n".join(lines)

    def _line(self) -> bytes:
        while (end := self._unread.find(b"\n", 0, LONGEST_LINE + 1)) < 0:
            if len(self._unread) > LONGEST_LINE:
                raise MisbehaviourError(f"a line is over {LONGEST_LINE:,} bytes")
            if self._unread:
                self._start_the_clock()
            if self._deadline is not None and time.monotonic() > self._deadline:
                raise MisbehaviourError(f"a command was unfinished after {PATIENCE:.0f} seconds")
            with suppress(TimeoutError):
                if not (data := self._connection.recv(1 << 16)):
                    raise EOFError
                self._unread += data
        line = bytes(self._unread[:end]).rstrip(b"\r")
        del self._unread[: end + 1]
        self._start_the_clock()
        return line

    def _start_the_clock(self) -> None:
        self._deadline = self._deadline or time.monotonic() + PATIENCE


def decode_sent(data: bytes, encoding: str) -> str:
    """Julius passes bytes through, so the other side most likely uses the `encoding` of the dictionary."""
    for own in ("utf-8", encoding):
        with suppress(UnicodeError):
            return data.decode(own)
    return decode_bytes(data, SOURCE)
