"""The handlers of commands, which act on the engine and reply to the sender."""

import logging
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.julius.grammar import JuliusGrammar
from kikitori.julius.server.commands import SOURCE, Command, decode_message
from kikitori.julius.server.engine import Engine
from kikitori.julius.server.grammars import GrammarSet, sent_grammar
from kikitori.julius.server.messages import error, tag
from kikitori.lm.lexicon.dictionary import parse_dictionary

_PROCESS_NAME = "_default"
_NOT_A_GRAMMAR = error("GRAMMAR", "NOT A GRAMMAR-BASED LM")
_CHANGE_BY_COMMAND = {"DELGRAM": "delete", "ACTIVATEGRAM": "activate", "DEACTIVATEGRAM": "deactivate"}
_GRAMMAR_COMMANDS = ("GRAMINFO", "CHANGEGRAM", "ADDGRAM", "SYNCGRAM", *_CHANGE_BY_COMMAND)
_log = logging.getLogger(__name__)


def prepare_grammar(command: Command, grammars: GrammarSet | None, encoding: str) -> JuliusGrammar | None:
    """Compile the grammar that a command sends or extends. Return None if there is none, or if it is invalid.

    This is slow, and changes nothing.
    """
    try:
        if not grammars or command.name not in ("CHANGEGRAM", "ADDGRAM", "ADDWORD"):
            return None
        text = decode_message(command.payload, encoding)
        path = Path(SOURCE)
        if command.name != "ADDWORD":
            member = sent_grammar(command.argument or "(no name)", text, is_word_list=grammars.is_word_list)
        elif slot := grammars.held.get(_grammar_id(command)):
            member = slot.member.with_entries(parse_dictionary(text.split("\n"), path), path)
        else:
            return None
        grammars.prepare(member.loaded)
        return member
    except KikitoriError as problem:
        _log.warning("%s is refused: %s", command.name, problem)
        return None


def handle_command(
    engine: Engine, command: Command, member: JuliusGrammar | None, send: Callable[[str], object]
) -> None:
    """Carry out a command, and `send` its replies. `member` is what `prepare_grammar` made of it.

    Replies are sent as they come, since the engine's broadcasts must keep their place among them.
    """
    if command.name in _GRAMMAR_COMMANDS:
        replies = (
            _handle_grammar_command(engine, engine.grammars, command, member) if engine.grammars else [_NOT_A_GRAMMAR]
        )
    elif command.name == "ADDWORD":
        replies = _handle_add_words(engine, command, member)
    elif command.name.endswith("PROCESS"):
        replies = _handle_process_command(engine, command)
    else:
        replies = _handle_engine_command(engine, command)
    for reply in replies:
        send(reply)


def _handle_engine_command(engine: Engine, command: Command) -> Iterator[str]:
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


def _handle_grammar_command(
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
            yield from _schedule_change(grammars, _CHANGE_BY_COMMAND[command.name], command.argument)
    engine.note_change()


def _schedule_change(grammars: GrammarSet, change: str, argument: str) -> Iterator[str]:
    """Mark the grammars that `argument` names for deletion, activation or deactivation, and yield any complaints."""
    for number in grammars.numbers(argument):
        slot = grammars.held.get(number)
        if not slot:
            missing = f"Gram #{number} not found"
            yield error("GRAMMAR", missing) if change == "delete" else tag("WARN", MESSAGE=missing)
        elif change == "delete":
            slot.changes.add(change)
        elif change in slot.changes:
            state = "inactive" if change == "deactivate" else "active"
            yield tag("WARN", MESSAGE=f"Gram #{number} already {state}")
        else:
            slot.changes -= {"activate", "deactivate"}
            slot.changes.add(change)


def _handle_add_words(engine: Engine, command: Command, member: JuliusGrammar | None) -> Iterator[str]:
    number = _grammar_id(command)
    grammars = engine.grammars
    slot = grammars.held.get(number) if grammars else None
    count = len(member.entries) - len(slot.member.entries) if slot and member else 0
    if not command.payload.strip():
        yield error("RECOGPROCESS", "NO WORD SPECIFIED")
    elif not (grammars and slot and member and grammars.has_room(count)):
        yield error("RECOGPROCESS", "FAILED")
    else:
        slot.member = member
        slot.changes.add("modified")
        yield f"{count} words added to grammar #{number}"
        yield tag("RECOGPROCESS", INFO="ADDEDWORD", GRAMMARID=number, NUM=count)
        engine.note_change()


def _handle_process_command(engine: Engine, command: Command) -> Iterator[str]:
    """Answer for the one recognition process. Another would have its jconf read from a path of the client's choice."""
    kind = "NGRAM"
    if engine.grammars:
        kind = "WORD" if engine.grammars.is_word_list else "GRAMMAR"
    live = "ACTIVE" if engine.is_enabled else "INACTIVE"
    state = tag("SR", ID=0, NAME=_PROCESS_NAME, LMTYPE="DFA" if engine.grammars else "PROB", LMVAR=kind, LIVE=live)
    action = command.name.removesuffix("PROCESS")
    match action:
        case "SHIFT":
            yield state
        case "LIST" | "CURRENT" if command.argument in ("", _PROCESS_NAME):
            info = "STATUS" if action == "LIST" else action
            yield f'<RECOGPROCESS INFO="{info}">\n{state}'
            yield "</RECOGPROCESS>"
        case "ACTIVATE" | "DEACTIVATE" if command.argument == _PROCESS_NAME:
            engine.is_enabled = action == "ACTIVATE"
            yield tag("RECOGPROCESS", INFO=f"{action}D", NAME=_PROCESS_NAME)
            engine.apply_pending()
        case "ACTIVATE" | "DEACTIVATE":
            yield error("RECOGPROCESS", f"{action[:-1]}ION FAILED")
        case "ADD":
            yield error("RECOGPROCESS", "FAILED TO REGISTER")
        case "CURRENT" | "DEL":
            yield error("RECOGPROCESS", "NO SUCH PROCESS" if action == "CURRENT" else "NO RECOGPROCESS OF THE NAME")


def _grammar_id(command: Command) -> int:
    """Return the command's argument as an id, or -1, which no grammar has."""
    return int(command.argument) if command.argument.isdecimal() and len(command.argument) < 10 else -1
