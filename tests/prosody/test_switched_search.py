"""The boundary switch inside the search, and on Julius's N-best lists."""

import itertools
import math
import shutil

import numpy as np
import pytest

import kikitori
from kikitori import KikitoriError, Recognizer, _native
from kikitori.acoustic.model import FrameScores
from kikitori.acoustic.topology import Topology
from kikitori.decoder.search import Search
from kikitori.decoder.settings import SearchSettings
from kikitori.engine.config import DECODERS, SWITCHES
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.lm.ngram.model import MARKERS, NgramIndex, NgramModel
from kikitori.text.manifest import read_manifest
from support.paths import DEMO

TEXTS = [DEMO / "train.txt", DEMO / "routes.txt"]
TRANSCRIPT = "京都駅へ行くバスはどこから出ますか"
# A noun, a particle and a verb that sound alike, and one long word that sounds like the noun and either of those.
WORDS = {"noun": "a i", "particle": "k a", "verb": "k a", "long": "a i k a"}
TOKENS = [*MARKERS, *WORDS]
IGNORED_BOUNDARY_SCORE = -1.0


def unigram(**weights):
    values = np.array([1e-9, 0, 1, *(weights[word] for word in WORDS)], float)
    index = NgramIndex([np.arange(len(TOKENS)), np.array([len(TOKENS) + TOKENS.index("noun")])])
    return NgramModel.from_probabilities(TOKENS, index, [values / values.sum(), np.array([0.4])]).to_native()


def toy_switch(boundaries):
    inside, across = unigram(noun=1, particle=4, verb=1, long=2), unigram(noun=2, particle=0.01, verb=4, long=2)
    switch = _native.Switch(inside, across, IGNORED_BOUNDARY_SCORE, 1)
    switch.set_boundaries(boundaries)
    return switch


def scores_by_text(boundaries):
    """Return the LM score of each text. The second word, if there is one, begins at frame 7."""
    labels = np.array("_ a _ _ i _ _ k _ _ a _ _ _".split())
    scores = np.where(labels[:, None] == ["_", "a", "i", "k"], 0, -30).astype(np.float32)
    entries = [Entry(word, f"{word[0]}.", tuple(phones.split())) for word, phones in WORDS.items()]
    lexicon = Lexicon.from_entries(entries, {token: number for number, token in enumerate(TOKENS)})
    search = Search(Topology.for_ctc(["a", "i", "k"]), toy_switch(boundaries), [lexicon], SearchSettings(1))
    lattice = search.run(FrameScores([scores], lambda start, end: (start, end)))
    return {hypothesis.text: hypothesis.score for hypothesis in lattice.nbest(3)}


def test_a_boundary_decides_between_words_that_sound_alike():
    without, at_joint, unsure = scores_by_text([]), scores_by_text([(7, 1.0)]), scores_by_text([(7, 0.5)])
    assert without["n.p."] > without["n.v."]
    assert at_joint["n.v."] > at_joint["n.p."]
    for text in without:
        assert 10 ** unsure[text] == pytest.approx((10 ** without[text] + 10 ** at_joint[text]) / 2, rel=1e-4)


@pytest.mark.parametrize("frame", range(3, 11))
def test_a_word_that_runs_across_a_boundary_pays_for_it(frame):
    assert scores_by_text([(frame, 1.0)])["l."] == pytest.approx(
        scores_by_text([])["l."] + IGNORED_BOUNDARY_SCORE, abs=1e-4
    )


@pytest.mark.parametrize("seed", range(30))
def test_no_timing_gains_by_ignoring_a_boundary(seed):
    """Of all ways to time the same words, none scores less than the one that ignores every boundary, and that one
    never beats a path whose words start at them.
    """
    generator = np.random.default_rng(seed)
    tokens = generator.integers(3, len(TOKENS), 3).tolist()
    boundaries = [(frame, float(generator.choice([1, generator.uniform(0.05, 1)]))) for frame in (6, 12)]

    def score(switch, starts):
        state = switch.start()
        since = total = 0
        for token, start, until in zip(tokens, [1, *starts], [starts[0] - 1, starts[1] - 1, 20], strict=True):
            gain, state = switch.score_timed(state, token, since, start, until)
            since = until
            total += gain
        return total

    costs = (math.log10(1 - probability + probability * 10**IGNORED_BOUNDARY_SCORE) for _, probability in boundaries)
    ignoring = score(toy_switch([]), (6, 12)) + sum(costs)
    scores = {starts: score(toy_switch(boundaries), starts) for starts in itertools.combinations(range(2, 19), 2)}
    assert scores[3, 9] == pytest.approx(ignoring, abs=1e-4)
    assert min(scores.values()) == pytest.approx(ignoring, abs=1e-4)
    assert scores[6, 12] >= ignoring - 1e-4


