"""Hypotheses as Julius spells them: in the dictionary's own entries, with the silences at their ends."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from kikitori.julius.grammar import IndexedEntry, JuliusGrammar
from kikitori.julius.server.messages import ResultSentence, TimedEntry, timed_entries
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import SENTENCE_END, SENTENCE_START
from kikitori.text.encoding import read_lines
from kikitori.text.phones import END_SILENCE, START_SILENCE
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.types import Seconds

_DEFAULT_MARKERS = Entry(SENTENCE_START, "", (START_SILENCE,)), Entry(SENTENCE_END, "", (END_SILENCE,))


def sentence_markers(model: LanguageModel) -> tuple[Entry, Entry]:
    """Return the dictionary's entries for <s> and </s>. The dictation kit prints 。 for the second."""
    lines = (line for line in read_lines(model.dictionary_path) if line.startswith((SENTENCE_START, SENTENCE_END)))
    by_token = {entry.token: entry for entry in map(Entry.from_line, lines)}
    return by_token.get(SENTENCE_START, _DEFAULT_MARKERS[0]), by_token.get(SENTENCE_END, _DEFAULT_MARKERS[1])


def ngram_sentence(hypothesis: Hypothesis, start: Seconds, frames: int, markers: tuple[Entry, Entry]) -> ResultSentence:
    """Spell an n-gram's hypothesis between the `markers` for <s> and </s>.

    The utterance begins at `start`, and has so many `frames`. With 0 frames, the result is partial.
    """
    recognized = list(timed_entries(hypothesis, start))
    entries = _add_markers(markers, recognized, is_whole=bool(frames))
    return ResultSentence(hypothesis, _assign_frames(entries, recognized, frames))


def grammar_sentence(
    hypothesis: Hypothesis, start: Seconds, frames: int, grammars: Mapping[int, JuliusGrammar]
) -> ResultSentence | None:
    """Spell a hypothesis in the entries of the last grammar that accepts it, or return None if none does.

    With 0 `frames`, it is only the beginning of a sentence.
    """
    recognized = list(timed_entries(hypothesis, start))
    is_whole = bool(frames)
    for number, grammar in reversed(list(grammars.items())):
        entries = grammar.match([word.entry for word in recognized], is_whole=is_whole)
        if entries is None:
            continue
        words = _assign_frames(entries, recognized, frames)
        if grammar.is_word_list:
            words = list(map(_pad_with_silences, words))
        elif not grammar.arcs:
            words = _assign_frames(_add_markers(_DEFAULT_MARKERS, words, is_whole=is_whole), words, frames)
        return ResultSentence(hypothesis, words, number)
    return None


def _pad_with_silences(word: TimedEntry) -> TimedEntry:
    phones = (START_SILENCE, *word.entry.phones, END_SILENCE)
    return word._replace(entry=replace(word.entry, phones=phones))


def _add_markers(markers: tuple[Entry, Entry], words: Sequence[TimedEntry], *, is_whole: bool) -> list[IndexedEntry]:
    start_marker, end_marker = markers
    entries: list[IndexedEntry] = [(start_marker, None)]
    entries += [(word.entry, index) for index, word in enumerate(words)]
    if is_whole:
        entries.append((end_marker, None))
    return entries


def _assign_frames(entries: Sequence[IndexedEntry], recognized: Sequence[TimedEntry], frames: int) -> list[TimedEntry]:
    """Give each entry the frames of its recognised word. An inserted silence lasts until the next such word."""
    words: list[TimedEntry] = []
    next_index = 0
    for entry, index in entries:
        if index is None:
            start_frame = words[-1].end_frame if words else 0
            end_frame = recognized[next_index].start_frame if next_index < len(recognized) else frames
            words.append(TimedEntry(entry, start_frame, end_frame))
        else:
            words.append(recognized[index]._replace(entry=entry))
            next_index = index + 1
    return words
