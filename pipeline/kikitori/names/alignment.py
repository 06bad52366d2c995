"""Sharing out the reading of a name among its words."""

from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from itertools import accumulate, pairwise

from kikitori.names.morphemes import UNKNOWN, Morpheme, composed_readings, kana_of, merged, possible_readings

Learned = Callable[[str], Collection[str]]
"""The readings that a word is known to have, beyond the dictionary's."""
_CANNOT_BEGIN = "ァィゥェォャュョヮッンー"
_MAX_KANA_FOR_EACH_LETTER, _LONGEST_GUESS = 6, 4


def align(pieces: list[Morpheme], reading: str, learned: Learned = lambda text: ()) -> tuple[list[Morpheme], int]:
    """The words with their shares, and how many had no known reading: the fewest that there can be.

    Unknown words that stand side by side become one, since nothing tells where the first ends. As in the paper, ties
    go to the longest match from the left.
    """
    if kana_of(pieces) == reading:
        return pieces, 0
    best: dict[tuple[int, int, bool], tuple[int, list[Morpheme]] | None] = {}

    def rest(index: int, place: int, may_guess: bool) -> tuple[int, list[Morpheme]] | None:
        if index == len(pieces) or place == len(reading):
            return (0, []) if (index, place) == (len(pieces), len(reading)) else None
        if (key := (index, place, may_guess)) not in best:
            best[key] = None
            for cost, count, end in steps(index, place, may_guess):
                if (found := best[key]) and cost >= found[0]:
                    break
                if (tail := rest(index + count, end, not cost)) and (not found or cost + tail[0] < found[0]):
                    best[key] = cost + tail[0], [merged(pieces[index : index + count], reading[place:end]), *tail[1]]
        return best[key]

    def steps(index: int, place: int, may_guess: bool) -> Iterator[tuple[int, int, int]]:
        """What each way on costs, how many words it takes, and where its reading ends. The cheapest come first."""
        piece = pieces[index]
        known = {piece.kana, *possible_readings(piece.text), *learned(piece.text)}
        for end in sorted((place + len(own) for own in known if own and reading.startswith(own, place)), reverse=True):
            if can_cut(end):
                yield 0, 1, end
        letters = 0
        for count, own in enumerate(pieces[index : index + _LONGEST_GUESS] if may_guess else (), 1):
            letters += len(own.text)
            ends = range(min(place + _MAX_KANA_FOR_EACH_LETTER * letters, len(reading)), place + letters // 3, -1)
            yield from ((count, count, end) for end in ends if can_cut(end))

    def can_cut(place: int) -> bool:
        return place == len(reading) or reading[place] not in _CANNOT_BEGIN

    unknown, aligned = rest(0, 0, True) or (len(pieces), [merged(pieces, reading)])
    return aligned, unknown


def recut(pieces: list[Morpheme], cuts: Collection[int]) -> list[Morpheme]:
    """The same name with its words ending at these letters. A cut that the reading cannot follow is not made."""
    ends = list(accumulate(len(piece.text) for piece in pieces))
    words, pending = list[Morpheme](), list[Morpheme]()
    for piece, end in zip(pieces, ends, strict=True):
        start = end - len(piece.text)
        inside = tuple(place - start for place in range(start + 1, end) if place in cuts)
        *whole, last = _split(piece, inside) if inside else [piece]
        for part in whole:
            words.append(merged([*pending, part]))
            pending = []
        pending.append(last)
        if end in cuts or end == ends[-1]:
            words.append(merged(pending))
            pending = []
    return words


@lru_cache(maxsize=1 << 16)
def _split(piece: Morpheme, cuts: tuple[int, ...]) -> list[Morpheme]:
    texts = [piece.text[start:end] for start, end in pairwise((0, *cuts, None))]
    parts = [Morpheme(text, "", UNKNOWN, "" if index else piece.gap) for index, text in enumerate(texts)]
    return align(parts, piece.kana, composed_readings)[0] if piece.kana else parts