@pytest.fixture(scope="module")
def switched(tmp_path_factory):
    return kikitori.train_lm(TEXTS, tmp_path_factory.mktemp("lm"), kind="prosody", order=3).folder


@pytest.fixture(scope="module")
def both_base(switched, tmp_path_factory):
    folder = shutil.copytree(switched, tmp_path_factory.mktemp("base") / "lm")
    for side in ("inside", "boundary"):
        shutil.copy(folder / "lm.arpa", folder / f"{side}.arpa")
    return folder


@pytest.fixture(params=["default", "ptm", "julius"])
def system(request, models):
    if request.param == "julius":
        request.getfixturevalue("julius")
    return {} if request.param == "default" else {"am": models, "decoder": request.param.replace("ptm", "native")}


def test_two_base_models_give_exactly_the_plain_result(both_base, speech, system):
    clips = [utterance.audio for utterance in read_manifest(speech)][:3]
    results = {}
    for switch in SWITCHES:
        with Recognizer(lm=both_base, switch=switch, **system) as recognizer:
            results[switch] = [recognizer.nbest(clip, 4) for clip in clips]
    assert results["hard"] == results["soft"] == results["joint"] == results["off"]


def transcribe_with_each_switch(clip, **options):
    results = {}
    for switch in SWITCHES:
        with Recognizer(switch=switch, punctuation=False, **options) as recognizer:
            results[switch] = recognizer.transcribe(clip)
    return results


def test_the_switch_changes_the_lm_score_alone(switched, clip):
    results = transcribe_with_each_switch(clip, lm=switched)
    assert {hypothesis.text for hypothesis in results.values()} == {TRANSCRIPT}
    assert len({hypothesis.lm_score for hypothesis in results.values()}) == 4
    assert results["soft"].acoustic_score == pytest.approx(results["off"].acoustic_score, rel=0.01)


@pytest.mark.usefixtures("julius")
def test_julius_is_rescored_by_the_rule_of_our_search(switched, clip, models):
    ours, theirs = (
        transcribe_with_each_switch(clip, lm=switched, am=models, decoder=decoder, lm_weight=8) for decoder in DECODERS
    )
    for switch in SWITCHES[1:]:
        gain = ours[switch].lm_score - ours["off"].lm_score
        assert abs(gain) > 0.1
        assert theirs[switch].lm_score - theirs["off"].lm_score == pytest.approx(gain, abs=0.05)


def test_the_second_pass_computes_no_acoustic_score(switched, clip, monkeypatch):
    recognizer = Recognizer(lm=switched, switch="soft")
    calls = []
    analyse = recognizer._builder.am.analyse
    monkeypatch.setattr(recognizer._builder.am, "analyse", lambda samples: calls.append(1) or analyse(samples))
    assert recognizer.transcribe(clip).lm_score != Recognizer(lm=switched).transcribe(clip).lm_score
    assert len(calls) == 1


def test_names_and_lattices_work_with_the_switch(switched, clip, system):
    with Recognizer(lm=switched, switch="joint", words=["京都駅"], **system) as recognizer:
        assert recognizer.transcribe(clip).words[0].full_forms == ("京都駅",)
        if system.get("decoder") != "julius":
            assert recognizer.lattice(clip).nbest()[0].text == TRANSCRIPT


def test_jobs_do_not_share_their_boundaries(run, switched, speech):
    alone, together = (
        run("transcribe", speech, "--lm", switched, "--switch", "soft", "--format", "json", "--jobs", n) for n in (1, 3)
    )
    assert alone.stdout == together.stdout


def test_only_a_prosody_model_has_a_switch(demo_lm, switched):
    with pytest.raises(KikitoriError, match="has no switch"):
        Recognizer(lm=demo_lm, switch="hard")
    with pytest.raises(KikitoriError, match="off, hard, soft"):
        Recognizer(lm=switched, switch="on")
