"""Score faster-whisper small on the calls of the bus task, with the names as hotwords."""

import argparse
import os
import random
import sys
from collections.abc import Sequence
from pathlib import Path

from comparison import markdown
from kikitori.audio.degrade import simulate_telephone
from kikitori.audio.io import read_audio
from kikitori.names.table import read_names
from kikitori.scoring.names import ScoredName, find_mentions, score_names
from kikitori.storage.files import write_text
from kikitori.text.manifest import Utterance, read_manifest
from measure import measure
from systems import SAMPLE_RATE, FasterWhisper, SpeechSet

_SHORTLIST_SIZE = 10


def hotword_lists(calls: Sequence[Utterance], names: Sequence[str]) -> dict[str, list[list[str]]]:
    """Return the hotwords of each call, under two schemes: the whole list, and a shortlist.

    Whisper has room for 223 tokens, and so reads only the start of the whole list. The shortlist is an oracle: it holds
    the call's name, among random ones.
    """
    rng = random.Random(0)
    shortlists = [[call.names.split("=")[-1], *rng.sample(names, _SHORTLIST_SIZE - 1)] for call in calls]
    shuffled = [rng.sample(shortlist, len(shortlist)) for shortlist in shortlists]
    return {"the list": [list(names)] * len(calls), "a shortlist": shuffled}


def transcribe(speech: SpeechSet, label: str, lists: Sequence[Sequence[str]], work: Path) -> list[str]:
    """Transcribe each clip with its list of hotwords. The transcripts are saved under the label, and reused."""
    saved = work / "transcripts" / f"hotwords-{speech.name}-{label}.txt"
    if not saved.exists():
        paths = [speech.folder / f"{number}.wav" for number in range(len(lists))]
        lines = (f"{path}\t{'、'.join(hotwords)}\n" for path, hotwords in zip(paths, lists, strict=True))
        write_text(speech.folder / "files.txt", "".join(lines))
        write_text(saved, measure(FasterWhisper(work, "small").command(speech)).output)
    return saved.read_text().splitlines()


def name_figures(calls: Sequence[Utterance], hypotheses: Sequence[str]) -> list[str]:
    """Return the character accuracy, and then the share of exact names, for abbreviated, full and all names.

    Whisper marks no names, so one counts as resolved if it is written as it was said.
    """
    names = [
        name
        for call, hypothesis in zip(calls, hypotheses, strict=True)
        for name in score_names(call.text, find_mentions(call.text, call.names), hypothesis, [])
    ]
    abbreviated = [name for name in names if name.is_abbreviated]
    full = [name for name in names if not name.is_abbreviated]
    groups = (abbreviated, full, names)
    accuracies = [_character_accuracy(group) for group in groups]
    exact_shares = [sum(not name.errors for name in group) / len(group) for group in groups]
    return [f"{100 * share:.1f}" for share in (*accuracies, *exact_shares)]


def _character_accuracy(names: Sequence[ScoredName]) -> float:
    # No name counts more errors than it has letters, or one runaway clip would decide.
    errors = sum(min(name.errors, name.letters) for name in names)
    return 1 - errors / sum(name.letters for name in names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifests", nargs="+", type=Path, help="each in a folder with the name of its list")
    parser.add_argument("--work", type=Path, default=Path("build/benchmark"))
    options = parser.parse_args()
    data = Path(os.environ.get("KIKITORI_DATA") or sys.exit("Set KIKITORI_DATA: see corpora/README.md."))
    titles = [f"{figure}, {group} %" for figure in ("accuracy", "exact") for group in ("abbreviated", "full", "all")]
    rows = [["speech", "hotwords", *titles]]
    for manifest in options.manifests:
        calls = read_manifest(manifest)
        task = manifest.parent.name
        listed = read_names(data / f"names/{task}.tsv", on_error=lambda _: None)
        names = list(dict.fromkeys(name.full for name in listed))
        clean = [(call.text, read_audio(call.audio, rate=SAMPLE_RATE)) for call in calls]
        by_telephone = [(text, simulate_telephone(samples, rate=SAMPLE_RATE)) for text, samples in clean]
        for condition, clips in (("clean", clean), ("telephone", by_telephone)):
            speech = SpeechSet.from_samples(f"{task}-{condition}", clips, options.work)
            for label, lists in hotword_lists(calls, names).items():
                hypotheses = transcribe(speech, label, lists, options.work)
                rows.append([speech.name, label, *name_figures(calls, hypotheses)])
    print(markdown(rows))


if __name__ == "__main__":
    main()
