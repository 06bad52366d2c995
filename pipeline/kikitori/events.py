"""The messages of a module server, as `ModuleClient` gives them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

__all__ = ["Event", "Failure", "Grammar", "GrammarList", "Input", "Recognition", "Sentence", "Status", "Word"]

_TAG = re.compile(r"\s*<([A-Z]+)\b(.*)>\s*")
# Before version 4.5 Julius escaped nothing, so a value ends only where the next attribute or the tag's end follows.
_ATTRIBUTE = re.compile(r' ([A-Z]+)="(.*?)"(?= [A-Z]+="|\s*/?$)')
_ENTITY = re.compile(r"&(lt|gt|quot|apos|amp|#\d{1,6});")
_ENTITIES = {"lt": "<", "gt": ">", "quot": '"', "apos": "'", "amp": "&"}
_GRAMMAR = re.compile(r'^ *# *(\d{1,9}): \[(\w+) *\] +(\d{1,9}) words.*? "(.*)"$', re.MULTILINE)
_SILENCES = {"silB", "silE", "sp", "sp_S", "sil"}


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    """Any message. One that is no XML has an empty `tag`."""

    tag: str
    attributes: Mapping[str, str]
    message: str = field(repr=False)
    """As it came, without its closing full stop."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Input(Event):
    status: str
    """LISTEN, STARTREC or ENDREC."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Status(Event):
    """The server has started or stopped, or says which it has done."""

    is_active: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Failure(Event):
    """An utterance that gave no result."""

    reason: str


@dataclass(frozen=True, slots=True)
class Word:
    text: str
    class_id: str
    phones: tuple[str, ...]
    confidence: float | None


@dataclass(frozen=True, slots=True)
class Sentence:
    words: tuple[Word, ...]
    score: float | None
    grammar: int | None

    @property
    def text(self) -> str:
        """Without what a grammar prints for its silences, such as <s>."""
        silences = (own for own in self.words if own.text.isascii() and _SILENCES.issuperset(own.phones or [own.text]))
        unspoken = {"<s>", "</s>", *(own.text for own in silences)}
        return "".join(own.text for own in self.words if own.text not in unspoken)


@dataclass(frozen=True, slots=True, kw_only=True)
class Recognition(Event):
    sentences: tuple[Sentence, ...]
    """The best first."""
    is_final: bool

    @property
    def text(self) -> str:
        return self.sentences[0].text if self.sentences else ""


@dataclass(frozen=True, slots=True)
class Grammar:
    id: int
    name: str
    is_active: bool
    words: int


@dataclass(frozen=True, slots=True, kw_only=True)
class GrammarList(Event):
    grammars: tuple[Grammar, ...]


def parse(message: str) -> Event:
    tags = [(found[1], _attributes(found[2])) for line in message.split("\n") if (found := _TAG.fullmatch(line))]
    name, own = tags[0] if tags else ("", {})
    match name:
        case "INPUT":
            return Input(tag=name, attributes=own, message=message, status=own.get("STATUS", ""))
        case "STARTPROC" | "STOPPROC" | "SYSINFO":
            is_active = name == "STARTPROC" or own.get("PROCESS") == "ACTIVE"
            return Status(tag=name, attributes=own, message=message, is_active=is_active)
        case "RECOGFAIL" | "REJECTED":
            return Failure(tag=name, attributes=own, message=message, reason=own.get("REASON", "no result"))
        case "GRAMINFO":
            rows = _GRAMMAR.findall(message)
            grammars = tuple(Grammar(int(n), called, state == "active", int(size)) for n, state, size, called in rows)
            return GrammarList(tag=name, attributes=own, message=message, grammars=grammars)
        case "RECOGOUT":
            is_final = not any("PASS" in fields for _, fields in tags)
            return Recognition(tag=name, attributes=own, message=message, sentences=_sentences(tags), is_final=is_final)
    return Event(tag=name, attributes=own, message=message)


def _sentences(tags: list[tuple[str, dict[str, str]]]) -> tuple[Sentence, ...]:
    found: list[tuple[dict[str, str], list[Word]]] = []
    for name, own in tags:
        if name in ("SHYPO", "PHYPO"):
            found.append((own, []))
        elif name == "WHYPO" and found:
            phones = tuple(own.get("PHONE", "").split())
            found[-1][1].append(Word(own.get("WORD", ""), own.get("CLASSID", ""), phones, _number(own.get("CM"))))
    numbers = (int(n) if re.fullmatch(r"\d{1,9}", n := own.get("GRAM", "")) else None for own, _ in found)
    return tuple(
        Sentence(tuple(words), _number(own.get("SCORE")), n) for (own, words), n in zip(found, numbers, strict=True)
    )


def _attributes(text: str) -> dict[str, str]:
    def plain(found: re.Match[str]) -> str:
        return _ENTITIES.get(found[1]) or chr(int(found[1][1:]))

    return {key: _ENTITY.sub(plain, value) for key, value in _ATTRIBUTE.findall(text)}


def _number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None
