"""Julius's dictionary format: a token, the text to print for it, and one pronunciation, on each line."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.storage.files import write_text
from kikitori.text.encoding import read_lines
from kikitori.text.phones import WORD_POSITION_TAGS, kana_to_phones, phones_to_kana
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
_NAME_WITH_PARTS = re.compile(r"(?:(?P<name>.+)/)?parts=(?P<parts>[1-9]\d{0,3}(?:,[1-9]\d{0,3})+)")
_MAX_ABS_LOG_PROBABILITY = 1000
_EXAMPLE = "A line looks like: 東京+名詞 [東京] t o: ky o:"


@dataclass(frozen=True, slots=True)
class Entry:
    """One pronunciation of a word: a line of a dictionary."""

    token: str
    """The language model's token: a word such as 東京+名詞, or a class."""
    text: str
    phones: tuple[str, ...]
    log_probability: float = 0.0
    """The log10 probability of this entry, given the token."""
    transparent: bool = False
    """Whether the word is scored, but left out of the history of the words after it."""
    parts: tuple[int, ...] = ()
    """The number of phones of each word, if the entry stands for several words, joined by | in its key."""
    line: int | None = field(default=None, compare=False)
    name: str = ""
    """The member of the class that this entry is, if the token is a class."""

    @property
    def key(self) -> str:
        """The word itself, such as 東京+名詞, even if the token is a class."""
        return self.name or self.token

    @property
    def slot(self) -> str:
        """The name of the slot that the entry fills, or an empty string."""
        return slot_of(self.key)

    @property
    def part_of_speech(self) -> str:
        """The word's part of speech, which is empty if the entry stands for several words."""
        if self.parts:
            return ""
        return _part_of_speech(self.token) or _part_of_speech(self.name)

    def words(self) -> list[tuple[Token, int]]:
        """Return the words that the entry stands for, each with its number of phones."""
        if not self.parts:
            return [(Token(self.text, self.part_of_speech, phones_to_kana(self.phones)), len(self.phones))]
        words = []
        start = 0
        for key, phone_count in zip(self.key.split("|"), self.parts, strict=True):
            reading = phones_to_kana(self.phones[start : start + phone_count])
            words.append((Token(key.partition("+")[0], _part_of_speech(key), reading), phone_count))
            start += phone_count
        return words

    def to_line(self) -> str:
        """Format the entry as a line of a dictionary, without the newline."""
        fields = [self.token]
        if self.log_probability or self.parts or self.name:
            parts = "parts=" + ",".join(map(str, self.parts)) if self.parts else ""
            name = "/".join(filter(None, [self.name, parts])) or self.token
            fields += [f"@{self.log_probability:.6f}", name]
        fields.append(f"{{{self.text}}}" if self.transparent else f"[{self.text}]")
        fields.append(" ".join(self.phones))
        return "\t".join(fields)

    @classmethod
    def from_line(cls, text: str, line: int | None = None) -> "Entry":
        """Parse a line of a dictionary. Unlike Julius, this takes a pronunciation in kana as well as in phones."""
        fields = _LINE.fullmatch(text.strip())
        if not fields or not fields["phones"].strip():
            raise KikitoriError("the entry has no phones.", _EXAMPLE)
        token = fields["token"]
        phones = _parse_phones(fields["phones"])
        name, parts = _parse_name(fields["name"] or "")
        if parts and (sum(parts) != len(phones) or len(parts) != (name or token).count("|") + 1):
            cause = f"{fields['name']} does not match the entry."
            raise KikitoriError(cause, "Give the number of phones of each word.")
        log_probability = _parse_log_probability(fields["log_probability"])
        is_transparent = fields["transparent"] is not None
        output_text = fields["transparent"] if is_transparent else fields["text"]
        if output_text is None:
            output_text = token
        if name == token:
            name = ""
        return cls(token, output_text, phones, log_probability, is_transparent, parts, line, name)


def _part_of_speech(token: str) -> str:
    # The first character is skipped, since the word itself may be a plus sign.
    return token[1:].partition("+")[2].partition("+")[0]


def _parse_phones(text: str) -> tuple[str, ...]:
    if re.search(r"[\[\]{}]", text):
        raise KikitoriError("the brackets around the word are not in a pair.", _EXAMPLE)
    symbols = text.split()
    if "_" in text:  # word-position tags are dropped here, and added again for an acoustic model that has them
        symbols = [symbol[:-2] if symbol[1:].endswith(WORD_POSITION_TAGS) else symbol for symbol in symbols]
    phones = tuple(symbols) if text.isascii() else kana_to_phones("".join(symbols))
    if not phones:
        raise KikitoriError("the reading has no sound.", _EXAMPLE)
    return phones


def _parse_name(text: str) -> tuple[str, tuple[int, ...]]:
    """Split a field such as `駅+名詞|へ+助詞/parts=3,1` into the name and the parts. Either may be missing."""
    if match := _NAME_WITH_PARTS.fullmatch(text):
        return match["name"] or "", tuple(map(int, match["parts"].split(",")))
    return text, ()


def _parse_log_probability(text: str | None) -> float:
    try:
        value = 0.0 if text is None else float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < _MAX_ABS_LOG_PROBABILITY:
        cure = "Write a number straight after the @, as in @-0.301."
        raise KikitoriError(f'"@{text}" is not a log probability.', cure)
    return value


def read_dictionary(path: Path) -> list[Entry]:
    return parse_dictionary(read_lines(path), path)


def parse_dictionary(lines: Iterable[str], path: Path) -> list[Entry]:
    """Parse the lines of a dictionary. `path` is only named in errors."""
    entries = []
    for line, text in enumerate(lines, 1):
        if text.strip() not in ("", "DICEND"):
            try:
                entries.append(Entry.from_line(text, line))
            except KikitoriError as error:
                raise error.at(path, line) from None
    if not entries:
        raise KikitoriError("the dictionary is empty.", _EXAMPLE, path)
    return entries


def write_dictionary(entries: Iterable[Entry], path: Path) -> None:
    write_text(path, "".join(entry.to_line() + "\n" for entry in entries))
