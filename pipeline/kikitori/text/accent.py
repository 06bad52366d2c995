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
# An accent whose morae are less like the text's than this belongs to another text. A short one is not judged.
_MIN_SIMILARITY = 0.3
_MAX_UNCHECKED_MORAE = 8


@dataclass(frozen=True, slots=True)
class AccentPhrase:
    """An accent phrase: a run of morae in which the pitch falls at most once."""

    morae: tuple[str, ...]
    nucleus: int
    """The mora after which the pitch falls, from 1. A flat phrase has 0."""


@dataclass(frozen=True, slots=True)
class MarkedText:
    """Sentences without punctuation, marked with their accent-phrase boundaries."""

    sentences: Sequence[Sequence[Token]]
    boundaries: Sequence[float]
    """The probability that a phrase begins at each of `words`."""

    @property
    def words(self) -> list[Token]:
        """The words of all the sentences, in order."""
        return [word for sentence in self.sentences for word in sentence]

    def by_sentence(self) -> Iterator[tuple[Sequence[Token], Sequence[float]]]:
        """Yield each sentence with its part of `boundaries`."""
        for sentence, end in zip(self.sentences, accumulate(map(len, self.sentences)), strict=True):
            yield sentence, self.boundaries[end - len(sentence) : end]


def parse_accent(notation: str) -> list[AccentPhrase]:
    """Parse JSUT's accent notation into phrases. The marks of a rise and of a question are ignored.

    >>> parse_accent("^ミ[ズヲ#ノ]ム$")
    [AccentPhrase(morae=('ミ', 'ズ', 'ヲ'), nucleus=0), AccentPhrase(morae=('ノ', 'ム'), nucleus=1)]
    """
    unspaced = "".join(unicodedata.normalize("NFKC", notation).split())
    body = to_katakana(unspaced).removeprefix("^").removesuffix("$")
    if not body:
        raise KikitoriError("the accent is empty.", _NOTATION)
    body = re.sub(r"[\[?]", "", body)
    return [_parse_phrase(written) for written in re.split("[#_]", body)]


def _parse_phrase(written: str) -> AccentPhrase:
    kana = written.replace("]", "")
    for letter in kana:
        if not is_kana(letter):
            raise KikitoriError(f'the accent contains "{letter}", which is neither kana nor a mark here.', _NOTATION)
    before_fall, *after_falls = written.split("]")
    if not before_fall:
        raise KikitoriError("a phrase is empty, or begins with ].", _NOTATION)
    if len(after_falls) > 1:
        raise KikitoriError(f'the phrase "{written}" has two nuclei.', _NOTATION)
    nucleus = len(split_morae(before_fall)) if after_falls else 0
    return AccentPhrase(tuple(split_morae(kana)), nucleus)


def mark_text(text: str, phrases: Sequence[AccentPhrase]) -> MarkedText:
    """Tokenise a text, and mark the words at which a new phrase begins. A boundary inside a word is lost."""
    sentences = spoken_sentences(text)
    phrase_ends = _phrase_ends(phrases)
    word_starts = word_start_morae([word for sentence in sentences for word in sentence], phrases)
    return MarkedText(sentences, [float(start in phrase_ends) for start in word_starts])


def word_start_morae(words: Sequence[Token], phrases: Sequence[AccentPhrase]) -> list[int]:
    """Return the index, among all the phrases' morae, at which each word begins.

    The two are aligned by edit distance, so the tokeniser may have misread some words.
    """
    readings = [split_morae(word.reading.translate(_SAME_SOUND)) or ["?"] for word in words]
    estimated = [mora for reading in readings for mora in reading]
    labelled = [mora.translate(_SAME_SOUND) for phrase in phrases for mora in phrase.morae]
    similarity = Levenshtein.normalized_similarity(estimated, labelled)
    if similarity < _MIN_SIMILARITY and len(labelled) > _MAX_UNCHECKED_MORAE:
        raise KikitoriError("the accent does not spell the text.", "Check that the two belong together.")
    positions = _aligned_positions(estimated, labelled)
    phrase_ends = _phrase_ends(phrases)
    word_starts = list(accumulate(map(len, readings), initial=0))[:-1]
    # Morae that the tokeniser left out may belong to either word. The end of a phrase, if there is one, decides.
    return [max(positions[start] & phrase_ends or positions[start]) if start else 0 for start in word_starts]


def _phrase_ends(phrases: Sequence[AccentPhrase]) -> set[int]:
    return set(accumulate(len(phrase.morae) for phrase in phrases))


def _aligned_positions(source: list[str], target: list[str]) -> list[set[int]]:
    """Return, for each position in `source`, the positions in `target` that it may correspond to."""
    positions: list[set[int]] = [set() for _ in range(len(source) + 1)]
    for edit in Levenshtein.opcodes(source, target):
        if edit.tag == "insert":
            positions[edit.src_start].update(range(edit.dest_start, edit.dest_end + 1))
        for offset in range(edit.src_end - edit.src_start):
            positions[edit.src_start + offset].add(min(edit.dest_start + offset, edit.dest_end))
    return positions


def read_labelled(path: PathLike) -> Iterator[tuple[str, list[AccentPhrase], MarkedText]]:
    """Yield the text, the phrases and the marked words of each row of a table with the columns text and accent."""
    for row in read_table(path, required=["text", "accent"]):
        try:
            phrases = parse_accent(row["accent"])
            marked = mark_text(row["text"], phrases)
            if not marked.sentences:
                raise KikitoriError("the text has no words.", "Fill it in, or remove the row.")
        except KikitoriError as error:
            raise error.at(path, row.line) from None
        yield row["text"], phrases, marked
