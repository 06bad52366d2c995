"""Boundaries from audio: the command, the library, and learning from a manifest."""

import json
import re
from dataclasses import astuple

import numpy as np
import pytest
import soundfile

import kikitori
from kikitori import PhraseDetector, Recognizer
from kikitori.audio.io import read_audio
from kikitori.frontend.pitch import load_pyworld
from kikitori.lm.switch.transitions import Transitions
from kikitori.prosody.accent_hmm import STATES, states_of_phrase
from kikitori.prosody.detection import Candidate
from kikitori.prosody.labels import match_boundaries, read_junctions
from kikitori.prosody.marking import mark_transcript
from kikitori.prosody.morae import Mora
from kikitori.text.manifest import read_manifest
from support.experiments import run_here
from support.paths import DEMO

RATE = 16000


@pytest.fixture(scope="module")
def detector():
    return PhraseDetector()


def whispered(samples):
    """Resynthesise speech with WORLD's vocoder, with noise in the place of the voice."""
    world = load_pyworld()
    sound = samples.astype(float)
    hertz, times = world.dio(sound, RATE)
    spectra = world.cheaptrick(sound, hertz, times, RATE)
    return world.synthesize(0 * hertz, spectra, np.ones_like(spectra), RATE).astype(np.float32)


@pytest.mark.parametrize("name", ["combined", "network", "hmm"])
def test_each_detector_finds_the_main_boundary_of_a_question(clip, default, name):
    before = next(word for word in default.transcribe(clip).words if word.text == "どこ").start
    boundaries = PhraseDetector(detector=name).detect(clip)
    assert any(abs(boundary.time + boundary.pause / 2 - before) < 0.1 for boundary in boundaries)
    assert len(boundaries) <= 5
    assert all(0.5 <= boundary.probability <= 1 for boundary in boundaries)


@pytest.mark.parametrize("seconds", [0.6, 16])
def test_a_pause_is_one_boundary(detector, clip, seconds):
    """The longer one parts two pieces of the recording."""
    samples = read_audio(clip, rate=RATE)
    once = detector.detect(samples, rate=RATE)
    twice = detector.detect(np.concatenate([samples, np.zeros(int(seconds * RATE), "f4"), samples]), rate=RATE)
    [pause] = [boundary for boundary in twice if boundary.pause > seconds]
    assert len(samples) / RATE < pause.time < len(samples) / RATE + seconds
    assert len(twice) == 2 * len(once) + 1


