"""The steps of Mori and others, one at a time."""

import csv
import math
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from abbreviations import adapt_estimators, rank_abbreviations, reading_accuracy, recall
from kikitori import _native
from kikitori.names.abbreviation.adaptation import Estimators
from kikitori.names.abbreviation.dropping import Scores
from kikitori.names.abbreviation.generation import METHODS, AbbreviationOptions, expand
from kikitori.names.alignment import align
from kikitori.names.morphemes import analyse, kana_of, text_of
from kikitori.names.table import read_names
from kikitori.text import phones
from name_models import abbreviation_pairs

MAKIE = {"吉祥院蒔絵町": "きっしょういんまきえちょう"}
KARASUMA = {"烏丸御池": "からすまおいけ", "烏丸下立売": "からすましもだちうり", "烏丸丸太町": ""}


def abbreviations_of(names, steps, name=None):
    forms = expand(read_names(names), steps)
    return {form.text: form for form in forms[name or next(iter(names))].short}


def test_m1_gives_every_proper_subsequence_the_papers_probability():
    forms = abbreviations_of(MAKIE, METHODS["m1"])
    assert len(forms) == 2**4 - 2
    assert forms["蒔絵町"].probability == pytest.approx(0.25**2 * 0.75**2 / (1 - 0.25**4 - 0.75**4))
    assert abbreviations_of(MAKIE, replace(METHODS["m1"], deletion=0.5))["蒔絵町"].probability == pytest.approx(1 / 14)


def test_equal_strings_add_up():
    forms = abbreviations_of({"公園前公園": "こうえんまえこうえん"}, METHODS["m1"])
    assert forms["公園"].probability == pytest.approx(2 * forms["前"].probability)


@given(st.lists(st.tuples(st.integers(1, 4), *[st.floats(-3, 3)] * 3), min_size=2, max_size=7), st.floats(-2, 2))
def test_the_choice_of_words_is_that_of_trying_them_all(words, score_per_letter):
    letters, keep, stop, resume = zip(*words, strict=True)
    scores = Scores(keep, stop, resume, [score_per_letter * count for count in range(5)])
    weights = {}
    for keeps in list(product([False, True], repeat=len(words)))[1:-1]:
        kept = tuple(index for index, is_kept in enumerate(keeps) if is_kept)
        turns = [index for index in range(1, len(keeps)) if keeps[index] != keeps[index - 1]]
        keep_score = sum(keep[index] for index in kept)
        turn_score = sum(resume[index] if keeps[index] else stop[index] for index in turns)
        length_score = scores.length[min(sum(letters[index] for index in kept), 4)]
        weights[kept] = math.exp(keep_score + turn_score + length_score)
    choices = _native.likeliest_subsequences(letters, scores, 1000, 0)
    probabilities = {tuple(kept): probability for kept, probability in choices}
    assert probabilities == pytest.approx({kept: weight / sum(weights.values()) for kept, weight in weights.items()})


def test_m2_learns_a_reading_and_gives_it_to_other_names():
    names = {"上終町": "かみはてちょう", "上終町東": ""}
    readings = [expand(read_names(names), METHODS[method])["上終町東"].full[0].kana for method in ("m1", "m2")]
    assert [reading.startswith("カミハテチョウ") for reading in readings] == [False, True]
    assert abbreviations_of(KARASUMA, METHODS["m2"], "烏丸下立売")["下立売"].kana == "シモダチウリ"
    assert [abbreviations_of(MAKIE, METHODS[method])["蒔絵町"].kana for method in ("m1", "m2")] == [
        "マキエマチ",
        "マキエチョウ",
    ]


@given(
    st.text("京都駅前烏丸通町一のバス", min_size=1, max_size=9),
    st.text("キョウトエマカラスンッー", min_size=1, max_size=14),
)
def test_alignment_loses_no_letter_and_no_kana(text, reading):
    words = align(analyse(text), reading)[0]
    assert (text_of(words), kana_of(words)) == (text, reading)


def test_m3_samples_other_cuts_by_its_seed_and_not_by_the_order_of_the_list():
    names = ["東北園町", "上終町京都造形芸大前", "知恩院前", "西賀茂車庫前"]

    def candidates(names, steps):
        return {
            (name, form.text): form.probability
            for name in names
            for form in abbreviations_of(names, steps, name).values()
        }

    sampled = candidates(names, METHODS["m3"])
    assert len(sampled) > len(candidates(names, METHODS["m2"]))
    assert sampled == pytest.approx(candidates(names[::-1], METHODS["m3"]))
    assert sampled != candidates(names, replace(METHODS["m3"], seed=1))


