"""Forced alignments as label files and as TextGrids."""

from kikitori.transcript.hypothesis import Hypothesis
from kikitori.transcript.writers.textgrid import textgrid


def to_lab(alignment: Hypothesis) -> str:
    """Write a line for each phone, in seconds, as Julius's segmentation kit does."""
    return "".join(f"{phone.start:.4f} {phone.end:.4f} {phone.name}\n" for phone in alignment.phones)


def to_textgrid(alignment: Hypothesis) -> str:
    """Write a tier of words and a tier of phones for Praat."""
    tiers = {
        "words": [(word.start, word.end, word.text) for word in alignment.words],
        "phones": [(phone.start, phone.end, phone.name) for phone in alignment.phones],
    }
    return textgrid(alignment.phones[-1].end, tiers)
