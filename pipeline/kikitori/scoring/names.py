"""Accuracy on the names of an utterance, without the words around them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rapidfuzz.distance import LCSseq, Levenshtein

from kikitori.errors import KikitoriError
from kikitori.text.normalize import letters_and_digits


class Mention(NamedTuple):
    """A name in a reference, whose letters and digits it spans from `start` to `end`."""

    start: int
    end: int
    full: str
    is_abbreviated: bool


class ScoredName(NamedTuple):
    is_abbreviated: bool
    errors: int
    letters: int
    is_resolved: bool


def find_mentions(text: str, names: str) -> list[Mention]:
    """`names` lists them in order, as a manifest does: 四条烏丸|蒔絵町=吉祥院蒔絵町."""
    letters, found = letters_and_digits(text), list[Mention]()
    for name in filter(str.strip, names.split("|")):
        written, _, meant = name.partition("=")
        said, full = letters_and_digits(written), letters_and_digits(meant or written)
        if not said or (start := letters.find(said, found[-1].end if found else 0)) < 0:
            cure = "List the names in the order of the text, as in 四条烏丸|蒔絵町=吉祥院蒔絵町."
            raise KikitoriError(f'the name "{written}" is not in the text.', cure)
        found.append(Mention(start, start + len(said), full, said != full))
    return found


def score_names(text: str, mentions: Sequence[Mention], heard: str, resolved: Sequence[str]) -> Iterator[ScoredName]:
    """`resolved` has the likeliest full form of each name that was heard.

    Letters that are inserted next to a name count against it.

    >>> next(score_names("蒔絵町まで", find_mentions("蒔絵町まで", "蒔絵町"), "新蒔絵町です", [])).errors
    1
    """
    edits = Levenshtein.editops(letters_and_digits(text), letters_and_digits(heard))
    missed = LCSseq.editops([own.full for own in mentions], list(map(letters_and_digits, resolved)))
    unresolved = {edit.src_pos for edit in missed if edit.tag == "delete"}
    for number, own in enumerate(mentions):
        errors = sum(own.start <= edit.src_pos < own.end + (edit.tag == "insert") for edit in edits)
        yield ScoredName(own.is_abbreviated, errors, own.end - own.start, number not in unresolved)
