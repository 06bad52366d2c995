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
from kikitori.julius.server.messages import END, tag
from kikitori.julius.server.replies import handle_command, prepared_grammar
from kikitori.julius.server.sockets import TICK, Outbox, TcpListener, in_background

MAX_CLIENTS = 16
Result = TypeVar("Result")
_log = logging.getLogger(__name__)


class Server:
    def __init__(self, engine: Engine, listener: TcpListener, encoding: str) -> None:
        self.engine, self._listener, self._encoding = engine, listener, encoding
        self._jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]()
        self._clients: set[Outbox] = set()
        self._compiling = threading.Lock()
        engine.say = self._tell_all

    def call(self, job: Callable[[], Result]) -> Result:
        """In the engine's thread. Each caller waits for its turn, so that none can crowd out another."""
        self._jobs.put((job, future := Future[Result]()))
        return future.result()

    def run(self, source: Callable[["Server"], object]) -> None:
        """Until the source of audio ends."""
        self._listener.start(self._serve)
        ending = Future[object]()
        in_background(_fulfil, partial(source, self), ending)
        try:
            while not ending.done():
                with suppress(queue.Empty):
                    _fulfil(*self._jobs.get(timeout=TICK))
            ending.result()
        finally:
            self._listener.close()
            self._tell_all(tag("SYSINFO", PROCESS="ERREXIT"))  # which Julius says however it ends
            for thread in [in_background(client.close) for client in self._clients]:
                thread.join()

    def _serve(self, connection: socket.socket) -> None:
        client = Outbox(connection)
        tell = partial(self._tell, client)
        self.call(partial(self._admit, client))
        try:
            for command in CommandReader(connection, self._encoding):
                if command.name == "DIE" or client.is_cut_off:
                    break
                if command.payload:
                    with self._compiling:
                        member = prepared_grammar(command, self.engine.grammars, self._encoding)
                        self.call(partial(handle_command, self.engine, command, member, tell))
                else:
                    self.call(partial(handle_command, self.engine, command, None, tell))
        finally:
            self.call(partial(self._dismiss, client))
            client.close()

    def _admit(self, client: Outbox) -> None:
        self._clients.add(client)
        self.engine.on_connect(partial(self._tell, client))

    def _dismiss(self, client: Outbox) -> None:
        self._clients.discard(client)
        if not self._clients:
            self.engine.on_last_disconnect()

    def _tell(self, client: Outbox, message: str) -> None:
        client.put((message + END).encode(self._encoding, "xmlcharrefreplace"))

    def _tell_all(self, message: str) -> None:
        for client in self._clients:
            self._tell(client, message)


def _fulfil(job: Callable[[], Result], future: Future[Result]) -> None:
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
