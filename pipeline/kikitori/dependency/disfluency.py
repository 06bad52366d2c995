"""Copies of a treebank's sentences as people might say them, with their links kept right."""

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


def inverted(words: Words, chance: Random, *, is_varied: bool = False) -> Words:
    """One phrase of the predicate moves behind it, and before the final marks.

    With `is_varied`, it may be any phrase, may follow the marks, and may lose its comma or gain one.
    """
    top = next(index for index, word in enumerate(words) if not word.head)
    is_deep = is_varied and chance.random() < 0.15
    labels = (*_ARGUMENTS, *_MODIFIERS) if is_deep else _ARGUMENTS
    tops = [i for i, word in enumerate(words[:top]) if (is_deep or word.head == top + 1) and word.label in labels]
    spans = [own for own in (_below(words, index) for index in tops) if own[-1] - own[0] == len(own) - 1]
    if not spans:
        return words
    moved = chance.choice(spans)
    rest = [index for index in range(len(words)) if index not in moved]
    place = len(rest)
    while words[rest[place - 1]].upos == "PUNCT" and "括弧" not in words[rest[place - 1]].xpos and place > 1:
        place -= 1
    added: list[Node] = []
    if is_varied:
        place = len(rest) if chance.random() < 0.15 else place
        if len(moved) > 1 and _is_comma(words, moved[-1]) and chance.random() < 0.5:
            moved = moved[:-1]
        if place == len(rest) - 1 and chance.random() < 0.15:
            added = [Node("、", "、", "PUNCT", "補助記号-読点", top + 1, "punct")]
    return _arranged(words, [*rest[:place], *added, *moved, *rest[place:]])


def with_fillers(words: Words, chance: Random) -> Words:
    """One comes before a phrase, and another before each other phrase one time in eight."""
    top = next(number for number, word in enumerate(words, 1) if not word.head)
    tops = (index for index, word in enumerate(words) if word.label in (*_ARGUMENTS, *_MODIFIERS))
    spans = [_below(words, index) for index in tops]
    starts = sorted({0, *(own[0] for own in spans), *(own[-1] + 1 for own in spans)} - {len(words)})
    chosen, order = {chance.choice(starts), *(own for own in starts if chance.random() < 1 / 8)}, list[int | Node]()
    for index in range(len(words)):
        if index in chosen:
            text, xpos = chance.choice(_FILLERS)
            order.append(Node(text, text, "INTJ", xpos, top, FILLER))
        order.append(index)
    return _arranged(words, order)


def without_particles(words: Words, chance: Random) -> Words:
    """Each は, が, を, に and へ that marks a case is dropped at the toss of a coin."""
    return _without(words, lambda word: word.label == "case" and word.text in _OFTEN_DROPPED and chance.random() < 0.5)


def without_punctuation(words: Words) -> Words:
    return _without(words, lambda word: word.label == "punct")


CONDITIONS: dict[str, Callable[[Words, Random], Words]] = {
    "clean": lambda words, _: words,
    "inverted": inverted,
    "fillers": with_fillers,
    "no-particles": without_particles,
    "no-punctuation": lambda words, _: without_punctuation(words),
}


def for_training(words: Words, chance: Random) -> Words:
    """Any mix of those, and often none."""
    for _ in range(chance.choices([0, 1, 2], [0.62, 0.34, 0.04])[0]):
        words = inverted(words, chance, is_varied=True)
    words = with_fillers(words, chance) if chance.random() < 0.1 else words
    words = without_particles(words, chance) if chance.random() < 0.12 else words
    return without_punctuation(words) if chance.random() < 0.25 else words


def _below(words: Words, top: int) -> list[int]:
    """A word and all that depends on it, in order."""
    found = [top]
    for index in found:
        found += [child for child, word in enumerate(words) if word.head == index + 1]
    return sorted(found)


def _is_comma(words: Words, index: int) -> bool:
    return words[index].xpos == "補助記号-読点" and all(word.head != index + 1 for word in words)


def _without(words: Words, is_dropped: Callable[[Node], bool]) -> Words:
    needed = {word.head - 1 for word in words}
    return _arranged(words, [i for i, word in enumerate(words) if i in needed or not word.head or not is_dropped(word)])


def _arranged(words: Words, order: Sequence[int | Node]) -> Words:
    """Each item is the index of a word, or a new word whose head counts in the old order."""
    numbers = {0: 0} | {own + 1: number for number, own in enumerate(order, 1) if isinstance(own, int)}
    nodes = (words[own] if isinstance(own, int) else own for own in order)
    return tuple(replace(node, head=numbers[node.head]) for node in nodes)
