"""Forced alignment: the same search, with a language model that allows one sentence, a phone at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TypeAlias

from kikitori import _native
from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.acoustic.topology import Topology
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.lm.corpus.vocabulary import other_pronunciations
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.model import SENTENCE_END
from kikitori.text.phones import END_SILENCE, PAUSE, PLACES, START_SILENCE, kana_to_phones, phones_to_kana, place_in
from kikitori.text.readings import with_reading
from kikitori.text.token import COMMA, Token
from kikitori.text.tokenizer import tokenize
from kikitori.transcript.hypothesis import Hypothesis, Phone, Word, inverse_normalize
from kikitori.types import Floats, Seconds

Pronunciations: TypeAlias = list[tuple[str, ...]]

_OTHER_READING_LOG_PROBABILITY = -1.0
_PAUSE_LOG_PROBABILITY = -1.0
# A narrow beam can lose the only path that reaches the last word.
_BEAMS_IN_LM_WEIGHTS = (25, 250, math.inf)
_ROUNDING: Seconds = 1e-6


@dataclass(frozen=True, slots=True)
class _Step:
    source: int
    target: int
    phone: str
    word: int | None = None
    log_probability: float = 0.0
    place: str = PLACES[0]


@dataclass(frozen=True, slots=True)
class TimedPhone:
    name: str
    word: int
    first: int
    end: int
    """The frame after its last."""


class AlignmentGraph:
    """An automaton whose tokens are its own steps. State i lies before word i."""

    def __init__(self, pronunciations: Sequence[Pronunciations]) -> None:
        last = len(pronunciations)
        self.steps = [_Step(last, last, END_SILENCE)]
        self.steps += [_Step(state, state, PAUSE, None, _PAUSE_LOG_PROBABILITY) for state in range(last + 1)]
        for word, choices in enumerate(pronunciations):
            for rank, phones in enumerate(choices):
                inner = last + len(self.steps)
                states = [word, *range(inner, inner + len(phones) - 1), word + 1]
                for index, phone in enumerate(phones):
                    cost = _OTHER_READING_LOG_PROBABILITY if rank and not index else 0.0
                    self.steps.append(
                        _Step(states[index], states[index + 1], phone, word, cost, place_in(phones, index))
                    )
        self._leaving: dict[int, list[tuple[int, float]]] = {}
        for token, step in enumerate(self.steps):
            self._leaving.setdefault(step.source, []).append((token, step.log_probability))

    def start(self) -> int:
        return 0

    def score(self, state: int, token: int, frame: int) -> tuple[float, int]:
        step = self.steps[token]
        return (step.log_probability, step.target) if step.source == state else (-math.inf, state)

    def look_ahead(self, state: int) -> tuple[list[tuple[int, float]], None]:
        return self._leaving[state], None

    def lexicon(self, topology: Topology) -> Lexicon:
        """Each step prints its own number."""
        names = (topology.name_of(step.phone, step.place) for step in self.steps)
        entries = [Entry(str(token), str(token), (name,)) for token, name in enumerate(names) if token]
        token_ids = {SENTENCE_END: 0} | {entry.token: int(entry.token) for entry in entries}
        return Lexicon.from_entries(entries, token_ids, allows_pauses=False, allows_restarts=False)


def align(am: AcousticModel, samples: Floats, text: str, *, reading: str = "") -> Hypothesis:
    """Time the words and phones of `text`. Without a `reading`, the audio chooses among each word's readings."""
    spoken = spoken_words(text, reading)
    sentence = AlignmentGraph([pronounceable(word, choices, am.topology) for word, choices in spoken])
    path = _best_path(sentence, am.topology, lambda: am.score(samples), am.search_settings("default")["lm_weight"])
    phones = _with_silences(path.words, sentence, len(samples) / am.sample_rate)
    return replace(path, words=_group_phones(path.words, sentence, [word for word, _ in spoken]), phones=phones)


