"""The two models that a base model is split into."""

import json
import shutil

import numpy as np
import pytest

import kikitori
from kikitori import KikitoriError
from kikitori.experiment.sets import Fold
from kikitori.lm.model import LanguageModel
from kikitori.lm.switch.joint import BOUNDARY_WEIGHT
from kikitori.lm.switch.transitions import Transitions
from kikitori.lm.switch_perplexity import score_with_boundaries, summarise_positions
from kikitori.names.biased_model import BiasedLm
from kikitori.text.accent import read_labelled
from kikitori.text.word_groups import GROUPS, group_of
from support.paths import DEMO, FIXTURES

TEXTS = [DEMO / "train.txt", DEMO / "routes.txt"]
LABELLED = DEMO / "phrases.tsv"
RECIPES = {
    "bigram": {"smoothing": "good-turing"},
    "trigram": {"order": 3, "boundaries": LABELLED},
    "mixed and pruned": {"order": 4, "weights": [0.7, 0.3], "prune": 1e-4, "spell_unknown": True},
}


@pytest.fixture(scope="module", params=RECIPES)
def model(request, tmp_path_factory):
    return kikitori.train_lm(TEXTS, tmp_path_factory.mktemp("lm"), kind="prosody", **RECIPES[request.param])


def distribution(scorer, state, size):
    return 10 ** np.array([scorer.score(state, token)[0] for token in range(size)])


def token_groups(model):
    return np.array(list(map(group_of, model.token_ids)))


def listed_after(model, word):
    """Return which tokens follow the word in a listed bigram."""
    size = len(model.token_ids)
    return model.lists_bigrams(np.full(size, model.token_ids[word]), np.arange(size))


def histories(model):
    """Yield the states along the labelled sentences, each with the last word."""
    for _, _, text in read_labelled(LABELLED):
        state = model.scorer.start()
        for word in text.words:
            state = model.scorer.score(state, model.token_ids.get(word.key, 0))[1]
            yield state, word.key if word.key in model.token_ids else "<unk>"


def test_both_sides_sum_to_one_and_load_in_kenlm(model, kenlm):
    sentence = ["京都+名詞", "駅+名詞", "まで+助詞", "バス+名詞", "</s>"]
    tokens = np.array([model.token_ids[key] for key in ["<s>", *sentence]], np.uint32)
    for name, side in (("inside", model.switch_scorers().inside), ("boundary", model.switch_scorers().boundary)):
        for state, _ in histories(model):
            assert distribution(side, state, len(model.token_ids)).sum() == pytest.approx(1, abs=1e-4)
        peer = kenlm.Model(str(model.folder / f"{name}.arpa")).score(" ".join(sentence[:-1]))
        assert side.score_sequence(tokens, tokens[0]).sum() == pytest.approx(peer, abs=1e-4)
    assert model.switch_scorers().false_alarm_penalty < -0.1


def test_each_listed_count_is_split_as_its_groups_are(model):
    size = len(model.token_ids)
    groups = token_groups(model)
    shares = model.transitions.boundary_shares()
    scorers = (model.scorer, model.switch_scorers().inside, model.switch_scorers().boundary)
    for state, last in histories(model):
        base, inside, boundary = (distribution(scorer, state, size) for scorer in scorers)
        is_listed = listed_after(model, last)
        share = shares[group_of(last), groups]
        if is_listed.any() and model.metadata["settings"]["order"] == 2:
            assert inside[is_listed] == pytest.approx((base * (1 - share))[is_listed] / (base @ (1 - share)), rel=1e-3)
        assert 0.2 < (boundary @ share) / ((base * share) @ share / (base @ share)) < 5
        assert boundary @ share > base @ share > inside @ share or not is_listed.any()


def test_the_joint_sides_are_the_base_model_times_the_odds_of_the_step(model):
    size = len(model.token_ids)
    groups = token_groups(model)
    shares = model.transitions.boundary_shares()
    rate = model.transitions.boundary_rate
    sides = model.switch_scorers(is_joint=True)
    gaps = []
    for state, last in histories(model):
        is_listed = listed_after(model, last)
        base = distribution(model.scorer, state, size)[is_listed]
        share = shares[group_of(last), groups[is_listed]]
        for side, odds in ((sides.inside, (1 - share) / (1 - rate)), (sides.boundary, share / rate)):
            gaps += np.log10(distribution(side, state, size)[is_listed] / (base * odds**BOUNDARY_WEIGHT)).tolist()
    assert len(gaps) > 500
    assert np.abs(gaps).max() < 0.02


def test_the_papers_example_splits_nine_to_one():
    counts = np.zeros((2, len(GROUPS), len(GROUPS)))
    pronoun, particle, noun = map(GROUPS.index, ("名詞・代名詞", "助詞・格助詞", "名詞・一般"))
    counts[:, pronoun, particle] = 90, 10
    counts[:, particle, noun] = 10, 40
    shares = Transitions(counts, "labels").boundary_shares()
    assert [shares[pronoun, particle], shares[particle, noun]] == pytest.approx([0.1, 0.8], abs=0.01)
    assert shares[pronoun, particle] < shares[noun, particle] < shares[noun, noun] < 1  # which were never seen


