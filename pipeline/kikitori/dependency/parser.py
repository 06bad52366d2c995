"""Text or recognised speech to dependency trees."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from kikitori.dependency.folder import load_links
from kikitori.dependency.links import Forest
from kikitori.dependency.merging import SEARCHES, merge
from kikitori.dependency.phrases import general_forest
from kikitori.dependency.speech import forests_of
from kikitori.dependency.tagging import sentences_of, with_tags, words_of
from kikitori.dependency.tree import DependencyTree, Node
from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike
from kikitori.transcript.hypothesis import Hypothesis

MAX_WORDS = 1500


class DependencyParser:
    """Finds what modifies what. Safe to share between threads.

    `model` is a folder from `kikitori dependency train`, and `search` is "exact" or "greedy".

    >>> [(word.text, word.head) for word in DependencyParser().parse("行きます▼京都へ")[0].words]
    [('行き', 0), ('ます', 1), ('京都', 1), ('へ', 3)]
    """

    def __init__(self, model: PathLike | None = None, *, search: str = "exact") -> None:
        if search not in SEARCHES:
            raise KikitoriError(f'there is no search called "{search}".', f"Choose from: {', '.join(SEARCHES)}.")
        self._model, self._search = load_links(model), SEARCHES[search]

    def parse(self, said: str | Hypothesis) -> list[DependencyTree]:
        """A tree for each sentence of a text, where ▼ or a space is a pause, or for each utterance of a hypothesis."""
        if isinstance(said, Hypothesis):
            return merge_forests(self, forests_of(said))
        sentences = (words_of(own) for line in said.splitlines() for own in sentences_of(line))
        return merge_forests(self, [forest_of_words(words) for words in sentences if words])

    def rerank(self, hypotheses: Sequence[Hypothesis], weight: float) -> list[Hypothesis]:
        """With `weight` times the score of each one's trees added to its LM score, the best first."""
        scores = merge_scores(self, hypotheses)
        weighed = [replace(own, lm_score=own.lm_score + weight * s) for own, s in zip(hypotheses, scores, strict=True)]
        return sorted(weighed, key=lambda own: -own.score)


def check_length(words: Sequence[Node]) -> None:
    if len(words) > MAX_WORDS:
        cause = f"the sentence has {len(words):,} words, and the limit is {MAX_WORDS:,}."
        raise KikitoriError(cause, "Split it into sentences.")


def forest_of_words(words: Sequence[Node]) -> Forest:
    check_length(words)
    return general_forest(with_tags(words))


def merge_forests(parser: DependencyParser, forests: Sequence[Forest]) -> list[DependencyTree]:
    trees = []
    for forest, links in zip(forests, parser._model.links(forests), strict=True):
        heads, score = merge(forest, links.scores, parser._search)
        numbers = {top: number for number, top in enumerate(dict.fromkeys(forest.tops), 1)}
        rows = zip(forest.words, heads, links.name(heads), forest.tops, strict=True)
        words = (
            replace(w, head=head, label=label, upos=w.upos or tag, phrase=numbers[top])
            for w, head, (label, tag), top in rows
        )
        trees.append(DependencyTree(tuple(words), score))
    return trees


def merge_scores(parser: DependencyParser, hypotheses: Sequence[Hypothesis]) -> Iterator[float]:
    forests = list(map(forests_of, hypotheses))
    trees = iter(merge_forests(parser, [forest for own in forests for forest in own]))
    return (sum(tree.score for tree in islice(trees, len(own))) for own in forests)
