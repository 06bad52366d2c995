"""Julius's dictionary format: a token, what to print for it, and one way to say it, on each line."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.storage.files import write_text
from kikitori.text.encoding import read_lines
from kikitori.text.phones import PLACES, kana_to_phones, phones_to_kana
from kikitori.text.token import Token, slot_of

JULIUS_MAX_ENTRIES = 65_535

_LINE = re.compile(
    r"""(?P<token>[^ \t]+)
    (?:[ \t]+@(?P<log_probability>[^ \t]*)(?:[ \t]+(?P<name>[^ \t]+))?)?
    (?:[ \t]+(?:\[(?P<text>.*)\]|\{(?P<transparent>.*)\}))?
    (?:[ \t]+:[^ \t]+)?
    (?P<phones>.*)""",
    re.VERBOSE,
)
_PARTS = re.compile(r"(?:(.+)/)?parts=([1-9]\d{0,3}(?:,[1-9]\d{0,3})+)")
_EXAMPLE = "A line looks like: 東京+名詞 [東京] t o: ky o:"


@dataclass(frozen=True, slots=True)
class Entry:
    token: str
    """As the language model spells it: a word such as 東京+名詞, or a class."""
    text: str
    phones: tuple[str, ...]
    log_probability: float = 0.0
    """Of this entry given the token, in log10."""
    transparent: bool = False
    """Scored, but left out of the history of the words after it."""
    parts: tuple[int, ...] = ()
    """Where the token stands for several words, joined by |, how many phones each has."""
    line: int | None = field(default=None, compare=False)
    name: str = ""
    """Where the token is a class, which of its members this is."""

    @property
    def key(self) -> str:
        return self.name or self.token

    @property
    def slot(self) -> str:
        return slot_of(self.key)

    @property
    def part_of_speech(self) -> str:
        """Empty for several words."""
        return "" if self.parts else _part_of_speech(self.token) or _part_of_speech(self.name)

    def words(self) -> list[tuple[Token, int]]:
        """The words that the entry stands for, each with its number of phones."""
        if not self.parts:
            return [(Token(self.text, self.part_of_speech, phones_to_kana(self.phones)), len(self.phones))]
        words, first = [], 0
        for token, size in zip(self.key.split("|"), self.parts, strict=True):
            reading = phones_to_kana(self.phones[first : first + size])
            words.append((Token(token.partition("+")[0], _part_of_speech(token), reading), size))
            first += size
        return words

    def to_line(self) -> str:
        fields = [self.token, f"{{{self.text}}}" if self.transparent else f"[{self.text}]", " ".join(self.phones)]
        if self.log_probability or self.parts or self.name:
            parts = "parts=" + ",".join(map(str, self.parts)) if self.parts else ""
            name = "/".join(filter(None, [self.name, parts])) or self.token
            fields[1:1] = [f"@{self.log_probability:.6f}", name]
        return "\t".join(fields)

    @classmethod
    def from_line(cls, text: str, line: int | None = None) -> "Entry":
        """Julius wants phones. We take a pronunciation in kana too."""
        fields = _LINE.fullmatch(text.strip())
        if not fields or not fields["phones"].strip():
            raise KikitoriError("the entry has no phones.", _EXAMPLE)
        if re.search(r"[\[\]{}]", fields["phones"]):
            raise KikitoriError("the brackets around the word are not in a pair.", _EXAMPLE)
        spoken = fields["phones"].split()
        if "_" in fields["phones"]:  # they are tagged again for a model that wants it
            spoken = [phone[:-2] if phone[1:].endswith(PLACES) else phone for phone in spoken]
        phones = tuple(spoken) if fields["phones"].isascii() else kana_to_phones("".join(spoken))
        if not phones:
            raise KikitoriError("the reading has no sound.", _EXAMPLE)
        written = next(text for text in (fields["text"], fields["transparent"], fields["token"]) if text is not None)
        token, name, parts = fields["token"], fields["name"] or "", tuple[int, ...]()
        if match := _PARTS.fullmatch(name):
            name, parts = match[1] or "", tuple(map(int, match[2].split(",")))
        if parts and (sum(parts) != len(phones) or len(parts) != (name or token).count("|") + 1):
            raise KikitoriError(
                f"{fields['name']} does not match the entry.", "Give the number of phones of each word."
            )
        log_probability = _parse_log_probability(fields["log_probability"])
        transparent = fields["transparent"] is not None
        return cls(token, written, phones, log_probability, transparent, parts, line, "" if name == token else name)


def _part_of_speech(token: str) -> str:
    return token[1:].partition("+")[2].partition("+")[0]


def _parse_log_probability(text: str | None) -> float:
    try:
        value = 0.0 if text is None else float(text)
    except ValueError:
        value = math.nan
    if not -1000 < value < 1000:
        raise KikitoriError(
            f'"@{text}" is not a log probability.', "Write a number straight after the @, as in @-0.301."
        )
    return value


def read_dictionary(path: Path) -> list[Entry]:
    return parse_dictionary(read_lines(path), path)


def parse_dictionary(lines: Iterable[str], path: Path) -> list[Entry]:
    entries = []
    for line, text in enumerate(lines, 1):
        if text.strip() and text.strip() != "DICEND":
            try:
                entries.append(Entry.from_line(text, line))
            except KikitoriError as error:
                raise error.at(path, line) from None
    if not entries:
        raise KikitoriError("the dictionary is empty.", _EXAMPLE, path)
    return entries


def write_dictionary(entries: Iterable[Entry], path: Path) -> None:
    write_text(path, "".join(entry.to_line() + "\n" for entry in entries))
