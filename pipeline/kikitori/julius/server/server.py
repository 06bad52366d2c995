"""The module server. Clients and sources of audio have threads of their own, and take turns at the engine."""

import logging
import queue
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from kikitori.julius.server.commands import CommandReader
from kikitori.julius.server.engine import Engine
from kikitori.julius.server.messages import TERMINATOR, tag
from kikitori.julius.server.replies import handle_command, prepare_grammar
from kikitori.julius.server.sockets import POLL_INTERVAL, Outbox, TcpListener, start_thread

MAX_CLIENTS = 16
Result = TypeVar("Result")
_log = logging.getLogger(__name__)


class Server:
    """A module server, which passes its clients' commands to one engine and broadcasts the engine's messages."""

    def __init__(self, engine: Engine, listener: TcpListener, encoding: str) -> None:
        self.engine = engine
        self._listener = listener
        self._encoding = encoding
        self._jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]()
        self._clients: set[Outbox] = set()
        self._compile_lock = threading.Lock()
        engine.say = self._broadcast

    def call(self, job: Callable[[], Result]) -> Result:
        """Run a job in the engine's thread, and return its result. Callers queue, so none can crowd out another."""
        future = Future[Result]()
        self._jobs.put((job, future))
        return future.result()

    def run(self, source: Callable[["Server"], object]) -> None:
        """Serve until the `source` of audio returns. The calling thread becomes the engine's."""
        self._listener.start(self._serve)
        source_done = Future[object]()
        start_thread(_run_job, partial(source, self), source_done)
        try:
            while not source_done.done():
                with suppress(queue.Empty):
                    _run_job(*self._jobs.get(timeout=POLL_INTERVAL))
            source_done.result()
        finally:
            self._listener.close()
            self._broadcast(tag("SYSINFO", PROCESS="ERREXIT"))  # which Julius says however it ends
            for thread in [start_thread(client.close) for client in self._clients]:
                thread.join()

    def _serve(self, connection: socket.socket) -> None:
        client = Outbox(connection)
        send = partial(self._send, client)
        self.call(partial(self._add_client, client))
        try:
            for command in CommandReader(connection, self._encoding):
                if command.name == "DIE" or client.is_disconnected:
                    break
                if command.payload:
                    with self._compile_lock:
                        member = prepare_grammar(command, self.engine.grammars, self._encoding)
                        self.call(partial(handle_command, self.engine, command, member, send))
                else:
                    self.call(partial(handle_command, self.engine, command, None, send))
        finally:
            self.call(partial(self._remove_client, client))
            client.close()

    def _add_client(self, client: Outbox) -> None:
        self._clients.add(client)
        self.engine.on_connect(partial(self._send, client))

    def _remove_client(self, client: Outbox) -> None:
        self._clients.discard(client)
        if not self._clients:
            self.engine.on_last_disconnect()

    def _send(self, client: Outbox, message: str) -> None:
        client.put((message + TERMINATOR).encode(self._encoding, "xmlcharrefreplace"))

    def _broadcast(self, message: str) -> None:
        for client in self._clients:
            self._send(client, message)


def _run_job(job: Callable[[], Result], future: Future[Result]) -> None:
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