def choose_phones(
    pronunciations: Sequence[Pronunciations], topology: Topology, scores: FrameScores, *, lm_weight: float
) -> tuple[list[str], float]:
    """The phones of the pronunciations that fit the scores best, and their acoustic score."""
    sentence = AlignmentGraph(pronunciations)
    path = _best_path(sentence, topology, lambda: scores, lm_weight)
    steps = (sentence.steps[int(timed.text)] for timed in path.words)
    return [step.phone for step in steps if step.word is not None], path.acoustic_score


def time_phones(pronunciations: Sequence[Pronunciations], am: AcousticModel, scores: FrameScores) -> list[TimedPhone]:
    """In frames of `scores`, whose chunks may be read more than once. Pauses are left out."""
    sentence, in_frames = AlignmentGraph(pronunciations), replace(scores, span=lambda first, end: (first, end))
    path = _best_path(sentence, am.topology, lambda: in_frames, am.search_settings("default")["lm_weight"])
    steps = ((sentence.steps[int(timed.text)], int(timed.start), int(timed.end)) for timed in path.words)
    return [TimedPhone(step.phone, step.word, first, end) for step, first, end in steps if step.word is not None]


def spoken_words(text: str, reading: str = "") -> list[tuple[Token, Pronunciations]]:
    """Each word with its pronunciations, the likeliest first. A `reading` of the whole text leaves one each."""
    words = [token for token in tokenize(text) if token != COMMA]
    if not words:
        raise KikitoriError("there are no words to align.", "Give the text that is spoken.")
    spoken = []
    for word in with_reading(words, reading) if reading else words:
        choices = [kana_to_phones(word.reading), *([] if reading else other_pronunciations(word))]
        if not any(choices):
            cure = "Write it in kana, or give the whole reading."
            raise KikitoriError(f'the reading of "{word.text}" is not known.', cure)
        spoken.append((word, list(dict.fromkeys(filter(None, choices)))))
    return spoken


def pronounceable(word: Token, choices: Pronunciations, topology: Topology) -> Pronunciations:
    if found := list(filter(topology.has_phones, choices)):
        return found
    lacking = min(phone for phones in choices for phone in phones if topology.find(phone) is None)
    cause = f'the word "{word.text}" has the phone "{lacking}", which the acoustic model lacks.'
    raise KikitoriError(cause, "Use a model with Julius's Japanese phones.")


def _best_path(
    sentence: AlignmentGraph, topology: Topology, scores: Callable[[], FrameScores], lm_weight: float
) -> Hypothesis:
    lm, lexicon = _native.PythonModel(sentence), sentence.lexicon(topology)
    for beam in _BEAMS_IN_LM_WEIGHTS:
        settings = SearchSettings(lm_weight, beam=beam * lm_weight, lattice_beam=0)
        path = Search(topology, lm, [lexicon], settings).run(scores()).nbest()[0]
        if path.complete and path.words:
            return path
    raise KikitoriError("the audio is too short for its text.", "Check that the text belongs to this recording.")


def _group_phones(timed_steps: Sequence[Word], sentence: AlignmentGraph, words: Sequence[Token]) -> tuple[Word, ...]:
    aligned = []
    for index, own in groupby(timed_steps, lambda timed: sentence.steps[int(timed.text)].word):
        if index is not None:
            phones = tuple(Phone(sentence.steps[int(timed.text)].phone, timed.start, timed.duration) for timed in own)
            reading, start = phones_to_kana(phone.name for phone in phones), phones[0].start
            aligned.append(Word(words[index].text, reading, start, phones[-1].end - start, 1.0, words[index].pos))
    return inverse_normalize(aligned)


def _with_silences(timed_steps: Sequence[Word], sentence: AlignmentGraph, duration: Seconds) -> tuple[Phone, ...]:
    """Whatever lies between the phones of words is silence, be it a pause or digital silence that was cut out."""
    phones, reached = list[Phone](), 0.0
    for timed in timed_steps:
        if (step := sentence.steps[int(timed.text)]).word is not None:
            if timed.start - reached > _ROUNDING:
                phones.append(Phone(PAUSE if phones else START_SILENCE, reached, timed.start - reached))
            phones.append(Phone(step.phone, timed.start, timed.duration))
            reached = timed.end
    return *phones, Phone(END_SILENCE, reached, duration - reached)