def test_m4_drops_what_sounds_like_another_name_and_renormalises():
    names = {"知恩院": "ちおんいん", "祇園": "ぎおん"}
    assert "知恩" in abbreviations_of(names, METHODS["m3"])
    assert "知恩" in abbreviations_of({"知恩院": "ちおんいん"}, METHODS["m4"])
    forms = abbreviations_of(names, METHODS["m4"])
    assert "知恩" not in forms
    assert sum(form.probability for form in forms.values()) == pytest.approx(1)


@given(st.lists(st.text("アイウ", max_size=4), max_size=5), st.text("アイウ", max_size=4))
def test_the_index_finds_what_comparing_all_pairs_does(sounds, candidate):
    index = _native.SimilarNames()
    for number, sound in enumerate(sounds):
        index.add(number, sound)
    assert index.has_other_than(0, candidate) == any(
        Levenshtein.distance(candidate, sound) <= 1 for sound in sounds[1:]
    )


@given(st.text("アイキシチテフクャュョァィェンッーヴヂ", max_size=7))
def test_the_quick_way_to_phones_agrees_with_the_full_one(reading):
    assert phones.kana_to_phones(reading) == phones._phones_in_context(reading)


def test_the_default_swaps_streets_and_offers_nothing_very_short():
    assert (
        abbreviations_of({"四条烏丸": "しじょうからすま"}, AbbreviationOptions())["烏丸四条"].kana == "カラスマシジョウ"
    )
    assert "町" in abbreviations_of(MAKIE, METHODS["m4"])
    assert min(map(len, abbreviations_of(MAKIE, AbbreviationOptions()))) > 1


@pytest.mark.parametrize("method", METHODS)
def test_a_name_of_thirty_words_gets_a_bounded_number_of_candidates(method):
    name = "".join(
        f"{city}公園" for city in "東京 大阪 京都 奈良 神戸 横浜 千葉 福岡 札幌 仙台 広島 長崎 熊本 金沢 静岡".split()
    )
    forms = expand(read_names([name]), METHODS[method])[name].short
    assert 30 < len(forms) < 2000
    assert sum(form.probability for form in forms) == pytest.approx(1)


def test_the_commands_write_their_tables_and_go_on_after_a_bad_row(run, tmp_path):
    (table := tmp_path / "names.csv").write_text(
        "名前,読み\n四条烏丸,しじょうからすま\n四条大宮,しじょう大宮\n京都駅前,\n", "cp932"
    )
    assert "line 3" in run("abbreviate", table, "-o", tmp_path / "out.tsv", "--flat", "--no-swaps", status=1).stderr
    rows = list(csv.reader((tmp_path / "out.tsv").read_text().splitlines(), delimiter="\t"))
    assert rows[0] == ["name", "abbreviation", "reading", "probability"]
    assert ["四条烏丸", "烏丸", "からすま"] in [row[:3] for row in rows]
    assert "烏丸四条" not in [row[1] for row in rows]
    assert "京都駅前\tきょうとえきまえ\tキョートエキマエ\testimated" in run("readings", table, status=1).stdout
    run("abbreviate", table, "-o", table, status=1)
    assert "名前" in table.read_text("cp932")


@pytest.mark.parametrize("file", ["bus-stops.tsv", "kyoto-places.tsv"])
def test_the_adapted_estimator_reproduces_real_readings(data, file):
    names = [name for name in read_names(data / "names" / file, on_error=lambda error: None) if name.kana]
    assert (
        reading_accuracy(Estimators.general(), names) < 0.9 < 0.99 <= reading_accuracy(adapt_estimators(names), names)
    )


def test_the_learned_model_ranks_held_out_abbreviations_higher_than_the_flat_one(data):
    training, held_out = abbreviation_pairs(data / "names/abbreviations.tsv")
    listed = [full for full, _ in training + held_out]
    flat, learned = (rank_abbreviations(held_out, listed, METHODS[method]) for method in ("m4", "learned"))
    assert recall(learned, 1) > recall(flat, 1) + 0.2
    assert recall(learned, 5) > recall(flat, 5) + 0.05
