"""Transcripts and alignments as text, in each output format."""

import html
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from kikitori.dependency.drawing import to_record
from kikitori.text.tables import format_row
from kikitori.transcript.hypothesis import Hypothesis, Phone, Word
from kikitori.transcript.writers.subtitles import cues
from kikitori.transcript.writers.textgrid import textgrid
from kikitori.types import Seconds

if TYPE_CHECKING:
    from kikitori.dependency.parser import DependencyParser

Results: TypeAlias = Iterable[tuple[str, Sequence[Hypothesis]]]
"""The id of each recording, and its transcripts from the best down."""

JSON_FORMAT_VERSION = 1


def to_txt(results: Results, *, ranked: bool) -> Iterator[str]:
    for _, hypotheses in results:
        yield "".join(hypothesis.text + "\n" for hypothesis in hypotheses) + "\n" * ranked


def to_tsv(results: Results, *, ranked: bool) -> Iterator[str]:
    yield format_row(["id", "text", *(["rank", "score"] if ranked else [])])
    for key, hypotheses in results:
        for rank, hypothesis in enumerate(hypotheses, 1):
            yield format_row([key, hypothesis.text, *([rank, f"{hypothesis.score:.3f}"] if ranked else [])])


def to_json(results: Results, *, ranked: bool, parser: "DependencyParser | None" = None) -> Iterator[str]:
    """An array, with each recording on a line of its own."""
    yield "["
    for number, (key, hypotheses) in enumerate(results):
        records = [
            hypothesis_record(own) | ({"dependencies": list(map(to_record, parser.parse(own)))} if parser else {})
            for own in hypotheses
        ]
        record = {"format": JSON_FORMAT_VERSION, "id": key, **records[0], **({"nbest": records} if ranked else {})}
        yield (",\n" if number else "\n") + json.dumps(record, ensure_ascii=False)
    yield "\n]\n"


def to_ctm(results: Results, *, ranked: bool) -> Iterator[str]:
    for key, hypotheses in results:
        for word in hypotheses[0].words:
            if word.reading:
                name, text = (re.sub(r"\s", "_", field) for field in (key, word.text))
                yield f"{name} 1 {word.start:.3f} {word.duration:.3f} {text} {word.confidence:.3f}\n"


def to_srt(results: Results, *, ranked: bool) -> Iterator[str]:
    for _, hypotheses in results:
        for number, (start, end, text) in enumerate(cues(hypotheses[0].words), 1):
            yield f"{number}\n{_clock(start, ',')} --> {_clock(end, ',')}\n{text}\n\n"


def to_vtt(results: Results, *, ranked: bool) -> Iterator[str]:
    yield "WEBVTT\n\n"
    for _, hypotheses in results:
        for start, end, text in cues(hypotheses[0].words):
            yield f"{_clock(start, '.')} --> {_clock(end, '.')}\n{html.escape(text, quote=False)}\n\n"


TRANSCRIPT_FORMATS: dict[str, Callable[..., Iterator[str]]] = {
    "txt": to_txt,
    "tsv": to_tsv,
    "json": to_json,
    "ctm": to_ctm,
    "srt": to_srt,
    "vtt": to_vtt,
}


def to_lab(alignment: Hypothesis) -> str:
    """Phones in seconds, as Julius's segmentation kit writes them."""
    return "".join(f"{phone.start:.4f} {phone.end:.4f} {phone.name}\n" for phone in alignment.phones)


def to_textgrid(alignment: Hypothesis) -> str:
    tiers = {
        "words": [(word.start, word.end, word.text) for word in alignment.words],
        "phones": [(phone.start, phone.end, phone.name) for phone in alignment.phones],
    }
    return textgrid(alignment.phones[-1].end, tiers)


def _timed(item: Word | Phone) -> dict[str, float]:
    return {"start": round(item.start, 4), "end": round(item.end, 4)}


def hypothesis_record(hypothesis: Hypothesis) -> dict[str, Any]:
    words = [
        {
            "text": word.text,
            "reading": word.reading,
            "pos": word.pos,
            **_timed(word),
            "confidence": round(word.confidence, 3),
            **({"slot": word.slot, "full_forms": word.full_forms} if word.slot else {}),
        }
        for word in hypothesis.words
    ]
    scores = {name: round(getattr(hypothesis, name), 3) for name in ("score", "acoustic_score", "lm_score")}
    phones = (
        {"phones": [{"name": phone.name, **_timed(phone)} for phone in hypothesis.phones]} if hypothesis.phones else {}
    )
    parse = {"matched": hypothesis.matched, "parse": [tree.to_dict() for tree in hypothesis.parse]}
    return {
        "text": hypothesis.text,
        "reading": hypothesis.reading,
        "complete": hypothesis.complete,
        **scores,
        "words": words,
        **phones,
        **({} if hypothesis.matched is None else parse),
    }


def _clock(time: Seconds, decimal_mark: str) -> str:
    seconds, milliseconds = divmod(round(time * 1000), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimal_mark}{milliseconds:03}"
