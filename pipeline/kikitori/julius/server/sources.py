"""Where the server's audio comes from. Each source runs in a thread, and the server ends when it does."""

import socket
import struct
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from kikitori.audio.io import stream_audio
from kikitori.audio.microphone import Microphone
from kikitori.audio.pipe import Pipe
from kikitori.errors import KikitoriError, OnError
from kikitori.julius.server.commands import MisbehaviourError
from kikitori.julius.server.server import Server
from kikitori.julius.server.sockets import TcpListener
from kikitori.types import Floats, Seconds
from kikitori.vad.endpoints import STEP

MAX_SENDERS, LONGEST_PACKET = 4, 1 << 20
STALL: Seconds = 5


def from_microphone(microphone: Microphone, server: Server) -> None:
    with microphone:
        server.call(partial(server.engine.open_source, microphone.rate))
        try:
            while True:
                server.call(partial(server.engine.accept_waveform, microphone.read(), is_behind=microphone.is_ahead))
        finally:
            server.call(partial(server.engine.end_segment, is_last=True))


def from_pipe(descriptor: int, rate: int, server: Server) -> None:
    pipe = Pipe(descriptor, rate)
    _play(pipe, pipe.rate, server, is_file=False)


def from_files(paths: Iterable[Path], rate: int, on_error: OnError, server: Server) -> None:
    for path in paths:
        try:
            _play(stream_audio(path, rate=rate), rate, server, is_file=True)
        except KikitoriError as error:
            on_error(error)


def _play(blocks: Iterable[Floats], rate: int, server: Server, *, is_file: bool) -> None:
    """A recording waits for a client, and through a pause, so that none of it is lost."""
    engine, size, is_open = server.engine, round(STEP * rate), False

    def offer(samples: Floats) -> bool:
        nonlocal is_open
        if engine.is_ready and not is_open:
            is_open = True
            engine.open_source(rate, is_file=is_file)
        if is_taken := is_open and engine.is_online:
            engine.accept_waveform(samples)
        return is_taken

    try:
        for block in blocks:
            for first in range(0, len(block), size):
                while not server.call(partial(offer, block[first : first + size])):
                    time.sleep(STEP)
    finally:
        server.call(partial(engine.end_segment, is_last=True))


class Adinnet:
    """Packets are a length and then 16-bit PCM, and an empty one ends a segment. Senders take turns by segments."""

    def __init__(self, listener: TcpListener, rate: int) -> None:
        self._listener, self._rate = listener, rate
        self._turn, self._senders = threading.Lock(), set[socket.socket]()

    def __call__(self, server: Server) -> None:
        server.engine.on_switch = self._tell_senders
        self._listener.start(partial(self._serve, server))
        threading.Event().wait()

    def _tell_senders(self, is_online: bool) -> None:
        for sender in self._senders:
            with suppress(OSError):
                sender.send(struct.pack("<ic", 1, b"1" if is_online else b"0"))

    def _serve(self, server: Server, connection: socket.socket) -> None:
        def join() -> None:
            if not self._senders:
                server.engine.open_source(self._rate)
            self._senders.add(connection)

        while not server.engine.has_clients:  # or audio that is sent at once would go unheard
            time.sleep(STEP)
        server.call(join)
        packets, size = _packets(connection), 2 * round(STEP * self._rate)
        try:
            for packet in packets:
                if packet:
                    self._segment(server, packet, packets, size)
        finally:
            server.call(partial(self._senders.discard, connection))

    def _segment(self, server: Server, packet: bytes | None, rest: Iterator[bytes | None], size: int) -> None:
        with self._turn:
            try:
                while packet:
                    for first in range(0, len(packet), size):
                        server.call(partial(server.engine.accept_waveform, packet[first : first + size]))
                    packet = next(rest, None)
            finally:
                server.call(server.engine.end_segment)


def _packets(connection: socket.socket) -> Iterator[bytes | None]:
    """None stands for a long wait between two."""

    def read(size: int, *, may_wait: bool) -> bytes | None:
        data, deadline = b"", time.monotonic() + STALL + size / 16000
        while len(data) < size:
            if time.monotonic() > deadline:
                if not data and may_wait:
                    return None
                raise MisbehaviourError("it stopped in the middle of a packet")
            with suppress(TimeoutError):
                if not (more := connection.recv(size - len(data))):
                    raise EOFError
                data += more
        return data

    with suppress(EOFError):
        while True:
            if (head := read(4, may_wait=True)) is None:
                yield None
            elif (size := int.from_bytes(head, "little", signed=True)) > LONGEST_PACKET:
                raise MisbehaviourError(f"it announced {size:,} bytes, and a packet may have {LONGEST_PACKET:,}")
            elif size < 0:
                return
            else:
                yield read(size, may_wait=False)
