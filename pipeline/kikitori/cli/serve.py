"""`kikitori serve`."""

import logging
import signal
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kikitori.cli import options
from kikitori.cli.failures import Failures
from kikitori.cli.names import load_lists

if TYPE_CHECKING:
    from kikitori.julius.jconf.options import Jconf

_log = logging.getLogger(__name__)


def serve(
    julius_options: Annotated[
        list[str] | None, typer.Argument(metavar="[JULIUS OPTIONS]", help="As in a jconf, such as -input adinnet.")
    ] = None,
    jconf: options.Jconf = None,
    am: options.AcousticModel = None,
    lm: options.LanguageModel = None,
    words: options.Words = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="mic|adinnet|stdin|AUDIO...", help="[default: as the jconf says, or mic]"),
    ] = None,
    device: options.Device = None,
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="Of adinnet or stdin.  [default: 16000]")] = None,
    host: Annotated[str, typer.Option(help="Whoever reaches it hears all, with no password.")] = "127.0.0.1",
    port: Annotated[int | None, typer.Option(min=0, max=65535, metavar="N", help="[default: 10500]")] = None,
    adinnet_port: Annotated[int | None, typer.Option(min=0, max=65535, metavar="N", help="[default: 5530]")] = None,
    encoding: Annotated[str | None, typer.Option(help="[default: that of the jconf's dictionary, or utf-8]")] = None,
    pause: options.Pause = None,
    preset: options.Preset = "default",
    strictness: options.Strictness = None,
) -> None:
    """Speak Julius's module protocol."""
    from kikitori.audio.microphone import Microphone
    from kikitori.audio.resample import ChunkResampler
    from kikitori.engine.build import check_use, warn_of_empty_slots
    from kikitori.engine.pipeline import Transcriber
    from kikitori.julius.grammar import JuliusGrammar
    from kikitori.julius.jconf.config import set_up
    from kikitori.julius.jconf.options import Jconf
    from kikitori.julius.jconf.recordings import recordings
    from kikitori.julius.server import sources
    from kikitori.julius.server.engine import Engine
    from kikitori.julius.server.grammars import GrammarSet
    from kikitori.julius.server.options import encoding_for, server_options, source_of
    from kikitori.julius.server.server import MAX_CLIENTS, Server
    from kikitori.julius.server.sockets import TcpListener
    from kikitori.lm.model import LanguageModel

    config = Jconf(jconf or (), julius_options or ())
    kind = source_of(config) if not inputs else inputs[0] if inputs[0] in ("mic", "adinnet", "stdin") else "file"
    habits, rate = server_options(config, kind, pause), rate or config.features().get("sample_rate", 16000)
    ChunkResampler(rate, rate)  # to refuse a rate that cannot be
    assembly, language, members = set_up(config, am=am, lm=lm, overrides={}, preset=preset, punctuation=False)
    encoding = encoding_for(config, encoding, has_own_words=lm is None)
    with Failures() as failures:
        check_use(language, lists := load_lists(words, "learned", 1.0, failures.fail), None, strictness)
        heard: Transcriber | GrammarSet
        if isinstance(language, LanguageModel):
            warn_of_empty_slots(heard := assembly.transcribers(language)(lists))
        else:
            members = members or [JuliusGrammar.read(lm or Path())]
            heard = GrammarSet(members, lambda own: assembly.transcribers(own, strictness=strictness)(()))

        source: Callable[[Server], object]
        listener, metadata = TcpListener(host, _port(port, config, "-module", 10500), MAX_CLIENTS), kind
        if kind == "adinnet":
            audio = TcpListener(host, _port(adinnet_port, config, "-adport", 5530), sources.MAX_SENDERS)
            source, metadata = sources.Adinnet(audio, rate), f"adinnet on port {audio.port}"
        elif kind == "stdin":
            source = partial(sources.from_pipe, sys.stdin.fileno(), rate)
        elif kind == "mic":
            source = partial(sources.from_microphone, Microphone(device))
        else:
            source = partial(
                sources.from_files, recordings(inputs or (), config), assembly.am.sample_rate, failures.fail
            )
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        _log.info("Serving on %s port %d. Audio comes from %s.", host, listener.port, metadata)
        Server(Engine(heard, assembly.am.sample_rate, habits), listener, encoding).run(source)


def _port(given: int | None, jconf: "Jconf", option: str, usual: int) -> int:
    written = jconf.number(option, least=0, most=65535)
    return given if given is not None else usual if written is None else int(written)
