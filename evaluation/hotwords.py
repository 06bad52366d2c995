"""faster-whisper small on the calls of the bus task, with the names as hotwords."""

import argparse
import os
import random
import sys
from collections.abc import Sequence
from pathlib import Path

from comparison import markdown
from kikitori.audio.degrade import telephone
from kikitori.audio.io import read_audio
from kikitori.names.table import read_names
from kikitori.scoring.names import find_mentions, score_names
from kikitori.storage.files import write_text
from kikitori.text.manifest import Utterance, read_manifest
from measure import measure
from systems import RATE, FasterWhisper, SpeechSet

_SHORTLIST = 10


def hotwords(calls: Sequence[Utterance], names: Sequence[str]) -> dict[str, list[list[str]]]:
    """Whisper has room for 223 tokens, and so reads only the start of a list. The shortlist knows the answer."""
    generator = random.Random(0)
    shortlists = [[own.names.split("=")[-1], *generator.sample(names, _SHORTLIST - 1)] for own in calls]
    return {"the list": [list(names)] * len(calls), "a shortlist": [generator.sample(s, len(s)) for s in shortlists]}


def transcripts(speech: SpeechSet, label: str, lists: Sequence[Sequence[str]], work: Path) -> list[str]:
    if not (kept := work / "transcripts" / f"hotwords-{speech.name}-{label}.txt").exists():
        lines = (f"{speech.folder / f'{number}.wav'}\t{'、'.join(own)}\n" for number, own in enumerate(lists))
        write_text(speech.folder / "files.txt", "".join(lines))
        write_text(kept, measure(FasterWhisper(work, "small").command(speech)).output)
    return kept.read_text().splitlines()


def figures(calls: Sequence[Utterance], heard: Sequence[str]) -> list[str]:
    """Whisper marks no names, so one counts as resolved if it is written as it was said."""
    pairs = zip(calls, heard, strict=True)
    names = [
        name for own, text in pairs for name in score_names(own.text, find_mentions(own.text, own.names), text, [])
    ]
    groups = [[own for own in names if own.is_abbreviated in kinds] for kinds in ([True], [False], [True, False])]
    # No name counts more errors than it has letters, or one runaway clip would decide.
    accuracy = [1 - sum(min(n.errors, n.letters) for n in own) / sum(n.letters for n in own) for own in groups]
    return [
        f"{100 * share:.1f}" for share in (*accuracy, *(sum(not n.errors for n in own) / len(own) for own in groups))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifests", nargs="+", type=Path, help="each in a folder with the name of its list")
    parser.add_argument("--work", type=Path, default=Path("build/benchmark"))
    options = parser.parse_args()
    data = Path(os.environ.get("KIKITORI_DATA") or sys.exit("Set KIKITORI_DATA: see corpora/README.md."))
    titles = [f"{what}, {group} %" for what in ("accuracy", "exact") for group in ("abbreviated", "full", "all")]
    rows = [["speech", "hotwords", *titles]]
    for manifest in options.manifests:
        calls, task = read_manifest(manifest), manifest.parent.name
        names = list(dict.fromkeys(own.full for own in read_names(data / f"names/{task}.tsv", on_error=lambda _: None)))
        clean = [(own.text, read_audio(own.audio, rate=RATE)) for own in calls]
        for kind, clips in {"clean": clean, "telephone": [(t, telephone(s, rate=RATE)) for t, s in clean]}.items():
            speech = SpeechSet.from_samples(f"{task}-{kind}", clips, options.work)
            for label, lists in hotwords(calls, names).items():
                rows.append([speech.name, label, *figures(calls, transcripts(speech, label, lists, options.work))])
    print(markdown(rows))


if __name__ == "__main__":
    main()
