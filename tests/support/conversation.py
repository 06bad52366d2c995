"""One scripted conversation with a module server, whose command is given. It prints every message, as JSON.

Julius listens on every interface, so this is to be run in a network namespace of its own.
"""

import fcntl
import json
import socket
import struct
import subprocess
import sys
import time
import wave

from kikitori import KikitoriError, ModuleClient

_SIOCGIFFLAGS = 0x8913
_SIOCSIFFLAGS = 0x8914
_IFF_UP = 0x1


def retry(connect):
    for _ in range(600):
        try:
            return connect()
        except (OSError, KikitoriError):
            time.sleep(0.1)
    raise TimeoutError


def send_audio(adinnet, pcm, *, ends=True):
    """Send PCM as adinnet packets. If it `ends` the segment, an empty packet follows."""
    packets = [pcm[start : start + 2000] for start in range(0, len(pcm), 2000)]
    if ends:
        packets.append(b"")
    adinnet.sendall(b"".join(struct.pack("<i", len(packet)) + packet for packet in packets))


def converse(client, adinnet, pcm):
    """Yield each step's result and the messages after it. A step names the start of the last one that it awaits."""
    listens = '<INPUT STATUS="LISTEN"'
    kit = "SampleGrammars"
    steps = [
        (lambda: None, listens),
        (lambda: client.send("STATUS"), "<SYSINFO"),
        (lambda: client.send("GRAMINFO"), "<GRAMINFO"),
        (lambda: send_audio(adinnet, pcm), listens),
        (lambda: send_audio(adinnet, pcm[:6000]), listens),
        (client.pause, "<STOPPROC"),
        (client.is_active, ""),
        (client.resume, listens),
        (lambda: send_audio(adinnet, pcm[:40000], ends=False), "<STARTRECOG"),
        (lambda: (client.pause(), client.is_active()), ""),
        (lambda: send_audio(adinnet, pcm[40000:]), "<STOPPROC"),
        (client.resume, listens),
        (lambda: send_audio(adinnet, pcm[:2000], ends=False), "<STARTRECOG"),
        (lambda: client.pause(at_once=True), "<STOPPROC"),
        (client.resume, listens),
        (lambda: client.change_grammar(f"{kit}/yesno/yesno", "はいいいえ"), listens),
        (lambda: client.add_grammar(f"{kit}/fruit/fruit.dfa"), listens),
        (lambda: send_audio(adinnet, pcm), listens),
        (lambda: client.deactivate_grammar("はいいいえ"), listens),
        (lambda: client.send("GRAMINFO"), "<GRAMINFO"),
        (lambda: client.activate_grammar(9), listens),
        (lambda: client.delete_grammar(9), listens),
        (client.pause, "<STOPPROC"),
        (lambda: (client.delete_grammar(1), client.add_words(2, ["0 [柿] k a k i"])), "1 words"),
        (lambda: client.send("GRAMINFO"), "<GRAMINFO"),
        (lambda: client.send("SYNCGRAM"), "<GRAMMAR"),
        (client.resume, listens),
        (lambda: client.send("LISTPROCESS"), "</RECOGPROCESS"),
        (lambda: client.change_grammar(f"{kit}/fruit/fruit.grammar", "source"), listens),
        (lambda: send_audio(adinnet, pcm), listens),
        (lambda: client.delete_grammar("source"), "<STOPPROC"),
        (client.grammars, ""),
    ]
    for step, last in steps:
        yield repr(step())
        for event in client.events(30) if last else ():
            yield event.message
            if event.message.startswith(last):
                break
    client.send("DIE")
    yield from (event.message for event in client.events(30))
    yield repr(client.is_connected)


if __name__ == "__main__":
    flags = fcntl.ioctl(socket.socket(), _SIOCGIFFLAGS, struct.pack("16s16x", b"lo"))
    assert not struct.unpack_from("16xH", flags)[0] & _IFF_UP, "this is not a new namespace"
    fcntl.ioctl(socket.socket(), _SIOCSIFFLAGS, struct.pack("16sH14x", b"lo", _IFF_UP))
    with subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL) as server, wave.open("sample.wav") as sound:
        try:
            module = retry(lambda: ModuleClient(encoding="cp932"))
            audio = retry(lambda: socket.create_connection(("127.0.0.1", 5530)))
            print(json.dumps(list(converse(module, audio, sound.readframes(10**6)))))
        finally:
            server.kill()
