"""Synthetic speech of a text, in Open JTalk's one voice."""

import contextlib
import re
import sys
from pathlib import Path

import numpy as np
import soundfile

from kikitori.errors import KikitoriError, OnError
from kikitori.extras import require
from kikitori.storage.files import atomic_file
from kikitori.text.encoding import read_blocks, read_lines
from kikitori.text.manifest import Utterance, check_can_replace, read_manifest, write_manifest
from kikitori.text.normalize import letters_and_digits
from kikitori.text.tables import has_column, read_table

SPEAKER = "synthetic"
"""Reports call a set with this speaker synthetic."""
_LONGEST_TEXT = 500  # Open JTalk overruns a buffer on long ones


def synthesize_corpus(text: Path, folder: Path, *, sample: int | None = None, on_error: OnError) -> None:
    manifest, made = folder / "manifest.tsv", list[Utterance]()
    check_can_replace(manifest)
    if manifest.exists() and any(own.speaker != SPEAKER for own in read_manifest(manifest)):
        raise KikitoriError("this lists real speech, which would be lost.", "Choose another folder.", manifest)
    with contextlib.redirect_stdout(sys.stderr):
        pyopenjtalk = require("pyopenjtalk", "synthetic speech")
    sentences = _sentences(text, on_error)
    for sentence in sentences[:: max(len(sentences) // sample, 1)][:sample] if sample else sentences:
        spoken = sentence.reading or sentence.text
        if problem := _problem(sentence) or (not pyopenjtalk.g2p(spoken) and "nothing here can be spoken."):
            on_error(KikitoriError(problem, "Mend the line, or remove it.", text, sentence.line))
            continue
        samples, rate = pyopenjtalk.tts(spoken)
        with atomic_file(audio := folder / f"{sentence.id}.wav") as file:
            soundfile.write(file, 0.5 * samples / np.abs(samples).max(), rate, format="WAV")
        made.append(Utterance(sentence.id, audio, sentence.text, SPEAKER, names=sentence.names))
    if not made:
        raise KikitoriError("there is no sentence to speak.", "Give Japanese text, a sentence to a line.", text)
    write_manifest(manifest, made)


def _sentences(path: Path, on_error: OnError) -> list[Utterance]:
    if not has_column(start := next(read_blocks(path), ""), "text"):
        lines = [(number, line.strip()) for number, line in enumerate(read_lines(path), 1) if line.strip()]
    elif has_column(start, "id"):
        return read_manifest(path, required=("id", "text"), on_error=on_error)
    else:
        lines = [(row.line, row["text"]) for row in read_table(path, required=["text"])]
    return [Utterance(f"{count:04}", path, text, line=line) for count, (line, text) in enumerate(lines, 1)]


def _problem(sentence: Utterance) -> str | None:
    if not re.fullmatch(r"\w[\w. -]{0,60}", sentence.id):
        return f'the id "{sentence.id}" cannot name a file.'
    if not letters_and_digits(sentence.text) or max(len(sentence.text), len(sentence.reading)) > _LONGEST_TEXT:
        return f"a sentence must have from 1 to {_LONGEST_TEXT} letters."
    return None
