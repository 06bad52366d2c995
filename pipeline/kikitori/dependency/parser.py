"""Text or recognised speech to dependency trees."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from kikitori.decoder.rescoring import add_score, best_first
from kikitori.decoder.speech import Speech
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
        self._model = load_links(model)
        self._search = SEARCHES[search]

    def parse(self, said: str | Hypothesis) -> list[DependencyTree]:
        """Return a tree for each sentence of a text, or for each utterance of a hypothesis.

        In a text, ▼ or a space is a pause.
        """
        if isinstance(said, Hypothesis):
            return merge_forests(self, forests_of(said))
        sentences = (words_of(sentence) for line in said.splitlines() for sentence in sentences_of(line))
        return merge_forests(self, [forest_of_words(words) for words in sentences if words])

    def rerank(self, hypotheses: Sequence[Hypothesis], weight: float) -> list[Hypothesis]:
        """Add `weight` times the score of its trees to each hypothesis's LM score, and return them the best first."""
        return best_first(_add_tree_scores(self, hypotheses, weight))


@dataclass(frozen=True, slots=True)
class DependencyRescorer:
    """A `Rescorer` that prefers the hypotheses whose dependency trees score best."""

    parser: DependencyParser
    weight: float
    candidates: int = 10

    def rescore(self, hypotheses: Sequence[Hypothesis], speech: Speech, nbest: int) -> Sequence[Hypothesis]:
        return _add_tree_scores(self.parser, hypotheses, self.weight)


def check_length(words: Sequence[Node]) -> None:
    if len(words) > MAX_WORDS:
        cause = f"the sentence has {len(words):,} words, and the limit is {MAX_WORDS:,}."
        raise KikitoriError(cause, "Split it into sentences.")


def forest_of_words(words: Sequence[Node]) -> Forest:
    """Parse a sentence into partial trees, by the general phrase grammar."""
    check_length(words)
    return general_forest(with_tags(words))


def merge_forests(parser: DependencyParser, forests: Sequence[Forest]) -> list[DependencyTree]:
    """Join the partial trees of each forest into one tree."""
    trees = []
    for forest, links in zip(forests, parser._model.links(forests), strict=True):
        heads, score = merge(forest, links.scores, parser._search)
        phrase_numbers = {top: number for number, top in enumerate(dict.fromkeys(forest.tops), 1)}
        rows = zip(forest.words, heads, links.label_words(heads), forest.tops, strict=True)
        words = (
            replace(word, head=head, label=label, upos=word.upos or tag, phrase=phrase_numbers[top])
            for word, head, (label, tag), top in rows
        )
        trees.append(DependencyTree(tuple(words), score))
    return trees


def merge_scores(parser: DependencyParser, hypotheses: Sequence[Hypothesis]) -> Iterator[float]:
    """Yield the total score of each hypothesis's trees. All go through the network in one batch."""
    forests_by_hypothesis = list(map(forests_of, hypotheses))
    trees = iter(merge_forests(parser, [forest for forests in forests_by_hypothesis for forest in forests]))
    return (sum(tree.score for tree in islice(trees, len(forests))) for forests in forests_by_hypothesis)


def _add_tree_scores(parser: DependencyParser, hypotheses: Sequence[Hypothesis], weight: float) -> list[Hypothesis]:
    pairs = zip(hypotheses, merge_scores(parser, hypotheses), strict=True)
    return [add_score(hypothesis, "dependencies", score, weight=weight) for hypothesis, score in pairs]
