"""The assignment of classes to all words, by clustering or by part of speech."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kikitori.errors import KikitoriError
from kikitori.lm.classes.exchange import exchange_histories, exchange_tied, exchange_untied
from kikitori.lm.classes.merging import merge
from kikitori.lm.classes.recipe import MAX_CLASSES, ClassRecipe
from kikitori.lm.classes.roles import WordClasses
from kikitori.lm.ngram.model import END_ID, MARKERS
from kikitori.types import Ints

_MARKER_COUNT = len(MARKERS)
_DEFAULT_CLASSES = 400
_MIN_WORDS_PER_CLASS = 3
# A word seen less often would be classed by a chance neighbour. It goes with the rare words of its part of speech.
_MIN_COUNT = 2
_log = logging.getLogger(__name__)


def assign_classes(text: Ints, tags: Sequence[str], recipe: ClassRecipe) -> WordClasses:
    """Give every word its classes, from a text of word ids. `tags` are full parts of speech, as 名詞-固有名詞-地名."""
    counts = np.bincount(text, minlength=len(tags))
    if recipe.clustering == "pos":
        to_class = _classify_by_part_of_speech(tags, counts, recipe.to_classes or recipe.classes)
        from_class = _classify_by_part_of_speech(tags, counts, recipe.from_classes or recipe.classes)
        return WordClasses(to_class, from_class, from_class)

    to_count, from_count = _choose_class_counts(recipe, int((counts[_MARKER_COUNT:] > 0).sum()))
    node_of_word = _pool_rare_words(tags, counts, max(to_count, from_count))
    node_classes = _cluster(node_of_word[text], recipe, to_count, from_count)
    return WordClasses(*(_classify_unseen(classes[node_of_word], tags, counts) for classes in node_classes.by_role()))


def _choose_class_counts(recipe: ClassRecipe, seen_word_count: int) -> tuple[int, int]:
    """Return the numbers of to-classes and from-classes."""
    default = recipe.classes or max(min(_DEFAULT_CLASSES, seen_word_count // _MIN_WORDS_PER_CLASS), 1)
    to_count = recipe.to_classes or default
    from_count = recipe.from_classes or default
    if max(to_count, from_count) > seen_word_count:
        _log.warning("The text has only %d different words, so there are no more classes than that.", seen_word_count)
        to_count = min(to_count, seen_word_count)
        from_count = min(from_count, seen_word_count)
    if max(to_count, from_count) > MAX_CLASSES:
        raise KikitoriError(f"clustering makes at most {MAX_CLASSES:,} classes.", "Ask for fewer.")
    return to_count, from_count


def _pool_rare_words(tags: Sequence[str], counts: Ints, min_nodes: int) -> Ints:
    """Return the node to cluster for each word: itself, or all the rare words of its tag. Unseen words get 0 for now.

    Nothing is pooled if that would leave fewer than `min_nodes`.
    """
    for min_count in (_MIN_COUNT, 1):
        node_ids: dict[int | str, int] = {marker: marker for marker in range(_MARKER_COUNT)}
        nodes = list(range(_MARKER_COUNT))
        for word, count in enumerate(counts[_MARKER_COUNT:].tolist(), _MARKER_COUNT):
            key = word if count >= min_count else tags[word]
            nodes.append(node_ids.setdefault(key, len(node_ids)) if count else 0)
        if len(node_ids) - _MARKER_COUNT >= min_nodes:
            break
    return np.array(nodes)


def _cluster(text: Ints, recipe: ClassRecipe, to_count: int, from_count: int) -> WordClasses:
    bigrams = _count_pairs(text, 1)
    weights = np.bincount(text).astype(np.float64)
    uses_merging = recipe.clustering == "merge"

    def merge_words(neighbours: sparse.csr_array, class_count: int) -> Ints:
        classes = merge(neighbours.tocsr()[_MARKER_COUNT:], weights[_MARKER_COUNT:], class_count, recipe.seed)
        return np.concatenate([np.arange(_MARKER_COUNT), _MARKER_COUNT + classes])

    if recipe.kind == "class":
        if uses_merging:
            classes = merge_words(sparse.hstack([bigrams.T, bigrams]), to_count)
        else:
            classes = exchange_tied(bigrams, to_count, recipe.seed)
        return WordClasses(classes, classes, classes)
    if uses_merging:
        from_class = merge_words(bigrams, from_count)
        to_class = merge_words(bigrams.T, to_count)
    else:
        from_class, to_class = exchange_untied(bigrams, from_count, to_count, recipe.seed)
    if recipe.order == 2:
        return WordClasses(to_class, from_class, from_class)
    skip_bigrams = _count_pairs(text, 2)
    if uses_merging:
        back_class = merge_words(skip_bigrams, from_count)
    else:
        back_class = exchange_histories(skip_bigrams, from_count, to_class, recipe.seed)
    return WordClasses(to_class, from_class, back_class)


def positions_with_history(text: Ints, length: int) -> Ints:
    """Return the positions in a text that have at least `length` tokens of the same sentence before them."""
    positions = np.arange(length, len(text))
    for distance in range(1, length + 1):
        positions = positions[text[positions - distance] != END_ID]
    return positions


def _count_pairs(text: Ints, distance: int) -> sparse.csr_array:
    """Count how often each token (a row) comes `distance` positions before each other, within a sentence."""
    positions = positions_with_history(text, distance)
    size = int(text.max()) + 1
    ones = np.ones(len(positions), np.int64)
    return sparse.csr_array((ones, (text[positions - distance], text[positions])), shape=(size, size))


def _tag_prefixes(tag: str) -> list[str]:
    """Return the tag and ever broader ones, down to the empty tag."""
    parts = tag.split("-")
    return ["-".join(parts[:size]) for size in range(len(parts), -1, -1)]


def _classify_unseen(classes: Ints, tags: Sequence[str], counts: Ints) -> Ints:
    """Put each word that the text lacks in the class where the rarest words of its part of speech mostly are."""
    seen_words = _MARKER_COUNT + np.flatnonzero(counts[_MARKER_COUNT:])
    unseen_words = _MARKER_COUNT + np.flatnonzero(counts[_MARKER_COUNT:] == 0)
    votes_by_tag: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for word in seen_words.tolist():
        for tag in _tag_prefixes(tags[word]):
            votes_by_tag[tag][int(classes[word])] += float(counts[word]) ** -2
    class_of_tag = {tag: max(votes, key=votes.__getitem__) for tag, votes in votes_by_tag.items()}
    for word in unseen_words.tolist():
        classes[word] = _look_up_narrowest(class_of_tag, tags[word])
    return classes


def _classify_by_part_of_speech(tags: Sequence[str], counts: Ints, max_classes: int | None) -> Ints:
    """Make each tag a class. While there are too many, the rarest tag merges into a broader one."""
    tag_counts = Counter[str]()
    for tag, count in zip(tags[_MARKER_COUNT:], counts[_MARKER_COUNT:].tolist(), strict=True):
        tag_counts[tag] += count
    if max_classes and max_classes > len(tag_counts):
        _log.warning("The words have only %d parts of speech, so there are no more classes than that.", len(tag_counts))
    while max_classes and len(tag_counts) > max_classes:
        rarest = min(filter(None, tag_counts), key=tag_counts.__getitem__)
        broader = _tag_prefixes(rarest)[1]
        tag_counts[broader] += tag_counts.pop(rarest)
    class_of_tag = {tag: number for number, tag in enumerate(sorted(tag_counts), _MARKER_COUNT)}
    word_classes = [_look_up_narrowest(class_of_tag, tag) for tag in tags[_MARKER_COUNT:]]
    return np.array([*range(_MARKER_COUNT), *word_classes])


def _look_up_narrowest(class_of_tag: dict[str, int], tag: str) -> int:
    return next(class_of_tag[prefix] for prefix in _tag_prefixes(tag) if prefix in class_of_tag)
