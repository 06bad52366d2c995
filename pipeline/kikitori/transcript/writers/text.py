"""Transcripts as plain text, as a table, and as NIST's CTM."""

import re
from collections.abc import Iterable, Iterator

from kikitori.text.tables import format_row
from kikitori.transcript.hypothesis import space_between
from kikitori.transcript.segment import join_segments
from kikitori.transcript.writers.interface import Transcript


def to_txt(transcripts: Iterable[Transcript]) -> Iterator[str]:
    """Write a line for each recording, a segment at a time."""
    for transcript in transcripts:
        last_word = ""
        for segment in transcript.segments:
            if segment.words:
                yield space_between(last_word, segment.words[0].text) + segment.text
                last_word = segment.words[-1].text
        yield "\n"


def to_nbest_txt(transcripts: Iterable[Transcript], *, nbest: int) -> Iterator[str]:
    """Write a line for each hypothesis, and an empty line after each recording."""
    for transcript in transcripts:
        yield "".join(hypothesis.text + "\n" for hypothesis in join_segments(transcript.segments, nbest)) + "\n"


def to_tsv(transcripts: Iterable[Transcript], *, nbest: int = 1) -> Iterator[str]:
    """Write a row for each recording, or with `nbest` above 1, for each hypothesis with its rank and score."""
    columns = ["id", "text", "rank", "score"] if nbest > 1 else ["id", "text"]
    yield format_row(columns)
    for transcript in transcripts:
        for rank, hypothesis in enumerate(join_segments(transcript.segments, nbest), 1):
            row = [transcript.id, hypothesis.text, rank, f"{hypothesis.score:.3f}"]
            yield format_row(row[: len(columns)])


def to_ctm(transcripts: Iterable[Transcript]) -> Iterator[str]:
    """Write a line for each spoken word. The channel is always 1, since a split channel has an id to itself."""
    for transcript in transcripts:
        name = _without_spaces(transcript.id)
        for word in transcript.words():
            if not word.is_punctuation:
                text = _without_spaces(word.text)
                yield f"{name} 1 {word.start:.3f} {word.duration:.3f} {text} {word.confidence:.3f}\n"


def _without_spaces(field: str) -> str:
    return re.sub(r"\s", "_", field)
