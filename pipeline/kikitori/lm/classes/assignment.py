"""Giving every word its classes."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kikitori.errors import KikitoriError
from kikitori.lm.classes.exchange import exchange_apart, exchange_leaders, exchange_together
from kikitori.lm.classes.merging import merge
from kikitori.lm.classes.recipe import MAX_CLASSES, ClassRecipe
from kikitori.lm.classes.roles import Classes
from kikitori.lm.ngram.model import END_ID, MARKERS
from kikitori.types import Ints

_FIXED = len(MARKERS)
_DEFAULT_CLASSES, _MIN_WORDS_FOR_EACH_CLASS = 400, 3
# A word seen less often would be classed by a chance neighbour. It goes with the rare words of its part of speech.
_MIN_COUNT = 2
_log = logging.getLogger(__name__)


def assign_classes(text: Ints, tags: Sequence[str], recipe: ClassRecipe) -> Classes:
    """`tags` has each word's part of speech in full, such as 名詞-固有名詞-地名."""
    counts = np.bincount(text, None, len(tags))
    if recipe.clustering == "pos":
        wanted = (recipe.to_classes or recipe.classes, recipe.from_classes or recipe.classes)
        to, source = (_by_part_of_speech(tags, counts, own) for own in wanted)
        return Classes(to, source, source)

    seen = int((counts[_FIXED:] > 0).sum())
    usual = recipe.classes or max(min(_DEFAULT_CLASSES, seen // _MIN_WORDS_FOR_EACH_CLASS), 1)
    to_count, from_count = recipe.to_classes or usual, recipe.from_classes or usual
    if max(to_count, from_count) > seen:
        _log.warning("The text has only %d different words, so there are no more classes than that.", seen)
        to_count, from_count = min(to_count, seen), min(from_count, seen)
    if max(to_count, from_count) > MAX_CLASSES:
        raise KikitoriError(f"clustering makes at most {MAX_CLASSES:,} classes.", "Ask for fewer.")
    nodes = _nodes(tags, counts, max(to_count, from_count))
    found = _cluster(nodes[text], recipe, to_count, from_count)
    return Classes(*(_with_unseen(own[nodes], tags, counts) for own in found))


def _nodes(tags: Sequence[str], counts: Ints, fewest: int) -> Ints:
    """What is clustered: a word, or all the rare words of a tag. Unseen words get 0 for now."""
    for least in (_MIN_COUNT, 1):
        numbers: dict[int | str, int] = {marker: marker for marker in range(_FIXED)}
        nodes = [
            numbers.setdefault(word if word < _FIXED or count >= least else tag, len(numbers))
            if count or word < _FIXED
            else 0
            for word, (tag, count) in enumerate(zip(tags, counts.tolist(), strict=True))
        ]
        if len(numbers) - _FIXED >= fewest:
            break
    return np.array(nodes)


def _cluster(text: Ints, recipe: ClassRecipe, to_count: int, from_count: int) -> tuple[Ints, Ints, Ints]:
    pairs, seed = _count_pairs(text, 1), recipe.seed
    weights = np.bincount(text).astype(np.float64)

    def merged(neighbours: sparse.csr_array, count: int) -> Ints:
        found = merge(neighbours.tocsr()[_FIXED:], weights[_FIXED:], count, seed)
        return np.concatenate([np.arange(_FIXED), _FIXED + found])

    is_merging = recipe.clustering == "merge"
    if recipe.kind == "class":
        both = (
            merged(sparse.hstack([pairs.T, pairs]), to_count)
            if is_merging
            else exchange_together(pairs, to_count, seed)
        )
        return both, both, both
    if is_merging:
        source, to = merged(pairs, from_count), merged(pairs.T, to_count)
    else:
        source, to = exchange_apart(pairs, from_count, to_count, seed)
    if recipe.order == 2:
        return to, source, source
    far = _count_pairs(text, 2)
    return to, source, merged(far, from_count) if is_merging else exchange_leaders(far, from_count, to, seed)


def positions_with_history(text: Ints, length: int) -> Ints:
    """Those that have so many tokens of their own sentence before them."""
    positions = np.arange(length, len(text))
    for distance in range(1, length + 1):
        positions = positions[text[positions - distance] != END_ID]
    return positions


def _count_pairs(text: Ints, distance: int) -> sparse.csr_array:
    ends, size = positions_with_history(text, distance), int(text.max()) + 1
    return sparse.csr_array((np.ones(len(ends), np.int64), (text[ends - distance], text[ends])), shape=(size, size))


def _broader(tag: str) -> list[str]:
    """The tag, and ever less of it."""
    parts = tag.split("-")
    return ["-".join(parts[:size]) for size in range(len(parts), -1, -1)]


def _with_unseen(classes: Ints, tags: Sequence[str], counts: Ints) -> Ints:
    """A word that the text lacks joins the class where the rarest words of its part of speech mostly are."""
    votes: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for word in (_FIXED + np.flatnonzero(counts[_FIXED:])).tolist():
        for tag in _broader(tags[word]):
            votes[tag][int(classes[word])] += float(counts[word]) ** -2
    chosen = {tag: max(own, key=own.__getitem__) for tag, own in votes.items()}
    for word in (_FIXED + np.flatnonzero(counts[_FIXED:] == 0)).tolist():
        classes[word] = next(chosen[tag] for tag in _broader(tags[word]) if tag in chosen)
    return classes


def _by_part_of_speech(tags: Sequence[str], counts: Ints, wanted: int | None) -> Ints:
    """While there are too many, the rarest tag gives way to a broader one."""
    totals = Counter[str]()
    for tag, count in zip(tags[_FIXED:], counts[_FIXED:].tolist(), strict=True):
        totals[tag] += count
    if wanted and wanted > len(totals):
        _log.warning("The words have only %d parts of speech, so there are no more classes than that.", len(totals))
    while len(totals) > (wanted or len(totals)):
        rarest = min(filter(None, totals), key=totals.__getitem__)
        totals[_broader(rarest)[1]] += totals.pop(rarest)
    numbers = {tag: number for number, tag in enumerate(sorted(totals), _FIXED)}
    found = (next(numbers[own] for own in _broader(tag) if own in numbers) for tag in tags[_FIXED:])
    return np.array([*range(_FIXED), *found])
