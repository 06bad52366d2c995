"""The output formats of transcripts, by name."""

from functools import partial

from kikitori.transcript.writers.interface import Writer
from kikitori.transcript.writers.records import to_json
from kikitori.transcript.writers.subtitles import to_srt, to_vtt
from kikitori.transcript.writers.text import to_ctm, to_nbest_txt, to_tsv, to_txt

WRITERS: dict[str, Writer] = {
    "txt": to_txt,
    "tsv": to_tsv,
    "json": to_json,
    "ctm": to_ctm,
    "srt": to_srt,
    "vtt": to_vtt,
}
SUBTITLE_FORMATS = ("srt", "vtt")
INCREMENTAL_FORMATS = ("txt", "ctm", *SUBTITLE_FORMATS)
"""The formats that are written before a recording's last segment is known."""


def nbest_writers(nbest: int) -> dict[str, Writer]:
    """Return the writers of the formats that can hold several hypotheses of a recording."""
    return {
        "txt": partial(to_nbest_txt, nbest=nbest),
        "tsv": partial(to_tsv, nbest=nbest),
        "json": partial(to_json, nbest=nbest),
    }
