"""Train the bundled language model on the general texts, and pack it."""

import argparse
import logging
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import tomli_w

import kikitori
from kikitori.lm.folder import PACKED_FILE
from kikitori.lm.formats.packed import write_packed
from kikitori.lm.model import LanguageModel
from kikitori.storage.files import write_text
from kikitori.text.encoding import read_lines
from kikitori.text.manifest import read_manifest

# Read sentences alone would give these texts no weight, though people talk of the news too.
_LINES_HELD_OUT = {"wikinews": 60, "wikipedia": 40, "chat": 250, "hotel-dialogue": 40}
# Shorter clauses, in characters, recur by chance.
_MIN_CLAUSE_LENGTH = 8
_PUNCTUATION = re.compile(r"[\W_]+")
_SENTENCE_END = re.compile("(?<=。)")


def long_clauses(text: str) -> Iterator[str]:
    """Split a text at its punctuation, and yield the clauses that are long enough to identify it."""
    return (clause for clause in _PUNCTUATION.split(text) if len(clause) >= _MIN_CLAUSE_LENGTH)


def hold_out(texts: list[Path], transcripts: list[str], work: Path) -> tuple[list[Path], Path]:
    """Write the training texts and a dev text into `work`, and return their paths.

    The dev text is the transcripts and a few lines of some texts. Training loses those lines, and every sentence that
    shares a clause with a transcript: many Common Voice sentences come from Tatoeba and Aozora, and nothing could be
    tuned on them if those stayed in.
    """
    spoken_clauses = {clause for transcript in transcripts for clause in long_clauses(transcript)}
    dev_lines = list(transcripts)
    for path in texts:
        shuffled = sorted(dict.fromkeys(read_lines(path)), key=lambda line: zlib.crc32(line.encode()))
        held_out = shuffled[: _LINES_HELD_OUT.get(path.name.partition(".")[0], 0)]
        dev_lines += held_out
        excluded = set(held_out)
        lines = (line for line in read_lines(path) if line not in excluded)
        sentences = (sentence for line in lines for sentence in _SENTENCE_END.split(line) if sentence)
        kept = (sentence for sentence in sentences if spoken_clauses.isdisjoint(long_clauses(sentence)))
        write_text(work / path.stem, "".join(f"{sentence}\n" for sentence in kept))
    write_text(work / "dev.txt", "\n".join(dev_lines))
    return [work / path.stem for path in texts], work / "dev.txt"


def pack(model: LanguageModel, folder: Path) -> None:
    """Write a model in the compact form that the package ships."""
    write_packed(model.read_ngram(), folder / PACKED_FILE)
    (folder / "words.dic.xz").write_bytes(lzma.compress(model.dictionary_path.read_bytes(), preset=9))
    metadata = {name: value for name, value in model.metadata.items() if name != "arpa_xxh3"}
    write_text(folder / "model.toml", tomli_w.dumps(metadata))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")

    # The transcripts of the other clips have lost their punctuation.
    clips = [clip for clip in read_manifest(options.data / "speech/train-commonvoice/manifest.tsv") if clip.speaker]
    sources = sorted(options.data.glob("text/general/*.txt.xz"))
    texts, dev = hold_out(sources, [clip.text for clip in clips], options.work / "text")
    model = kikitori.train_lm(
        texts,
        options.work / "general",
        order=4,
        vocab=200_000,
        prune=6e-9,
        dev=dev,
        mix_by_history=True,
        spell_unknown=True,
        jobs=2,
    )
    pack(model, options.output)


if __name__ == "__main__":
    main()
