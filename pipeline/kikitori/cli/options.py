"""Options that several commands share."""

import os
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import typer

Recordings: TypeAlias = Annotated[list[Path], typer.Argument(metavar="AUDIO...|MANIFEST.tsv", readable=False)]
AcousticModel: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--am",
        metavar="NAME|DIR",
        help="A model's folder, whisper-small (the default), whisper-base, gmm, julius-ptm or julius-mono.",
    ),
]
FrontEnd: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--features",
        metavar="NAME|FILE",
        help="mfcc (the default), fbank, lpc, lpc-mel, nakagawa, yamamoto, julius, or a TOML file.",
    ),
]
Words: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--words", metavar="[SLOT=]NAMES.tsv", help="Names to listen for. This may be given several times."),
]
Abbreviations: TypeAlias = Annotated[
    Literal["learned", "none", "m1", "m2", "m3", "m4"], typer.Option(help="How the names may be shortened.")
]
WordsWeight: TypeAlias = Annotated[
    float, typer.Option(metavar="X", help="Makes the names X times as likely in free dictation.")
]
Detector: TypeAlias = Literal["combined", "network", "hmm", "pauses"]
Tolerance: TypeAlias = Annotated[
    float, typer.Option(metavar="SECONDS", help="How far a detected boundary may lie from a joint of two words.")
]
Jobs: TypeAlias = Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use.  [default: all, up to 8]")]
Output: TypeAlias = Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write here.")]
Json: TypeAlias = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_MOST_JOBS_UNASKED = 8


def job_count(jobs: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return jobs or min(cores, _MOST_JOBS_UNASKED)