def test_counts_that_say_nothing_give_the_base_model(tmp_path):
    counts = np.ones((2, len(GROUPS), len(GROUPS))) * [[[7]], [[3]]]
    model = kikitori.train_lm(TEXTS, tmp_path, kind="prosody", order=3, boundaries=Transitions(counts, "hmm"))
    scores = score_with_boundaries(model, [text for _, _, text in read_labelled(LABELLED)])
    assert scores.switched == pytest.approx(scores.base, abs=1e-4)
    assert model.switch_scorers().false_alarm_penalty == pytest.approx(0, abs=1e-5)


def test_a_comma_gives_nothing_away(tmp_path):
    bare = tmp_path / "bare.txt"
    bare.write_text(LABELLED.read_text().replace("、", ""))
    with_commas, without = (kikitori.train_lm(text, tmp_path / text.stem, kind="prosody") for text in (LABELLED, bare))
    assert (with_commas.folder / "boundary.arpa").read_text() == (without.folder / "boundary.arpa").read_text()
    assert kikitori.perplexity(with_commas, LABELLED) == kikitori.perplexity(with_commas, bare)


def test_the_commands_learn_from_labels_and_measure_with_them(run, tmp_path):
    run("lm", "train", *TEXTS, "--kind", "prosody", "--boundaries", LABELLED, "-o", tmp_path / "lm")
    plain = json.loads(run("lm", "perplexity", tmp_path / "lm", LABELLED, "--json").stdout)
    hard = json.loads(run("lm", "perplexity", tmp_path / "lm", LABELLED, "--json", "--switch", "hard").stdout)
    assert (hard["base_perplexity"], hard["oov_rate"]) == pytest.approx((plain["perplexity"], plain["oov_rate"]))
    assert hard["perplexity"] < 0.9 * plain["perplexity"]
    assert hard["inside"]["perplexity"] < hard["boundary"]["perplexity"]
    assert "is told where" in run("lm", "perplexity", tmp_path / "lm", LABELLED, "--switch", "soft").stdout
    assert "boundaries from: labels" in run("lm", "info", tmp_path / "lm").stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"boundaries": LABELLED}, "no use for boundaries"),
        ({"kind": "prosody", "order": 1}, "unigram"),
        ({"kind": "prosody", "classes": 9}, "no classes"),
        ({"kind": "prosody", "boundaries": TEXTS[0]}, "marks no boundaries"),
    ],
)
def test_what_cannot_be_split_is_refused(tmp_path, options, cause):
    with pytest.raises(KikitoriError, match=cause):
        kikitori.train_lm(TEXTS, tmp_path, **options)


def test_a_side_with_other_ngrams_is_refused(model, demo_lm, tmp_path):
    folder = shutil.copytree(model.folder, tmp_path / "lm")
    shutil.copy(demo_lm / "lm.arpa", folder / "inside.arpa")
    with pytest.raises(KikitoriError, match=r"inside\.arpa: this does not list the same"):
        LanguageModel(folder).switch_scorers()


def test_an_export_is_the_base_model(model, tmp_path):
    BiasedLm(model).export(tmp_path)
    assert not LanguageModel(tmp_path).has_switch
    assert (tmp_path / "lm.arpa").read_text() == model.arpa_path.read_text()


def test_a_folder_stored_in_format_1_scores_as_it_did():
    model = LanguageModel(FIXTURES / "lm-format-1-prosody")
    texts = [text for _, _, text in read_labelled(LABELLED)]
    overall = summarise_positions(score_with_boundaries(model, texts).sums())["all"]
    assert (overall["base_perplexity"], overall["perplexity"]) == pytest.approx((6.9453, 5.7858), rel=1e-4)
    assert model.transitions.detector == "labels"


def test_true_boundaries_lower_the_perplexity_of_a_held_out_fold(data, tmp_path):
    rows = list(read_labelled(data / "text/accent-phrases.tsv"))
    is_held = Fold(0, 10, 0).membership([text for text, _, _ in rows])
    held_out = [marked for (_, _, marked), is_test in zip(rows, is_held, strict=True) if is_test]
    training = [marked for (_, _, marked), is_test in zip(rows, is_held, strict=True) if not is_test]
    transitions = Transitions.count(training, "labels")
    model = kikitori.train_lm(
        data / "text/general/wikipedia.txt.xz", tmp_path, kind="prosody", vocab=8000, boundaries=transitions
    )
    summary = summarise_positions(score_with_boundaries(model, held_out).sums())
    assert summary["all"]["perplexity"] < 0.91 * summary["all"]["base_perplexity"]
    assert all(figures["perplexity"] < figures["base_perplexity"] for figures in summary.values())
