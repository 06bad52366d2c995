"""Augmentation of a treebank with the disfluencies of speech. The links of each sentence are kept right."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random
from typing import TypeAlias

from kikitori.dependency.tree import Node

Words: TypeAlias = tuple[Node, ...]
FILLER = "discourse"
"""The label of a filler, which depends on the top of its sentence."""
_FILLERS = [(text, "感動詞-フィラー") for text in "えー えーと えっと あのー あの そのー まあ あー んー ええと".split()]
_FILLERS += [(text, "感動詞-一般") for text in ("うーん", "あっ", "ええ")]
_ARGUMENTS = ("nsubj", "obj", "iobj", "obl", "advmod", "advcl", "csubj", "dislocated")
_MODIFIERS = ("nmod", "acl", "amod", "det", "cc")
_OFTEN_DROPPED = ("は", "が", "を", "に", "へ")

# The probabilities of the variations of an inversion.
_DEEP_PHRASE_RATE = 0.15
_AFTER_FINAL_MARKS_RATE = 0.15
_COMMA_LOSS_RATE = 0.5
_COMMA_GAIN_RATE = 0.15
# The probabilities for each phrase and each particle.
_EXTRA_FILLER_RATE = 1 / 8
_PARTICLE_DROP_RATE = 0.5
# The probabilities for a sentence in training: of no inversion, one and two, and of each other change.
_INVERSION_COUNT_WEIGHTS = (0.62, 0.34, 0.04)
_WITH_FILLERS_RATE = 0.1
_WITHOUT_PARTICLES_RATE = 0.12
_WITHOUT_PUNCTUATION_RATE = 0.25


def invert(words: Words, rng: Random, *, is_varied: bool = False) -> Words:
    """Move one of the predicate's phrases behind it, and before the final marks.

    With `is_varied`, it may be any phrase, may follow the marks, and may lose its comma or gain one.
    """
    top = next(index for index, word in enumerate(words) if not word.head)
    spans = _movable_spans(words, top, is_deep=is_varied and rng.random() < _DEEP_PHRASE_RATE)
    if not spans:
        return words
    moved = rng.choice(spans)
    rest = [index for index in range(len(words)) if index not in moved]
    position = len(rest)
    while position > 1 and _is_final_mark(words[rest[position - 1]]):
        position -= 1
    comma: list[Node] = []
    if is_varied:
        if rng.random() < _AFTER_FINAL_MARKS_RATE:
            position = len(rest)
        if len(moved) > 1 and _is_leaf_comma(words, moved[-1]) and rng.random() < _COMMA_LOSS_RATE:
            moved = moved[:-1]
        if position == len(rest) - 1 and rng.random() < _COMMA_GAIN_RATE:
            comma = [Node("、", "、", "PUNCT", "補助記号-読点", top + 1, "punct")]
    return _rearrange(words, [*rest[:position], *comma, *moved, *rest[position:]])


def add_fillers(words: Words, rng: Random) -> Words:
    """Insert a filler before one phrase, and before each other phrase one time in eight."""
    top_number = next(number for number, word in enumerate(words, 1) if not word.head)
    spans = [_subtree(words, index) for index, word in enumerate(words) if word.label in (*_ARGUMENTS, *_MODIFIERS)]
    edges = {0, *(span[0] for span in spans), *(span[-1] + 1 for span in spans)}
    starts = sorted(edges - {len(words)})
    chosen = {rng.choice(starts)}
    chosen.update(start for start in starts if rng.random() < _EXTRA_FILLER_RATE)
    order: list[int | Node] = []
    for index in range(len(words)):
        if index in chosen:
            text, xpos = rng.choice(_FILLERS)
            order.append(Node(text, text, "INTJ", xpos, top_number, FILLER))
        order.append(index)
    return _rearrange(words, order)


def drop_particles(words: Words, rng: Random) -> Words:
    """Drop each は, が, を, に and へ that marks a case, half of the time."""

    def is_dropped(word: Node) -> bool:
        return word.label == "case" and word.text in _OFTEN_DROPPED and rng.random() < _PARTICLE_DROP_RATE

    return _drop_leaves(words, is_dropped)


def drop_punctuation(words: Words) -> Words:
    """Drop each mark that nothing depends on."""
    return _drop_leaves(words, lambda word: word.label == "punct")


CONDITIONS: dict[str, Callable[[Words, Random], Words]] = {
    "clean": lambda words, _: words,
    "inverted": invert,
    "fillers": add_fillers,
    "no-particles": drop_particles,
    "no-punctuation": lambda words, _: drop_punctuation(words),
}


def augment(words: Words, rng: Random) -> Words:
    """Augment a sentence with a random mix of disfluencies, which is often none."""
    [inversion_count] = rng.choices([0, 1, 2], _INVERSION_COUNT_WEIGHTS)
    for _ in range(inversion_count):
        words = invert(words, rng, is_varied=True)
    if rng.random() < _WITH_FILLERS_RATE:
        words = add_fillers(words, rng)
    if rng.random() < _WITHOUT_PARTICLES_RATE:
        words = drop_particles(words, rng)
    if rng.random() < _WITHOUT_PUNCTUATION_RATE:
        words = drop_punctuation(words)
    return words


def _movable_spans(words: Words, top: int, *, is_deep: bool) -> list[list[int]]:
    """Return the unbroken subtrees before the top: its arguments, or with `is_deep` any argument or modifier."""
    labels = (*_ARGUMENTS, *_MODIFIERS) if is_deep else _ARGUMENTS
    subtrees = (
        _subtree(words, index)
        for index, word in enumerate(words[:top])
        if (is_deep or word.head == top + 1) and word.label in labels
    )
    return [span for span in subtrees if span[-1] - span[0] == len(span) - 1]


def _subtree(words: Words, top: int) -> list[int]:
    """Return the indices of a word and of all that depends on it, in order."""
    indices = [top]
    for index in indices:  # which grows as it is read
        indices += [child for child, word in enumerate(words) if word.head == index + 1]
    return sorted(indices)


def _is_final_mark(word: Node) -> bool:
    return word.upos == "PUNCT" and "括弧" not in word.xpos


def _is_leaf_comma(words: Words, index: int) -> bool:
    return words[index].xpos == "補助記号-読点" and all(word.head != index + 1 for word in words)


def _drop_leaves(words: Words, is_dropped: Callable[[Node], bool]) -> Words:
    heads = {word.head - 1 for word in words}
    kept = [index for index, word in enumerate(words) if index in heads or not word.head or not is_dropped(word)]
    return _rearrange(words, kept)


def _rearrange(words: Words, order: Sequence[int | Node]) -> Words:
    """Put words in a new order, and renumber their heads.

    Each item is the index of a word, or a new word whose head counts in the old order.
    """
    new_numbers = {0: 0} | {item + 1: number for number, item in enumerate(order, 1) if isinstance(item, int)}
    nodes = (words[item] if isinstance(item, int) else item for item in order)
    return tuple(replace(node, head=new_numbers[node.head]) for node in nodes)
