"""The interface of a post-processor."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from kikitori.transcript.hypothesis import Word
from kikitori.transcript.segment import Segment

PostProcessor: TypeAlias = Callable[[Iterable[Segment]], Iterable[Segment]]
"""Takes the segments of one recording, in order, and yields each as soon as it can.

It sees them as a sequence so that it may use their neighbours, as punctuation does. Threads may call it at once.
"""


def for_each_hypothesis(rewrite: Callable[[Sequence[Word]], tuple[Word, ...]]) -> PostProcessor:
    """Make a post-processor from a function that rewrites the words of one hypothesis, and needs no context."""

    def process(segments: Iterable[Segment]) -> Iterator[Segment]:
        for segment in segments:
            rewritten = (replace(hypothesis, words=rewrite(hypothesis.words)) for hypothesis in segment.hypotheses)
            yield replace(segment, hypotheses=tuple(rewritten))

    return process
