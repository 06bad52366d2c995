"""Accent phrases in JSUT's notation, and where they fall among the words of a text."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from rapidfuzz.distance import Levenshtein

from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike
from kikitori.text.normalize import to_katakana
from kikitori.text.phones import is_kana, split_morae
from kikitori.text.tables import read_table
from kikitori.text.token import Token
from kikitori.text.tokenizer import spoken_sentences

_NOTATION = "Write the spoken kana with # between phrases, _ at a pause and ] after a nucleus: ミズヲ#ノミマ]シタ"
_SAME_SOUND = str.maketrans("ヲヂヅ", "オジズ")
_MIN_LIKENESS = 0.3


@dataclass(frozen=True, slots=True)
class Phrase:
    morae: tuple[str, ...]
    nucleus: int
    """The mora after which the pitch falls, from 1. A flat phrase has 0."""


@dataclass(frozen=True, slots=True)
class MarkedText:
    """Sentences without punctuation, and how likely it is that a phrase begins at each of all their words."""

    sentences: Sequence[Sequence[Token]]
    boundaries: Sequence[float]

    @property
    def words(self) -> list[Token]:
        return [word for sentence in self.sentences for word in sentence]

    def by_sentence(self) -> Iterator[tuple[Sequence[Token], Sequence[float]]]:
        for sentence, end in zip(self.sentences, accumulate(map(len, self.sentences)), strict=True):
            yield sentence, self.boundaries[end - len(sentence) : end]


def parse_accent(notation: str) -> list[Phrase]:
    """
    >>> parse_accent("^ミ[ズヲ#ノ]ム$")
    [Phrase(morae=('ミ', 'ズ', 'ヲ'), nucleus=0), Phrase(morae=('ノ', 'ム'), nucleus=1)]
    """
    bare = to_katakana("".join(unicodedata.normalize("NFKC", notation).split())).removeprefix("^").removesuffix("$")
    if not bare:
        raise KikitoriError("the accent is empty.", _NOTATION)
    phrases = []
    for written in re.split("[#_]", re.sub(r"[\[?]", "", bare)):
        high, *low = written.split("]")
        if stranger := next((letter for letter in written if letter != "]" and not is_kana(letter)), None):
            raise KikitoriError(f'the accent contains "{stranger}", which is neither kana nor a mark here.', _NOTATION)
        if not high or len(low) > 1:
            problem = f'the phrase "{written}" has two nuclei' if high else "a phrase is empty, or begins with ]"
            raise KikitoriError(f"{problem}.", _NOTATION)
        phrases.append(Phrase(tuple(split_morae(written.replace("]", ""))), len(split_morae(high)) * len(low)))
    return phrases


def mark_text(text: str, phrases: Sequence[Phrase]) -> MarkedText:
    """A boundary inside a word is lost."""
    sentences = spoken_sentences(text)
    firsts = set(accumulate(len(phrase.morae) for phrase in phrases))
    starts = first_morae([word for sentence in sentences for word in sentence], phrases)
    return MarkedText(sentences, [float(start in firsts) for start in starts])


def first_morae(words: Sequence[Token], phrases: Sequence[Phrase]) -> list[int]:
    """Which of the phrases' morae each word begins at, even where the tokeniser has misread some."""
    readings = [split_morae(word.reading.translate(_SAME_SOUND)) or ["?"] for word in words]
    estimated = [mora for reading in readings for mora in reading]
    given = [mora.translate(_SAME_SOUND) for phrase in phrases for mora in phrase.morae]
    if Levenshtein.normalized_similarity(estimated, given) < _MIN_LIKENESS and len(given) > 8:
        raise KikitoriError("the accent does not spell the text.", "Check that the two belong together.")
    # Morae that were left out may belong to either word. The end of a phrase, if there is one, tells.
    places: list[set[int]] = [set() for _ in range(len(estimated) + 1)]
    for step in Levenshtein.opcodes(estimated, given):
        if step.tag == "insert":
            places[step.src_start].update(range(step.dest_start, step.dest_end + 1))
        for offset in range(step.src_end - step.src_start):
            places[step.src_start + offset].add(min(step.dest_start + offset, step.dest_end))
    firsts = set(accumulate(len(phrase.morae) for phrase in phrases))
    starts = list(accumulate(map(len, readings), initial=0))[:-1]
    return [max(places[start] & firsts or places[start]) if start else 0 for start in starts]


def read_labelled(path: PathLike) -> Iterator[tuple[str, list[Phrase], MarkedText]]:
    """Each row of a table with the columns text and accent."""
    for row in read_table(path, required=["text", "accent"]):
        try:
            phrases = parse_accent(row["accent"])
            if not (marked := mark_text(row["text"], phrases)).sentences:
                raise KikitoriError("the text has no words.", "Fill it in, or remove the row.")
        except KikitoriError as error:
            raise error.at(path, row.line) from None
        yield row["text"], phrases, marked
