"""A recogniser's hypothesis as partial trees."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from kikitori.dependency.links import Forest
from kikitori.dependency.phrases import forest_of, general_forest, links_in
from kikitori.dependency.tagging import with_tags
from kikitori.dependency.tree import Node
from kikitori.text.normalize import letters_and_digits
from kikitori.text.numbers import as_digits, join_number
from kikitori.text.token import DEPENDENT, SYMBOL
from kikitori.transcript.hypothesis import Hypothesis, Word
from kikitori.transcript.postprocess.punctuation import FULL_STOP, QUESTION_MARK
from kikitori.types import Seconds

_PAUSE: Seconds = 0.2
# An afterthought follows its predicate more closely than this.
_BETWEEN_SENTENCES: Seconds = 1.0
_ENOUGH_WORDS, _MAX_WORDS = 40, 200


def forests_of(hypothesis: Hypothesis) -> list[Forest]:
    """One for each utterance. Punctuation was not spoken, and is left out."""
    spoken = [word for word in hypothesis.words if word.pos != SYMBOL or word.reading]
    if hypothesis.parse:
        return list(_from_grammar(hypothesis, spoken))
    closed = {id(a) for a, b in pairwise(hypothesis.words) if b.text in (FULL_STOP, QUESTION_MARK)}
    groups: list[list[Word]] = []
    for word in spoken:
        last = groups[-1] if groups else []
        is_long = len(last) >= _MAX_WORDS or (len(last) >= _ENOUGH_WORDS and id(last[-1]) in closed)
        if not last or is_long or (word.start - last[-1].end >= _BETWEEN_SENTENCES and word.pos not in DEPENDENT):
            groups.append([])
        groups[-1].append(word)
    return [general_forest(_nodes(own)) for own in groups]


def _nodes(words: Sequence[Word]) -> list[Node]:
    pauses = [False, *(after.start - before.end >= _PAUSE for before, after in pairwise(words))]
    return with_tags(
        [Node(w.text, follows_pause=p, start=w.start, end=w.end) for w, p in zip(words, pauses, strict=False)]
    )


def _from_grammar(hypothesis: Hypothesis, spoken: Sequence[Word]) -> Iterator[Forest]:
    """The grammar's trees as they are. Nothing is parsed again."""
    nodes, heads, leaf = _nodes(spoken), [0] * len(spoken), 0
    owners = _owners([node.word for tree in hypothesis.parse for node in tree if not node.children], spoken)
    firsts = []
    for tree in hypothesis.parse if spoken else ():
        first = owners[leaf]
        if not leaf or (owners[leaf - 1] < first and spoken[first].start - spoken[first - 1].end >= _BETWEEN_SENTENCES):
            firsts.append(first)
        for index, head in links_in(tree, leaf, nodes, owners.__getitem__):
            # The pieces of a number are one word, which must not get two heads or lead back to itself.
            above = head
            while above != index and heads[above]:
                above = heads[above] - 1
            heads[index] = heads[index] or (head + 1) * (above != index)
        leaf += sum(not node.children for node in tree)
    for first, end in pairwise([*firsts, len(spoken)]):
        yield forest_of(nodes[first:end], [head and head - first for head in heads[first:end]])


def _owners(leaves: Sequence[str], words: Sequence[Word]) -> list[int]:
    """The word of each leaf. The recogniser has put the pieces of numbers together, and dropped what says nothing."""
    owners, index, pending = [], 0, ""
    for text in leaves:
        owners.append(min(index, len(words) - 1))
        pending = (pending and join_number(as_digits(pending) or "", as_digits(text) or "")) or text
        if index < len(words) and (pending == words[index].text or (letters_and_digits(text) and not as_digits(text))):
            index, pending = index + 1, ""
    return owners
