"""A client of the module protocol, for `kikitori serve` and for Julius."""

import math
import socket
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self

from kikitori.errors import KikitoriError
from kikitori.events import Event, Grammar, GrammarList, parse
from kikitori.julius.server.commands import decode_message
from kikitori.storage.files import PathLike
from kikitori.types import Seconds

_MAX_MESSAGE_BYTES = 16 << 20
# Julius overlooks a command that came in one packet with the one before, until more arrives.
_NUDGE_AFTER: Seconds = 0.1


class ModuleClient:
    """A connection to a module server, which is `kikitori serve` or Julius. It is for one thread at a time.

    `host` and `port` are the server's address. Japanese is read in any encoding, and is sent in `encoding`, which
    should be that of Julius's dictionary. A request waits `timeout` seconds for its answer, and keeps the events that
    precede it.

    >>> with ModuleClient() as client:  # doctest: +SKIP
    ...     for event in client:
    ...         if isinstance(event, kikitori.events.Recognition):
    ...             print(event.text)
    """

    def __init__(
        self, host: str = "127.0.0.1", port: int = 10500, *, encoding: str = "utf-8", timeout: Seconds = 10
    ) -> None:
        self._address = f"{host}:{port}"
        self._encoding = encoding
        self._timeout = timeout
        try:
            self._socket = socket.create_connection((host, port), timeout)
        except (OSError, OverflowError) as error:
            cure = "Start `kikitori serve`, or Julius with -module."
            raise KikitoriError(f"the server cannot be reached ({error}).", cure, self._address) from None
        self._buffer = b"\n"  # it always starts with the line break that precedes the next message
        self._events = deque[Event]()
        self._nudge_at = math.inf
        self.is_connected = True

    def receive(self, timeout: Seconds | None = None) -> Event | None:
        """Return the next event, or None if none comes in `timeout` seconds or the server has gone."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while not self._events and self._read(deadline):
            pass
        return self._events.popleft() if self._events else None

    def events(self, timeout: Seconds | None = None) -> Iterator[Event]:
        """Yield events until the server goes, or is silent for `timeout` seconds."""
        while event := self.receive(timeout):
            yield event

    def __iter__(self) -> Iterator[Event]:
        return self.events()

    def send(self, *lines: str) -> None:
        """Send any command, with the lines that follow it."""
        if any("\n" in line or "\r" in line for line in lines):
            raise KikitoriError("a name or a line of a command holds a line break.", "Remove it.")
        try:
            self._socket.settimeout(self._timeout)
            self._socket.sendall("".join(f"{line}\n" for line in lines).encode(self._encoding))
        except UnicodeEncodeError as error:
            cause = f'"{error.object[error.start]}" cannot be written in {self._encoding}.'
            raise KikitoriError(cause, "Replace it, or use UTF-8 on both sides.") from None
        except OSError as error:
            raise KikitoriError(f"the server has gone ({error}).", "Connect again.", self._address) from None
        self._nudge_at = time.monotonic() + _NUDGE_AFTER

    def is_active(self) -> bool:
        """Ask whether the server is listening, and not paused."""
        return self._request(["STATUS"], lambda event: event.tag == "SYSINFO").attributes.get("PROCESS") == "ACTIVE"

    def pause(self, *, at_once: bool = False) -> None:
        """Pause recognition after the utterance under way, or drop that utterance and pause `at_once`."""
        self.send("TERMINATE" if at_once else "PAUSE")

    def resume(self) -> None:
        """Resume recognition after a pause."""
        self.send("RESUME")

    def grammars(self) -> tuple[Grammar, ...]:
        """Ask for the grammars that the server holds."""
        answer = self._request(["GRAMINFO"], lambda event: event.tag == "GRAMINFO")
        return answer.grammars if isinstance(answer, GrammarList) else ()

    def change_grammar(self, source: PathLike, name: str = "") -> int:
        """Replace all grammars by `source`, a file of any kind that `--lm` takes, and return its id.

        Its `name` is by default that of the file.
        """
        return self._send_grammar("CHANGEGRAM", Path(source), name)

    def add_grammar(self, source: PathLike, name: str = "") -> int:
        """Add a grammar beside the others, and return its id. The arguments are those of `change_grammar`."""
        return self._send_grammar("ADDGRAM", Path(source), name)

    def delete_grammar(self, grammar: int | str) -> None:
        """Delete a grammar, given its id or its name."""
        self.send("DELGRAM", str(grammar))

    def activate_grammar(self, grammar: int | str) -> None:
        """Switch a grammar on, given its id or its name."""
        self.send("ACTIVATEGRAM", str(grammar))

    def deactivate_grammar(self, grammar: int | str) -> None:
        """Switch a grammar off, given its id or its name."""
        self.send("DEACTIVATEGRAM", str(grammar))

    def add_words(self, grammar: int, lines: Iterable[str]) -> None:
        """Add dictionary lines, such as "0 [柿] k a k i", to the grammar with this id."""
        command = ["ADDWORD", str(grammar), *lines, "DICEND"]
        self._request(command, lambda event: event.attributes.get("INFO") == "ADDEDWORD")

    def close(self) -> None:
        """Close the connection."""
        self.is_connected = False
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _send_grammar(self, command: str, source: Path, name: str) -> int:
        from kikitori.julius.grammar import JuliusGrammar  # which brings SciPy

        grammar = JuliusGrammar.read(source)
        lines = [f"{command} {'_'.join((name or grammar.name).split())}", *grammar.to_lines(), "DICEND"]
        answer = self._request(lines, lambda event: event.tag == "GRAMINFO")
        return max(listed.id for listed in answer.grammars) if isinstance(answer, GrammarList) else -1

    def _request(self, lines: list[str], is_answer: Callable[[Event], bool]) -> Event:
        """Send a command and return its answer. All other events stay queued."""
        index = len(self._events)
        deadline = time.monotonic() + self._timeout
        self.send(*lines)
        while index < len(self._events) or self._read(deadline):
            while index < len(self._events):
                event = self._events[index]
                reason = event.attributes.get("REASON", "")
                is_refusal = event.attributes.get("STATUS") == "ERROR" and lines != ["STATUS"]
                if is_refusal and "not found" not in reason:
                    del self._events[index]
                    raise KikitoriError(f"{lines[0]} was refused: {reason}.", "See the server's log.", self._address)
                if is_answer(event):
                    del self._events[index]
                    return event
                index += 1
        cause = f"{lines[0]} got no answer in {self._timeout:g} seconds." if self.is_connected else "it has gone."
        raise KikitoriError(cause, "Check the server. Julius answers only once its audio is connected.", self._address)

    def _read(self, deadline: float) -> bool:
        """Receive once, and queue any whole messages. Return whether to go on waiting."""
        if not self.is_connected:
            return False
        if time.monotonic() >= self._nudge_at:
            self._nudge_at = math.inf
            with suppress(OSError):
                self._socket.send(b"\n")
        wait = min(deadline, self._nudge_at) - time.monotonic()
        try:
            self._socket.settimeout(None if wait == math.inf else max(wait, 1e-3))
            data = self._socket.recv(1 << 16)
        except TimeoutError:
            return time.monotonic() < deadline
        except OSError:
            data = b""
        self._buffer += data
        queued_before = len(self._events)
        if not data or len(self._buffer) > _MAX_MESSAGE_BYTES:
            self.close()
        # Only whole messages are decoded, since a character may be split between two packets.
        while (end := self._buffer.find(b"\n.\n")) >= 0:
            message, self._buffer = self._buffer[1:end], self._buffer[end + 2 :]
            if message:
                self._events.append(parse(self._decode(message)))
        return len(self._events) > queued_before or time.monotonic() < deadline

    def _decode(self, message: bytes) -> str:
        try:
            return decode_message(message, self._encoding)
        except KikitoriError:
            return message.decode(self._encoding, "replace")
