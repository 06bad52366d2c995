"""The parsing of one client's commands, within limits. Nothing in them is ever taken for a path."""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from kikitori.errors import KikitoriError
from kikitori.text.encoding import decode_bytes
from kikitori.types import Seconds

MAX_LINE_BYTES = 4096
MAX_LINES = 100_000
MAX_PAYLOAD_BYTES = 4 << 20
COMMAND_TIMEOUT: Seconds = 30
SOURCE = "the client's grammar"
"""What errors give as the path of a grammar that a client sent."""
_COMMANDS_WITH_ARGUMENT_LINE = (
    "INPUTONCHANGE DELGRAM ACTIVATEGRAM DEACTIVATEGRAM CURRENTPROCESS ADDPROCESS DELPROCESS ACTIVATEPROCESS "
    "DEACTIVATEPROCESS ADDWORD"
).split()
_COMMANDS_WITH_PAYLOAD = ("CHANGEGRAM", "ADDGRAM", "ADDWORD")
# A web page can make a browser post commands to a port on loopback.
_HTTP = re.compile(rb"[A-Z]+ \S+ HTTP/\d")


class ProtocolError(Exception):
    """A breach of the protocol or of its limits, for which a client is disconnected."""


@dataclass(frozen=True, slots=True)
class Command:
    """One command from a client."""

    name: str
    argument: str = ""
    payload: bytes = b""
    """The grammar or the dictionary that follows, up to DICEND."""


class CommandReader:
    """An iterable of the commands that arrive on one connection."""

    def __init__(self, connection: socket.socket, encoding: str) -> None:
        self._connection = connection
        self._encoding = encoding
        self._buffer = bytearray()
        self._deadline: float | None = None

    def __iter__(self) -> Iterator[Command]:
        """Yield commands until the client hangs up. One that it leaves unfinished has no effect."""
        with suppress(EOFError):
            while True:
                self._deadline = None
                line = self._read_line()
                if _HTTP.match(line):
                    raise ProtocolError("it speaks HTTP")
                raw_name, _, rest = line.partition(b" ")
                name = raw_name.decode("latin-1")
                has_argument_line = name in _COMMANDS_WITH_ARGUMENT_LINE
                argument = self._read_line() if has_argument_line else rest.strip().partition(b" ")[0]
                payload = self._read_payload() if name in _COMMANDS_WITH_PAYLOAD else b""
                if name:
                    yield Command(name, self._decode_argument(argument), payload)

    def _decode_argument(self, data: bytes) -> str:
        try:
            return decode_message(data, self._encoding).strip()
        except KikitoriError:
            return "?"

    def _read_payload(self) -> bytes:
        lines: list[bytes] = []
        size = 0
        while (line := self._read_line()).strip() != b"DICEND":
            lines.append(line)
            size += len(line)
            if size > MAX_PAYLOAD_BYTES or len(lines) > MAX_LINES:
                raise ProtocolError(f"its grammar is over {MAX_LINES:,} lines or {MAX_PAYLOAD_BYTES >> 20} MB")
        return b"\n".join(lines)

    def _read_line(self) -> bytes:
        while (end := self._buffer.find(b"\n", 0, MAX_LINE_BYTES + 1)) < 0:
            if len(self._buffer) > MAX_LINE_BYTES:
                raise ProtocolError(f"a line is over {MAX_LINE_BYTES:,} bytes")
            if self._buffer:
                self._start_timeout()
            if self._deadline is not None and time.monotonic() > self._deadline:
                raise ProtocolError(f"a command was unfinished after {COMMAND_TIMEOUT:.0f} seconds")
            with suppress(TimeoutError):
                data = self._connection.recv(1 << 16)
                if not data:
                    raise EOFError
                self._buffer += data
        line = bytes(self._buffer[:end]).rstrip(b"\r")
        del self._buffer[: end + 1]
        self._start_timeout()
        return line

    def _start_timeout(self) -> None:
        self._deadline = self._deadline or time.monotonic() + COMMAND_TIMEOUT


def decode_message(data: bytes, encoding: str) -> str:
    """Decode bytes from the other side as UTF-8, or else as `encoding`, or else by detection.

    Julius passes bytes through, so the other side most likely uses the `encoding` of the dictionary.
    """
    for candidate in ("utf-8", encoding):
        with suppress(UnicodeError):
            return data.decode(candidate)
    return decode_bytes(data, SOURCE)
