"""Hypotheses as Julius spells them: in the dictionary's own entries, with the silences at their ends."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from kikitori.julius.grammar import JuliusGrammar
from kikitori.julius.server.messages import Sentence, Spoken, spoken_in
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import SENTENCE_END, SENTENCE_START
from kikitori.text.encoding import read_lines
from kikitori.text.phones import END_SILENCE, START_SILENCE
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Seconds

DEFAULT_ENDS = Entry(SENTENCE_START, "", (START_SILENCE,)), Entry(SENTENCE_END, "", (END_SILENCE,))


def ends_of(model: LanguageModel) -> tuple[Entry, Entry]:
    """The dictation kit prints 。 for the second."""
    lines = (line for line in read_lines(model.dictionary_path) if line.startswith((SENTENCE_START, SENTENCE_END)))
    found = {entry.token: entry for entry in map(Entry.from_line, lines)}
    return found.get(SENTENCE_START, DEFAULT_ENDS[0]), found.get(SENTENCE_END, DEFAULT_ENDS[1])


def dictated(hypothesis: Hypothesis, start: Seconds, frames: int, ends: tuple[Entry, Entry]) -> Sentence:
    heard = list(spoken_in(hypothesis, start))
    return Sentence(hypothesis, _timed(_between(ends, heard, is_whole=bool(frames)), heard, frames))


def in_grammar(
    hypothesis: Hypothesis, start: Seconds, frames: int, grammars: Mapping[int, JuliusGrammar]
) -> Sentence | None:
    """Without `frames`, it is only the beginning of a sentence."""
    heard = list(spoken_in(hypothesis, start))
    for number, member in reversed(list(grammars.items())):
        if (spelt := member.spell([own.entry for own in heard], is_whole=bool(frames))) is None:
            continue
        words = _timed(spelt, heard, frames)
        if member.is_word_list:
            whole = (replace(own.entry, phones=(START_SILENCE, *own.entry.phones, END_SILENCE)) for own in words)
            words = [own._replace(entry=entry) for own, entry in zip(words, whole, strict=True)]
        elif not member.arcs:
            words = _timed(_between(DEFAULT_ENDS, words, is_whole=bool(frames)), words, frames)
        return Sentence(hypothesis, words, number)
    return None


def _between(ends: tuple[Entry, Entry], heard: Sequence[Spoken], *, is_whole: bool) -> list[tuple[Entry, int | None]]:
    return [(ends[0], None), *((own.entry, place) for place, own in enumerate(heard)), *[(ends[1], None)] * is_whole]


def _timed(entries: Sequence[tuple[Entry, int | None]], heard: Sequence[Spoken], frames: int) -> list[Spoken]:
    """One that has no place in `heard` lasts until the next that has."""
    words, count = list[Spoken](), 0
    for entry, place in entries:
        if place is None:
            end = heard[count].first if count < len(heard) else frames
            words.append(Spoken(entry, words[-1].end if words else 0, end))
        else:
            words.append(heard[place]._replace(entry=entry))
            count = place + 1
    return words
