"""What each command does to the engine, and what its sender is told."""

import logging
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.julius.grammar import JuliusGrammar
from kikitori.julius.server.commands import SOURCE, Command, decode_sent
from kikitori.julius.server.engine import Engine
from kikitori.julius.server.grammars import GrammarSet, sent_grammar
from kikitori.julius.server.messages import error, tag
from kikitori.lm.lexicon.dictionary import parse_dictionary

_PROCESS = "_default"
_NOT_A_GRAMMAR = error("GRAMMAR", "NOT A GRAMMAR-BASED LM")
_GRAMMAR_COMMANDS = ("GRAMINFO", "CHANGEGRAM", "ADDGRAM", "DELGRAM", "ACTIVATEGRAM", "DEACTIVATEGRAM", "SYNCGRAM")
_log = logging.getLogger(__name__)


def prepared_grammar(command: Command, grammars: GrammarSet | None, encoding: str) -> JuliusGrammar | None:
    """The grammar that a command brings or enlarges, if it is sound. This is slow, and changes nothing."""
    try:
        if not grammars or command.name not in ("CHANGEGRAM", "ADDGRAM", "ADDWORD"):
            return None
        text, path = decode_sent(command.payload, encoding), Path(SOURCE)
        if command.name != "ADDWORD":
            member = sent_grammar(command.argument or "(no name)", text, is_word_list=grammars.is_word_list)
        elif held := grammars.held.get(_number(command)):
            member = held.member.with_entries(parse_dictionary(text.split("\n"), path), path)
        else:
            return None
        grammars.prepare(member.loaded)
        return member
    except KikitoriError as problem:
        _log.warning("%s is refused: %s", command.name, problem)
        return None


def handle_command(
    engine: Engine, command: Command, member: JuliusGrammar | None, tell: Callable[[str], object]
) -> None:
    """Messages are sent as they come, since those that the engine sends to all must keep their place among them."""
    if command.name in _GRAMMAR_COMMANDS:
        replies = _about_grammars(engine, engine.grammars, command, member) if engine.grammars else [_NOT_A_GRAMMAR]
    elif command.name == "ADDWORD":
        replies = _add_words(engine, command, member)
    elif command.name.endswith("PROCESS"):
        replies = _about_processes(engine, command)
    else:
        replies = _about_the_engine(engine, command)
    for reply in replies:
        tell(reply)


def _about_the_engine(engine: Engine, command: Command) -> Iterator[str]:
    match command.name:
        case "STATUS":
            yield tag("SYSINFO", PROCESS="ACTIVE" if engine.is_active else "SLEEP")
        case "VERSION":
            yield tag("ENGINEINFO", TYPE="JuliusLib", VERSION="4.6", CONF=f"kikitori {version('kikitori')}")
        case "PAUSE" | "TERMINATE" | "RESUME":
            engine.is_active = command.name == "RESUME"
            if command.name == "TERMINATE":
                engine.abandon()
            engine.apply_pending()
        case "INPUTONCHANGE" if command.argument in ("TERMINATE", "PAUSE", "WAIT"):
            engine.on_change = command.argument
        case "INPUTONCHANGE":
            yield tag("WARN", MESSAGE="INPUTONCHANGE takes TERMINATE, PAUSE or WAIT")


def _about_grammars(
    engine: Engine, grammars: GrammarSet, command: Command, member: JuliusGrammar | None
) -> Iterator[str]:
    match command.name:
        case "GRAMINFO":
            yield grammars.info()
            return
        case "SYNCGRAM":
            grammars.update()
            yield tag("GRAMMAR", STATUS="READY")
            return
        case "CHANGEGRAM" | "ADDGRAM":
            is_replacing = command.name == "CHANGEGRAM"
            if not member or not grammars.has_room(len(member.arcs) + len(member.entries), is_replacing=is_replacing):
                yield error("GRAMMAR", "TOO MANY GRAMMARS OR WORDS" if member else "WRONG DATA")
                return
            grammars.add(member, is_replacing=is_replacing)
            yield from (tag("GRAMMAR", STATUS="RECEIVED"), grammars.info())
        case _:
            change = command.name.removesuffix("GRAM").lower().replace("del", "delete")
            for number in grammars.numbers(command.argument):
                if not (held := grammars.held.get(number)):
                    missing = f"Gram #{number} not found"
                    yield error("GRAMMAR", missing) if change == "delete" else tag("WARN", MESSAGE=missing)
                elif change in held.changes and change != "delete":
                    yield tag("WARN", MESSAGE=f"Gram #{number} already {'in' * (change == 'deactivate')}active")
                else:
                    held.changes -= {"activate", "deactivate"} if change != "delete" else set()
                    held.changes.add(change)
    engine.note_change()


def _add_words(engine: Engine, command: Command, member: JuliusGrammar | None) -> Iterator[str]:
    number, grammars = _number(command), engine.grammars
    held = grammars.held.get(number) if grammars else None
    count = len(member.entries) - len(held.member.entries) if held and member else 0
    if not command.payload.strip():
        yield error("RECOGPROCESS", "NO WORD SPECIFIED")
    elif not (grammars and held and member and grammars.has_room(count)):
        yield error("RECOGPROCESS", "FAILED")
    else:
        held.member = member
        held.changes.add("modified")
        yield f"{count} words added to grammar #{number}"
        yield tag("RECOGPROCESS", INFO="ADDEDWORD", GRAMMARID=number, NUM=count)
        engine.note_change()


def _about_processes(engine: Engine, command: Command) -> Iterator[str]:
    """There is just one. Another would have its jconf read from a path of the client's choosing."""
    kind = "NGRAM" if not engine.grammars else "WORD" if engine.grammars.is_word_list else "GRAMMAR"
    live = "ACTIVE" if engine.is_enabled else "INACTIVE"
    state = tag("SR", ID=0, NAME=_PROCESS, LMTYPE="DFA" if engine.grammars else "PROB", LMVAR=kind, LIVE=live)
    match action := command.name.removesuffix("PROCESS"):
        case "SHIFT":
            yield state
        case "LIST" | "CURRENT" if command.argument in ("", _PROCESS):
            yield f'<RECOGPROCESS INFO="{"STATUS" if action == "LIST" else action}">\n{state}'
            yield "</RECOGPROCESS>"
        case "ACTIVATE" | "DEACTIVATE" if command.argument == _PROCESS:
            engine.is_enabled = action == "ACTIVATE"
            yield tag("RECOGPROCESS", INFO=f"{action}D", NAME=_PROCESS)
            engine.apply_pending()
        case "ACTIVATE" | "DEACTIVATE":
            yield error("RECOGPROCESS", f"{action[:-1]}ION FAILED")
        case "ADD":
            yield error("RECOGPROCESS", "FAILED TO REGISTER")
        case "CURRENT" | "DEL":
            yield error("RECOGPROCESS", "NO SUCH PROCESS" if action == "CURRENT" else "NO RECOGPROCESS OF THE NAME")


def _number(command: Command) -> int:
    return int(command.argument) if command.argument.isdecimal() and len(command.argument) < 10 else -1
