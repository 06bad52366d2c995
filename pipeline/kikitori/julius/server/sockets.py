"""Listening for a limited number of clients, and writing to one without ever waiting for it."""

import logging
import queue
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from kikitori.errors import KikitoriError
from kikitori.julius.server.commands import MisbehaviourError
from kikitori.types import Seconds

MAX_UNSENT_BYTES = 1 << 20
TICK: Seconds = 0.2
_log = logging.getLogger(__name__)


def in_background(work: Callable[..., object], *arguments: object) -> threading.Thread:
    (thread := threading.Thread(target=work, args=arguments, daemon=True)).start()
    return thread


class TcpListener:
    def __init__(self, host: str, port: int, most: int) -> None:
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._socket = socket.create_server((host, port), family=family)
        except (OSError, OverflowError, UnicodeError) as error:
            cause = f"this address cannot be listened on ({getattr(error, 'strerror', None) or error})."
            raise KikitoriError(cause, "Stop what uses it, or choose another.", f"{host}:{port}") from None
        self._socket.settimeout(TICK)
        self.port: int = self._socket.getsockname()[1]
        self._places, self._most = threading.BoundedSemaphore(most), most

    def start(self, serve: Callable[[socket.socket], None]) -> None:
        """Each client gets a thread, in which its socket times out at every tick."""
        in_background(self._accept, serve)

    def close(self) -> None:
        self._socket.close()

    def _accept(self, serve: Callable[[socket.socket], None]) -> None:
        while self._socket.fileno() >= 0:
            with suppress(OSError):
                connection, _ = self._socket.accept()
                if self._places.acquire(timeout=TICK):  # one that has just left may still hold its place
                    in_background(self._serve, serve, connection)
                else:
                    _log.warning("A client is turned away, since port %d has its %d.", self.port, self._most)
                    connection.close()

    def _serve(self, serve: Callable[[socket.socket], None], connection: socket.socket) -> None:
        try:
            with connection, suppress(OSError):
                connection.settimeout(TICK)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                serve(connection)
        except MisbehaviourError as error:
            _log.warning("A client of port %d is cut off: %s.", self.port, error)
        finally:
            self._places.release()


class Outbox:
    """A client that leaves too much unread is cut off."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._waiting = connection, queue.SimpleQueue[bytes]()
        self._given = self._sent = 0
        self.is_cut_off = False
        self._writer = in_background(self._write)

    def put(self, data: bytes) -> None:
        if self.is_cut_off:
            return
        if self._given - self._sent > MAX_UNSENT_BYTES:
            _log.warning("A client is cut off: it has left %d MB unread.", MAX_UNSENT_BYTES >> 20)
            return self._cut_off()
        self._given += len(data)
        self._waiting.put(data)

    def close(self) -> None:
        """After a short wait for what is still unsent."""
        self._waiting.put(b"")
        self._writer.join(5 * TICK)
        self._cut_off()

    def _cut_off(self) -> None:
        self.is_cut_off = True
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        with suppress(OSError):
            while data := self._waiting.get():
                while data and not self.is_cut_off:
                    with suppress(TimeoutError):
                        count = self._connection.send(data)
                        data, self._sent = data[count:], self._sent + count
