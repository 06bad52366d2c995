"""Accuracy on the names of an utterance, without the words around them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rapidfuzz.distance import LCSseq, Levenshtein

from kikitori.errors import KikitoriError
from kikitori.text.normalize import letters_and_digits


class Mention(NamedTuple):
    """A name in a reference. `start` and `end` count the reference's letters and digits."""

    start: int
    end: int
    full: str
    """The full form of the name, which the reference may abbreviate."""
    is_abbreviated: bool


class ScoredName(NamedTuple):
    """The character errors within one mention, and its length."""

    is_abbreviated: bool
    errors: int
    letters: int
    is_resolved: bool
    """Whether the recogniser gave the right full form."""


def find_mentions(text: str, names: str) -> list[Mention]:
    """Locate the names in a reference. `names` has them in order, as in a manifest: 四条烏丸|蒔絵町=吉祥院蒔絵町."""
    letters = letters_and_digits(text)
    mentions: list[Mention] = []
    for name in filter(str.strip, names.split("|")):
        written, _, written_in_full = name.partition("=")
        surface = letters_and_digits(written)
        full = letters_and_digits(written_in_full or written)
        start = letters.find(surface, mentions[-1].end if mentions else 0)
        if not surface or start < 0:
            cure = "List the names in the order of the text, as in 四条烏丸|蒔絵町=吉祥院蒔絵町."
            raise KikitoriError(f'the name "{written}" is not in the text.', cure)
        mentions.append(Mention(start, start + len(surface), full, is_abbreviated=surface != full))
    return mentions


def score_names(
    reference: str, mentions: Sequence[Mention], hypothesis: str, resolved: Sequence[str]
) -> Iterator[ScoredName]:
    """Score each mention of a reference. `resolved` has the likeliest full form of each name in the hypothesis.

    Letters that are inserted next to a name count against it.

    >>> next(score_names("蒔絵町まで", find_mentions("蒔絵町まで", "蒔絵町"), "新蒔絵町です", [])).errors
    1
    """
    edits = Levenshtein.editops(letters_and_digits(reference), letters_and_digits(hypothesis))
    name_edits = LCSseq.editops([mention.full for mention in mentions], list(map(letters_and_digits, resolved)))
    unresolved = {edit.src_pos for edit in name_edits if edit.tag == "delete"}
    for index, mention in enumerate(mentions):
        inside = sum(mention.start <= edit.src_pos < mention.end for edit in edits)
        appended = sum(edit.tag == "insert" and edit.src_pos == mention.end for edit in edits)
        length = mention.end - mention.start
        yield ScoredName(mention.is_abbreviated, inside + appended, length, is_resolved=index not in unresolved)
