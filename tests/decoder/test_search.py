"""The search against an exhaustive one: every sentence, scored by a plain Viterbi pass over an HMM of that sentence."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from kikitori import _native
from kikitori.acoustic.model import FrameScores
from kikitori.acoustic.topology import Topology, Unit
from kikitori.decoder.alignment import choose_phones
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.counts import count_ngrams
from kikitori.lm.ngram.model import END_ID, MARKERS, START_ID
from kikitori.lm.ngram.smoothing import estimate
from support.model_files import random_transitions

PHONES = ["a", "i", "k", "silB", "silE", "sp"]
TOKENS = [*MARKERS, "A", "B", "C", "D"]
IDS = {token: number for number, token in enumerate(TOKENS)}
PAUSE = Entry("<pause>", "", ("sp",))
RESTART = Entry("</s>", "", ("silE",), -1)
EXACT = SearchSettings(lm_weight=1.5, word_penalty=-0.3, pause_log_probability=-0.7, lattice_beam=math.inf)
FRAMES = 7


def in_frames(first, end):
    return first, end


@dataclass
class Case:
    units: list
    in_context: np.ndarray
    entries: list
    lm: object
    scores: np.ndarray

    @classmethod
    def random(cls, seed):
        generator = np.random.default_rng(seed)
        shapes = [random_transitions(generator, states) for states in (1, 2, 2, 3)]
        units = [Unit(generator.integers(4, size=len(t) - 2).tolist(), t) for t in shapes for _ in range(4)]
        entries = [
            Entry(
                token,
                text,
                tuple(generator.choice(PHONES[:3], generator.integers(1, 4))),
                -generator.random(),
                text == "f",
            )
            for token, text in zip("ABCDAB", "abcdef", strict=True)
        ]
        text = [np.array([START_ID, *generator.integers(3, 7, generator.integers(1, 5)), END_ID]) for _ in range(6)]
        counts = count_ngrams(lambda: text, vocabulary_size=len(TOKENS), order=1 + seed % 4)
        lm = estimate(counts, TOKENS, smoothing="witten-bell").to_native()
        scores = generator.normal(0, 2, (FRAMES, 4)).astype(np.float32)
        return cls(units, generator.integers(len(units), size=(len(PHONES),) * 3), entries, lm, scores)

    def search(self, settings=EXACT, lexicons=None):
        topology = Topology.from_units(PHONES, self.units, self.in_context, 4)
        return Search(topology, self.lm, lexicons or [Lexicon.from_entries(self.entries, IDS)], settings)

    def acoustic_score(self, phones):
        ids = [PHONES.index(phone) for phone in ["silB", "silB", *phones, "silE", "silE"]]
        arriving = np.append(0, np.full(FRAMES, -np.inf))  # at the entry of the next unit, before each frame
        for context in zip(ids, ids[1:], ids[2:], strict=False):
            unit = self.units[self.in_context[context]]
            states, leaving = np.full(len(unit.columns), -np.inf), [-np.inf]
            for frame in range(FRAMES):
                before = np.append(arriving[frame], states)[:, None]
                states = (before + unit.transitions[:-1, 1:-1]).max(axis=0) + self.scores[frame, unit.columns]
                leaving.append((states + unit.transitions[1:-1, -1]).max())
            arriving = leaving
        return arriving[-1]

    def exhaustive(self, acoustic_score=None):
        """The best score of each text, the best first."""
        best, known = {}, {}

        def extend(text, phones, state, language):
            if phones not in known:
                known[phones] = (acoustic_score or self.acoustic_score)(phones)
            score = known[phones] + language + EXACT.lm_weight * self.lm.score(state, END_ID)[0]
            best[text] = max(best.get(text, -np.inf), score)
            for entry in [*self.entries, PAUSE, RESTART]:
                if len(phones) + len(entry.phones) > FRAMES - 2:
                    continue
                gain, following = EXACT.lm_weight * EXACT.pause_log_probability, state
                if entry is RESTART:
                    gain, following = EXACT.lm_weight * (self.lm.score(state, END_ID)[0] - 1), self.lm.start()
                elif entry is not PAUSE:
                    log_probability, following = self.lm.score(state, IDS[entry.token])
                    gain = EXACT.lm_weight * (log_probability + entry.log_probability) + EXACT.word_penalty
                extend(
                    text + entry.text, phones + entry.phones, state if entry.transparent else following, language + gain
                )

        extend("", (), self.lm.start(), 0)
        return dict(sorted(((t, s) for t, s in best.items() if s > -np.inf), key=lambda pair: -pair[1]))


def decode(search, scores, n=1):
    search.begin()
    search.feed(scores)
    return search.lattice(in_frames).nbest(n)


def spelt(hypothesis):
    return "".join(word.text for word in hypothesis.words)


def assert_finds_the_best(found, expected):
    assert found[0].complete == bool(expected)
    if expected:
        assert found[0].score == pytest.approx(max(expected.values()), abs=1e-3)
        assert expected[spelt(found[0])] == pytest.approx(found[0].score, abs=1e-3)
        assert all(other.score <= expected[spelt(other)] + 1e-3 for other in found)
        assert len({spelt(other) for other in found}) == len(found)
        assert all(a.score >= b.score - 1e-3 for a, b in itertools.pairwise(found))


@pytest.mark.parametrize("seed", range(40))
def test_the_search_equals_an_exhaustive_one(seed):
    case = Case.random(seed)
    expected = case.exhaustive()
    assert_finds_the_best(decode(case.search(), case.scores, 10), expected)
    # A lattice of one path leaves its rescoring nothing to mend, so this checks the first pass alone.
    assert_finds_the_best(decode(case.search(replace(EXACT, lattice_beam=0)), case.scores), expected)
    two = [
        Lexicon.from_entries(case.entries[:3], IDS),
        Lexicon.from_entries(case.entries[3:], IDS, ends_sentences=False, allows_pauses=False),
    ]
    assert_finds_the_best(decode(case.search(lexicons=two), case.scores, 10), expected)


@pytest.mark.parametrize("seed", range(10))
def test_ctc_equals_the_best_of_all_frame_labellings(seed):
    case = Case.random(seed)
    best = {}
    for labels in itertools.product(range(4), repeat=FRAMES - 2):
        phones = tuple(PHONES[label - 1] for label, _ in itertools.groupby(labels) if label)
        best[phones] = max(best.get(phones, -np.inf), case.scores[range(FRAMES), [0, *labels, 0]].sum())
    lexicon = Lexicon.from_entries(case.entries, IDS, allows_pauses=False, allows_restarts=False)
    found = decode(Search(Topology.for_ctc(PHONES[:3]), case.lm, [lexicon], EXACT), case.scores, 5)
    assert_finds_the_best(found, case.exhaustive(lambda phones: best.get(phones, -np.inf)))


@pytest.mark.parametrize(
    ("labels", "phones"),
    [("a :", "a:"), ("a a _ : :", "a:"), ("a _ a", "a a"), ("a a", "a"), ("a : a", "a: a"), ("a _ a :", "a a:")],
)
def test_a_long_vowel_is_two_ctc_labels(labels, phones):
    columns = ["_", "a", ":"]
    scores = np.where(np.array(["_", *labels.split(), "_"])[:, None] == columns, 0, -9).astype(np.float32)
    choices = [tuple(phones) for count in (1, 2) for phones in itertools.product(["a", "a:"], repeat=count)]
    found = choose_phones([choices], Topology.for_ctc(columns[1:]), FrameScores([scores], in_frames), lm_weight=1)
    assert found == (phones.split(), pytest.approx(0, abs=1e-4))


@pytest.mark.parametrize("seed", range(8))
def test_chunks_and_the_freeing_of_memory_change_nothing(seed):
    case = Case.random(seed)
    scores = np.random.default_rng(seed).normal(0, 2, (6000, 4)).astype(np.float32)
    settings = replace(EXACT, beam=12, lattice_beam=2)
    whole = decode(case.search(settings), scores)[0]
    thrifty = case.search(replace(settings, cache_bytes=0, trellis_slack=50))
    for start in range(0, len(scores), 7):
        thrifty.feed(scores[start : start + 7])
    pieces = thrifty.lattice(in_frames).nbest()[0]
    assert len(whole.words) > 150
    assert pieces.score == pytest.approx(whole.score, abs=0.01)
    assert [entry.text for entry, _ in thrifty.partial() if entry.text][:100] == [word.text for word in pieces.words][
        :100
    ]


def spikes(*labels):
    """CTC scores that leave no doubt. 0 is the blank, and 1 to 3 are a, i and k."""
    return np.where(np.eye(4)[list(labels)], 0, -30).astype(np.float32)


class Clock:
    """A model that prefers A before frame 3, and B from then on."""

    def start(self):
        return 0

    def score(self, state, token, frame):
        return (-0.1 if token in (END_ID, IDS["A" if frame < 3 else "B"]) else -2), 0

    def look_ahead(self, state):
        return [(token, -0.1) for token in range(len(TOKENS))], None


def ctc_search(entries, settings=EXACT):
    lexicon = Lexicon.from_entries(entries, IDS)
    return Search(Topology.for_ctc(PHONES[:3]), _native.PythonModel(Clock()), [lexicon], settings)


def test_a_model_sees_the_frame_where_each_word_starts():
    search = ctc_search([Entry("A", "早", ("k", "a")), Entry("B", "遅", ("k", "a"))])
    best, second = decode(search, spikes(0, 3, 1, 0, 3, 1, 0), 2)
    assert [(word.text, word.start) for word in best.words] == [("早", 1), ("遅", 4)]
    assert best.score - second.score == pytest.approx(EXACT.lm_weight * 1.9, abs=1e-4)


def test_homophones_share_their_confidence():
    entries = [
        Entry("A", "雨", ("a",), math.log10(0.5)),
        Entry("A", "飴", ("a",), math.log10(0.5)),
        Entry("A", "胃", ("i",)),
    ]
    words = decode(ctc_search(entries), spikes(0, 1, 2, 0))[0].words
    assert [word.confidence for word in words] == pytest.approx([0.5, 1], abs=0.01)


def test_a_token_may_stand_for_several_words():
    entry = Entry("蚊+名詞|い+助詞", "蚊い", ("k", "a", "i"), parts=(2, 1))
    lexicon = Lexicon.from_entries([entry], IDS | {entry.token: 3})
    search = Search(Topology.for_ctc(PHONES[:3]), _native.PythonModel(Clock()), [lexicon], EXACT)
    words = decode(search, spikes(0, 3, 1, 2, 0))[0].words
    assert [(w.text, w.pos, w.reading, w.start, w.end) for w in words] == [
        ("蚊", "名詞", "カ", 1, 3),
        ("い", "助詞", "イ", 3, 4),
    ]


def test_speech_that_is_cut_off_gives_its_best_so_far_flagged():
    search = ctc_search([Entry("A", "蚊", ("k", "a")), Entry("B", "生き", ("i", "k", "i"))], replace(EXACT, beam=10))
    best = decode(search, spikes(*[0] * 8, 3, 1, 0, 2, 3))[0]
    assert (best.text, best.complete) == ("蚊", False)


@pytest.mark.parametrize("value", [np.nan, -np.inf, np.inf])
def test_scores_that_are_no_numbers_crash_nothing(value):
    case = Case.random(2)
    case.scores[3] = value
    search = case.search(replace(EXACT, beam=20, max_states=5))
    assert len(decode(search, case.scores)) == 1
    assert np.isfinite(decode(search, Case.random(2).scores)[0].score)


def test_the_lattices_links_join_up_in_time_and_hold_the_best_path():
    case = Case.random(1)
    search = case.search()
    best = decode(search, case.scores)[0]
    times, totals = {0: 0}, {0: 0.0}
    for link in sorted(search.lattice(in_frames).links(), key=lambda link: link.source):
        assert link.source < link.target
        assert (link.start, link.end) == (times[link.source], times.setdefault(link.target, link.end))
        gain = link.acoustic_score + EXACT.lm_weight * link.lm_log_probability + EXACT.word_penalty * bool(link.text)
        totals[link.target] = max(totals.get(link.target, -np.inf), totals[link.source] + gain)
    assert (times[max(times)], totals[max(totals)]) == (FRAMES, pytest.approx(best.score, abs=1e-3))
