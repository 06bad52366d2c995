"""Forced alignment: the same search, with a language model that allows one sentence, a phone at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TypeAlias

from kikitori import _native
from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.acoustic.topology import Topology
from kikitori.decoder.graph import StaticGraph
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError
from kikitori.lm.corpus.vocabulary import other_pronunciations
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.model import SENTENCE_END
from kikitori.text.phones import (
    END_SILENCE,
    PAUSE,
    START_SILENCE,
    WORD_POSITION_TAGS,
    kana_to_phones,
    phones_to_kana,
    word_position_tag,
)
from kikitori.text.readings import with_reading
from kikitori.text.token import COMMA, Token
from kikitori.text.tokenizer import tokenize
from kikitori.transcript.hypothesis import Hypothesis, Phone, Word
from kikitori.transcript.postprocess.numbers import inverse_normalize
from kikitori.types import Floats, Seconds

Pronunciations: TypeAlias = list[tuple[str, ...]]

_OTHER_READING_LOG_PROBABILITY = -1.0
_PAUSE_LOG_PROBABILITY = -1.0
# A narrow beam can lose the only path that reaches the last word.
_BEAMS_IN_LM_WEIGHTS = (25, 250, math.inf)
_ROUNDING: Seconds = 1e-6


@dataclass(frozen=True, slots=True)
class _Step:
    """An arc of the automaton, which says one phone."""

    source: int
    target: int
    phone: str
    word: int | None = None
    """The position of its word in the text, or None for a silence."""
    log_probability: float = 0.0
    place: str = WORD_POSITION_TAGS[0]


@dataclass(frozen=True, slots=True)
class TimedPhone:
    """A phone of the word at some position in the text, timed in frames."""

    name: str
    word: int
    first: int
    end: int
    """The frame after its last."""


class AlignmentGraph:
    """An automaton of all the ways to say a text, as a language model whose tokens are its steps.

    State i lies before word i, and a pause may come between any two words.
    """

    def __init__(self, pronunciations: Sequence[Pronunciations]) -> None:
        final_state = len(pronunciations)
        self.steps = [_Step(final_state, final_state, END_SILENCE)]
        self.steps += [_Step(state, state, PAUSE, None, _PAUSE_LOG_PROBABILITY) for state in range(final_state + 1)]
        for word, choices in enumerate(pronunciations):
            for rank, phones in enumerate(choices):
                first_inner_state = final_state + len(self.steps)
                states = [word, *range(first_inner_state, first_inner_state + len(phones) - 1), word + 1]
                for index, phone in enumerate(phones):
                    cost = _OTHER_READING_LOG_PROBABILITY if rank and not index else 0.0
                    place = word_position_tag(phones, index)
                    self.steps.append(_Step(states[index], states[index + 1], phone, word, cost, place))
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

    def for_search(self, topology: Topology) -> StaticGraph:
        """Give each step a lexicon entry, whose token and text are its number. Step 0 ends the sentence."""
        phones = (topology.name_of(step.phone, step.place) for step in self.steps)
        entries = [Entry(str(token), str(token), (phone,)) for token, phone in enumerate(phones) if token]
        token_ids = {SENTENCE_END: 0} | {entry.token: int(entry.token) for entry in entries}
        lexicon = Lexicon.from_entries(entries, token_ids, allows_pauses=False, allows_restarts=False)
        return StaticGraph(_native.PythonModel(self), [lexicon])


def align(am: AcousticModel, samples: Floats, text: str, *, reading: str = "") -> Hypothesis:
    """Time the words and phones of `text`. Without a `reading`, the audio chooses among each word's readings."""
    spoken = spoken_words(text, reading)
    graph = AlignmentGraph([pronounceable(word, choices, am.topology) for word, choices in spoken])
    best, phones = _best_path(graph, am.topology, lambda: am.score(samples), am.search_settings("default")["lm_weight"])
    words = _group_into_words(phones, [word for word, _ in spoken])
    return replace(best, words=words, phones=_with_silences(phones, len(samples) / am.sample_rate))


def choose_phones(
    pronunciations: Sequence[Pronunciations], topology: Topology, scores: FrameScores, *, lm_weight: float
) -> tuple[list[str], float]:
    """Return the phones of the pronunciations that fit the scores best, and their acoustic score."""
    best, phones = _best_path(AlignmentGraph(pronunciations), topology, lambda: scores, lm_weight)
    return [phone.name for _, phone in phones], best.acoustic_score


def time_phones(pronunciations: Sequence[Pronunciations], am: AcousticModel, scores: FrameScores) -> list[TimedPhone]:
    """Align the words, and time their phones in frames. The scores must be materialized. Pauses are left out."""
    in_frames = replace(scores, span=lambda first, end: (first, end))
    lm_weight = am.search_settings("default")["lm_weight"]
    _, phones = _best_path(AlignmentGraph(pronunciations), am.topology, lambda: in_frames, lm_weight)
    return [TimedPhone(phone.name, word, int(phone.start), int(phone.end)) for word, phone in phones]


def spoken_words(text: str, reading: str = "") -> list[tuple[Token, Pronunciations]]:
    """Return each word with its pronunciations, the likeliest first. A `reading` of the whole text leaves one each."""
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
    """Return the pronunciations whose phones the acoustic model has. It is an error if there is none."""
    if usable := list(filter(topology.has_phones, choices)):
        return usable
    lacking = min(phone for phones in choices for phone in phones if topology.find(phone) is None)
    cause = f'the word "{word.text}" has the phone "{lacking}", which the acoustic model lacks.'
    raise KikitoriError(cause, "Use a model with Julius's Japanese phones.")


def _best_path(
    graph: AlignmentGraph, topology: Topology, scores: Callable[[], FrameScores], lm_weight: float
) -> tuple[Hypothesis, list[tuple[int, Phone]]]:
    """Return the best path's scores, and its phones without the silences, each with the position of its word."""
    search_graph = graph.for_search(topology)
    for beam in _BEAMS_IN_LM_WEIGHTS:
        settings = SearchSettings(lm_weight, beam=beam * lm_weight, lattice_beam=0)
        best = Search.from_graph(topology, search_graph, settings).run(scores()).nbest()[0]
        if best.complete and best.words:
            # The search's "words" are the steps.
            steps = ((graph.steps[int(timed.text)], timed) for timed in best.words)
            return best, [
                (step.word, Phone(step.phone, timed.start, timed.duration))
                for step, timed in steps
                if step.word is not None
            ]
    raise KikitoriError("the audio is too short for its text.", "Check that the text belongs to this recording.")


def _group_into_words(phones: Sequence[tuple[int, Phone]], tokens: Sequence[Token]) -> tuple[Word, ...]:
    words = []
    for position, group in groupby(phones, key=lambda pair: pair[0]):
        word_phones = [phone for _, phone in group]
        reading = phones_to_kana(phone.name for phone in word_phones)
        start = word_phones[0].start
        token = tokens[position]
        words.append(Word(token.text, reading, start, word_phones[-1].end - start, 1.0, token.pos))
    return inverse_normalize(words)


def _with_silences(phones: Sequence[tuple[int, Phone]], duration: Seconds) -> tuple[Phone, ...]:
    """Fill each gap with a silence, be it a pause or digital silence that was cut out before scoring."""
    filled: list[Phone] = []
    reached = 0.0
    for _, phone in phones:
        if phone.start - reached > _ROUNDING:
            filled.append(Phone(PAUSE if filled else START_SILENCE, reached, phone.start - reached))
        filled.append(phone)
        reached = phone.end
    return *filled, Phone(END_SILENCE, reached, duration - reached)