def test_without_a_voice_or_a_second_word_the_base_model_decides(detector, default, clip, tmp_path):
    samples = read_audio(clip, rate=RATE)
    noise = np.random.default_rng(0).normal(0, 0.1, RATE).astype("f4")
    word = samples[: int(default.transcribe(clip).words[0].end * RATE)]
    lm = kikitori.train_lm(DEMO / "train.txt", tmp_path, kind="prosody").folder
    plain, switched = Recognizer(lm=lm), Recognizer(lm=lm, switch="soft")
    assert len(plain.transcribe(whispered(samples), rate=RATE).words) > 5
    for sound in (whispered(samples), np.pad(word, (0, RATE // 3)), np.zeros(RATE, "f4"), noise, noise[:40], noise[:0]):
        assert detector.detect(sound, rate=RATE) == []
        assert switched.nbest(sound, 3, rate=RATE) == plain.nbest(sound, 3, rate=RATE)


def test_the_command_writes_tables_grids_and_pictures(run, detector, clip, tmp_path):
    (bad := tmp_path / "bad.wav").write_text("no sound")
    soundfile.write(silent := tmp_path / "silent.wav", np.zeros(RATE), RATE)
    result = run("phrases", bad, clip, silent, "--plot", tmp_path / "plots", status=1)
    header, *rows = (line.split("\t") for line in result.stdout.splitlines())
    assert header == ["id", "time", "probability", "pause"]
    expected = [(clip.stem, f"{boundary.time:.3f}") for boundary in detector.detect(clip)]
    assert [(row[0], row[1]) for row in rows] == expected
    assert "bad.wav" in result.stderr
    assert [plot.read_bytes()[:4] for plot in (tmp_path / "plots").iterdir()] == [b"\x89PNG"] * 2

    run("phrases", clip, silent, "--format", "TextGrid", "-o", tmp_path / "grids")
    _, _, phrases, points = (tmp_path / f"grids/{clip.stem}.TextGrid").read_text().split("    item [")
    assert "".join(re.findall('text = "(.*)"', phrases)) == "京都駅へ行くバスはどこから出ますか"
    assert re.findall(r"number = (\d+\.\d\d\d)", points) == [row[1] for row in rows]
    assert re.findall("xmax = (.*)", phrases)[1:-1] == re.findall("xmin = (.*)", phrases)[2:]
    assert "points: size = 0" in (tmp_path / "grids/silent.TextGrid").read_text()


def test_a_boundary_counts_only_near_a_joint_of_words():
    morae = [Mora(word, "voiced", index / 10, (index + 1) / 10, index) for index, word in enumerate([0, 0, 1, 2, 2])]
    candidates = [Candidate(time, time, 0, probability) for time, probability in ((0.15, 0.9), (0.33, 0.7))]
    assert mark_transcript("水を飲む", morae, candidates, 0.04).boundaries == [0, 0, 0.7]
    assert mark_transcript("水を飲む", morae, candidates, 0.06).boundaries == [0, 0.9, 0.7]


@pytest.mark.parametrize(
    ("nucleus", "kind", "parts"),
    [
        (0, "flat", "first second high high high last"),
        (1, "head-high", "first second low low low last"),
        (3, "mid-high", "first second nucleus fall low last"),
    ],
)
def test_each_accent_type_has_a_separate_hmm(nucleus, kind, parts):
    assert [STATES[state] for state in states_of_phrase(6, nucleus)] == [(kind, part) for part in parts.split()]


def test_a_model_learns_from_a_manifest_despite_a_bad_row(run, speech, tmp_path):
    rows = [f"{utterance.id}\t{utterance.audio}\t{utterance.text}\n" for utterance in read_manifest(speech)[:4]]
    (manifest := tmp_path / "speech.tsv").write_text("id\taudio\ttext\nlost\tlost.wav\tはい\n" + "".join(rows))
    options = ["--kind", "prosody", "--boundaries", manifest, "--detector", "hmm"]
    assert "lost.wav" in run("lm", "train", DEMO / "train.txt", *options, "-o", tmp_path / "lm", status=1).stderr
    counted = Transitions.read(tmp_path / "lm/transitions.tsv")
    assert counted.detector == "hmm"
    assert counted.counts[1].sum() > 2 * len(rows)
    result = run("lm", "perplexity", tmp_path / "lm", manifest, "--switch", "hard", "--json", status=1)
    figures = json.loads(result.stdout)
    assert figures["perplexity"] < figures["base_perplexity"]


def test_a_config_compares_the_switch_on_labels_and_on_speech(speech, tmp_path):
    rows = [f"{utterance.id}\t{utterance.audio}\t{utterance.text}\n" for utterance in read_manifest(speech)[:4]]
    (tmp_path / "speech.tsv").write_text("id\taudio\ttext\n" + "".join(rows))
    labelled = DEMO / "phrases.tsv"
    config = f"""
        corpora = [{{ test = "{labelled}" }}, {{ test = "{labelled}", folds = 3 }}, {{ test = "speech.tsv" }}]
        [[lm]]
        texts = "{DEMO / "train.txt"}"
        kind = "prosody"
        boundaries = ["{labelled}", "speech.tsv"]
        switch = ["off", "hard"]"""
    results = run_here(tmp_path, config)
    assert not results["errors"]
    closed, folded, spoken = (
        [results["systems"][number - 1] for number in condition["systems"]] for condition in results["conditions"]
    )
    for off, *on in (closed, folded, spoken):
        assert [system["all_base_perplexity"] for system in on] == pytest.approx([off["perplexity"]] * 2)
        assert [system["all_perplexity"] for system in on] == pytest.approx([system["perplexity"] for system in on])
    assert closed[1]["perplexity"] < folded[1]["perplexity"]
    assert closed[2]["perplexity"] == pytest.approx(folded[2]["perplexity"])
    switched = Recognizer(lm=spoken[2]["lm_folders"][0], switch="hard")
    utterances = read_manifest(tmp_path / "speech.tsv")
    pairs = [(utterance.text, switched.transcribe(utterance.audio).text) for utterance in utterances]
    assert spoken[2]["cer"] == pytest.approx(kikitori.score(*zip(*pairs, strict=True)).cer)
    page = (tmp_path / "out/report.html").read_text()
    assert "is told where the boundaries are" in page
    assert "Transitions" in page


def test_most_boundaries_of_jsut_are_found(detector, data):
    counts = []
    for utterance in read_manifest(data / "speech/dev-jsut/manifest.tsv"):
        joints = read_junctions(data / f"speech/dev-jsut/labels/{utterance.id}.lab")
        times = [boundary.time for boundary in detector.detect(utterance.audio)]
        counts.append(astuple(match_boundaries(joints, times, within=0.1)))
    boundaries, found, inserted, *_ = np.sum(counts, axis=0)
    assert found >= 0.75 * boundaries
    assert inserted <= 0.15 * boundaries
