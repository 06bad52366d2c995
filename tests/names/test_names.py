"""Names in a language model: in free dictation, in slots, and for other tools. The speech is synthetic."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

import kikitori
from kikitori import KikitoriError, Names, Recognizer
from kikitori.audio.io import read_audio
from kikitori.lm import open_class
from kikitori.lm.formats import julius_limit
from kikitori.lm.lexicon.dictionary import read_dictionary
from kikitori.lm.model import LanguageModel
from kikitori.names import biased_model
from kikitori.names.biased_model import BiasedLm
from kikitori.scoring.names import find_mentions, score_names
from peers import julius_command
from support.experiments import run_here
from support.paths import DEMO, FIXTURES

TRAIN = DEMO.with_name("names") / "train.txt"
FIXTURE = FIXTURES / "lm-format-1-slots"
STOPS = {
    "吉祥院蒔絵町": "きっしょういんまきえちょう",
    "四条烏丸": "しじょうからすま",
    "烏丸御池": "からすまおいけ",
    "上終町": "かみはてちょう",
    "西賀茂車庫前": "にしがもしゃこまえ",
}
CALLS = """id\ttext\treading\tnames
short\t蒔絵町から四条烏丸まで\tマキエチョーからシジョーカラスマまで\t蒔絵町=吉祥院蒔絵町|四条烏丸
full\t上終町に行きたいです\tカミハテチョーに行きたいです\t上終町
shared\t烏丸から乗ります\tカラスマから乗ります\t
"""
IN_SLOT = [("蒔絵町", "stop", ("吉祥院蒔絵町",)), ("四条烏丸", "stop", ("四条烏丸",))]


@pytest.fixture(scope="module")
def calls(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("calls")
    (folder / "calls.tsv").write_text(CALLS)
    (folder / "stops.tsv").write_text("".join(f"{name}\t{reading}\n" for name, reading in STOPS.items()))
    run("corpus", "synthesize", folder / "calls.tsv", "-o", folder)
    return folder


@pytest.fixture(scope="module")
def with_slot(tmp_path_factory):
    return kikitori.train_lm(TRAIN, tmp_path_factory.mktemp("slot"), slots={"stop": None}).folder


def names_in(hypothesis):
    return [(word.text, word.slot, word.full_forms) for word in hypothesis.words if word.slot]


def test_a_list_joins_the_default_model_and_can_change_between_utterances(default, calls):
    clip = calls / "full.wav"
    stops = Names(STOPS)
    plain = default.transcribe(clip)
    assert "上終町" not in plain.text
    lists = [stops, Names({"神果町": "かみはてちょう"}, slot="town"), None, [], stops]
    with ThreadPoolExecutor(2) as pool:
        hypotheses = list(pool.map(lambda words: default.transcribe(clip, words=words), lists))
    assert names_in(hypotheses[0]) == names_in(hypotheses[4]) == [("上終町", "name", ("上終町",))]
    assert names_in(hypotheses[1]) == [("神果町", "town", ("神果町",))]
    assert hypotheses[2] == hypotheses[3] == plain


def test_a_list_leaves_other_speech_alone_and_marks_an_ordinary_noun(default, clip):
    assert default.transcribe(clip, words=STOPS).text == default.transcribe(clip).text
    assert names_in(default.transcribe(clip, words=["京都駅"])) == [("京都駅", "name", ("京都駅",))]


def test_weights_choose_between_names_that_sound_alike(default, calls):
    for heavy, light in (("上終町", "神果町"), ("神果町", "上終町")):
        words = [(light, "かみはてちょう", 1), (heavy, "かみはてちょう", 10)]
        assert names_in(default.transcribe(calls / "full.wav", words=words))[0][0] == heavy


def test_the_command_takes_a_list_and_goes_on_after_a_bad_row(run, calls, tmp_path):
    (table := tmp_path / "stops.csv").write_text(
        "四条大宮,しじょう大宮\n吉祥院蒔絵町,キッショウインマキエチョウ\n四条烏丸,\n", "cp932"
    )
    result = run("transcribe", calls / "short.wav", "--words", table, "--format", "json", status=1)
    assert "stops.csv, line 1" in result.stderr
    words = json.loads(result.stdout)[0]["words"]
    assert [word["full_forms"] for word in words if "slot" in word] == [["吉祥院蒔絵町"], ["四条烏丸"]]


@pytest.mark.parametrize(
    "options", [{}, {"kind": "class"}, {"kind": "composite", "join_count": 3}, {"kind": "multiclass", "interpolate": 2}]
)
def test_every_kind_takes_slots_and_free_names(options, calls, tmp_path):
    model = kikitori.train_lm(TRAIN, tmp_path / "slots", slots={"stop": STOPS}, **options)
    recognizer = Recognizer(lm=model.folder)
    assert names_in(recognizer.transcribe(calls / "short.wav")) == IN_SLOT
    replacement = Names({"神果町": "かみはてちょう"}, slot="stop")
    assert names_in(recognizer.transcribe(calls / "full.wav", words=replacement)) == [("神果町", "stop", ("神果町",))]
    shares = {}
    for entry in read_dictionary(model.dictionary_path):
        shares[entry.token] = shares.get(entry.token, 0) + 10**entry.log_probability
    assert list(shares.values()) == pytest.approx(np.ones(len(shares)), abs=1e-3)

    model = kikitori.train_lm(DEMO / "train.txt", tmp_path / "plain", **options)
    assert names_in(Recognizer(lm=model.folder, words=STOPS).transcribe(calls / "full.wav"))[0][0] == "上終町"
    scorer = BiasedLm(model, [Names(STOPS)]).scorer
    open_class_id = len(model.token_ids)
    states = [scorer.start(), *(scorer.score(scorer.start(), token)[1] for token in (5, open_class_id))]
    for state in states:
        total = sum(10 ** scorer.score(state, token)[0] for token in range(open_class_id + 1))
        assert total == pytest.approx(1, abs=1e-3)


def test_an_abbreviation_of_several_names_lists_them_all(with_slot, calls):
    [(text, _, full_forms)] = names_in(Recognizer(lm=with_slot, words=STOPS).transcribe(calls / "shared.wav"))
    assert (text, set(full_forms)) == ("烏丸", {"四条烏丸", "烏丸御池"})


def test_full_forms_and_abbreviations_share_the_class(with_slot, tmp_path):
    names = Names(
        {"四条烏丸": "しじょうからすま", "西賀茂車庫": "にしがもしゃこ"}, abbreviations="m2", abbreviation_share=0.3
    )
    BiasedLm(LanguageModel(with_slot), [names]).export(tmp_path / "lm")
    entries = read_dictionary(tmp_path / "lm/words.dic")
    shares = {entry.text: 10**entry.log_probability for entry in entries if entry.slot}
    assert (shares["四条烏丸"], shares["烏丸"], sum(shares.values())) == pytest.approx((0.35, 0.075, 1), abs=1e-4)


def test_mistakes_with_slots_are_explained(with_slot, tmp_path, caplog):
    with pytest.raises(KikitoriError, match=r"no sentence holds \{line\}"):
        kikitori.train_lm(TRAIN, tmp_path / "lm", slots={"stop": None, "line": None})
    Recognizer(lm=with_slot)
    assert "{stop} has no names" in caplog.text


def test_julius_recognises_names_through_the_wrapper_and_directly(run, julius, models, with_slot, calls, tmp_path):
    with Recognizer(am=models, lm=with_slot, words=STOPS, decoder="julius") as recognizer:
        assert names_in(recognizer.transcribe(calls / "short.wav")) == IN_SLOT
    run("lm", "export", with_slot, "--words", calls / "stops.tsv", "-o", tmp_path / "lm")
    soundfile.write(tmp_path / "call.wav", read_audio(calls / "short.wav", rate=16000), 16000)
    command = julius_command(julius, tmp_path / "lm")
    output = subprocess.run(command, input=f"{tmp_path}/call.wav\n", capture_output=True, text=True, timeout=60).stdout
    assert "蒔絵町 から 四条烏丸 まで" in output


def test_kenlm_scores_the_export_of_free_names_as_the_search_does(demo_lm, calls, tmp_path, kenlm):
    model = LanguageModel(demo_lm)
    lm = BiasedLm(model, [Names(STOPS)])
    lm.export(tmp_path / "lm")
    peer = kenlm.Model(str(tmp_path / "lm/lm.arpa"))
    state = lm.scorer.start()
    tokens = ["この+連体詞", "バス+名詞", "は+助詞", open_class.TOKEN, "まで+助詞"]
    for token, (theirs, _, is_unknown) in zip(tokens, peer.full_scores(" ".join(tokens), eos=False), strict=True):
        ours, state = lm.scorer.score(state, model.token_ids.get(token, len(model.token_ids)))
        assert (ours, False) == (pytest.approx(theirs, abs=1e-3), is_unknown)
    assert names_in(Recognizer(lm=tmp_path / "lm").transcribe(calls / "full.wav")) == [("上終町", "name", ("上終町",))]


def test_an_export_keeps_the_likeliest_within_julius_limit(with_slot, tmp_path, monkeypatch, caplog):
    for module in (biased_model, julius_limit):
        monkeypatch.setattr(module, "JULIUS_MAX_ENTRIES", 60)
    BiasedLm(LanguageModel(with_slot), [Names(STOPS)]).export(tmp_path / "lm")
    texts = [entry.text for entry in read_dictionary(tmp_path / "lm/words.dic")]
    assert len(texts) <= 60
    assert {*STOPS, "まで"} <= set(texts)
    assert "only the likeliest are kept" in caplog.text


def test_a_folder_with_slots_of_format_1_opens(calls):
    assert names_in(Recognizer(lm=FIXTURE).transcribe(calls / "short.wav")) == IN_SLOT


def test_names_are_scored_without_the_words_around_them():
    text = "えーと、蒔絵町から四条烏丸まで"
    mentions = find_mentions(text, "蒔絵町=吉祥院蒔絵町|四条烏丸")
    scored = score_names(text, mentions, "あの蒔絵町から四条河原までです", ["吉祥院蒔絵町", "四条河原町"])
    assert list(scored) == [(True, 0, 3, True), (False, 2, 4, False)]
    assert next(score_names("蒔絵町へ", find_mentions("蒔絵町へ", "蒔絵町"), "吉祥院蒔絵町前へ", [])).errors == 4
    with pytest.raises(KikitoriError, match="not in the text"):
        find_mentions(text, "四条烏丸|蒔絵町")


def test_an_experiment_sweeps_lists_and_measures_the_names(calls, tmp_path):
    (stops := tmp_path / "stops.tsv").write_text((calls / "stops.tsv").read_text() + "四条大宮\tしじょう大宮\n")
    config = f"""
[corpora]
test = "{calls}/manifest.tsv"
[lm]
texts = "{TRAIN}"
slots = "stop"
[names]
words = "stops.tsv"
abbreviations = ["none", "m4"]
[scoring]
measure = "names"
"""
    results = run_here(tmp_path, config)
    without, with_m4 = results["systems"]
    assert without["abbreviated_names_accuracy"] < 1 == without["full_names_resolved"]
    assert (with_m4["all_names_accuracy"], with_m4["all_names_resolved"], with_m4["name_error_rate"]) == (1, 1, 0)
    assert any("line 6" in warning for warning in results["warnings"])
    assert "The names alone" in (tmp_path / "out/report.html").read_text()
    stops.write_text("四条烏丸\n")
    assert run_here(tmp_path, config)["systems"][1]["all_names_resolved"] == pytest.approx(1 / 3)
