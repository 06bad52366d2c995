"""`am adapt`, and the bundled Gaussian model."""

import json
import tomllib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from kikitori import KikitoriError, Recognizer
from kikitori.acoustic.hmm.hmm_set import Gaussian, HmmSet, Mixture
from kikitori.acoustic.loading import find_acoustic_model
from kikitori.acoustic.whisper.head import Head
from kikitori.frontend.settings import FeatureSettings
from kikitori.text.manifest import read_manifest, write_manifest
from kikitori.training.adaptation import adapt_model
from kikitori.training.clips import read_rows
from kikitori.training.gaussian.transforms import AdaptationStats, adapt_gaussians
from support.hearing import error_rate


@pytest.mark.parametrize("method", ["mllr", "map", "both"])
def test_mllr_finds_a_linear_transform_and_map_moves_only_what_has_frames(method):
    rng = np.random.default_rng(0)
    model = HmmSet(FeatureSettings("MFCC", 4))
    means = rng.normal(0, 3, (60, 4))
    model.gaussians = [Gaussian(mean, np.ones(4)) for mean in means]
    model.states = [Mixture((number,), np.ones(1)) for number in range(60)]
    speaker_means = means @ (np.eye(4) + rng.normal(0, 0.2, (4, 4))) + 1
    states = rng.integers(50, size=100_000)
    stats = AdaptationStats.from_alignment(model, rng.normal(speaker_means[states]), states)
    adapted = adapt_gaussians(model, stats, np.zeros(60, bool), method=method, trust=1)
    adapted_means = [gaussian.mean for gaussian in adapted.gaussians]
    assert adapted_means[:50] == pytest.approx(speaker_means[:50], abs=0.12)
    assert adapted_means[50:] == pytest.approx((means if method == "map" else speaker_means)[50:], abs=0.2)


def test_fifty_sentences_teach_julius_model_a_voice(run, one_voice, models, julius, tmp_path):
    clips, lm = one_voice
    write_manifest(tmp_path / "adapt.tsv", [*clips[:50], replace(clips[50], id="wrong", text=clips[51].text)])
    source = {path: path.read_bytes() for path in models.iterdir()}

    assert "wrong" in run("am", "adapt", tmp_path / "adapt.tsv", "--am", models, "-o", tmp_path / "am").stderr
    assert source == {path: path.read_bytes() for path in models.iterdir()}
    for decoder in ("native", "julius"):
        options = {"lm": lm, "decoder": decoder}
        before, after = (error_rate(clips[60:66], am=am, **options) for am in (models, tmp_path / "am"))
        assert after < 0.85 * before


def test_adapting_without_transcripts_raises_the_score_of_other_sentences(run, speech, models, demo_lm, tmp_path):
    clips = read_manifest(speech)
    source = models / "hmmdefs_monof_mix16_gid.binhmm"
    run("am", "adapt", *(clip.audio for clip in clips[3:]), "--am", source, "--lm", demo_lm, "-o", tmp_path)
    assert tomllib.loads((tmp_path / "model.toml").read_text())["adaptation"]["recognised"] == len(clips) - 3
    before, after = (Recognizer(am=am, lm=demo_lm) for am in (source, tmp_path))
    for clip in clips[:3]:
        assert after.transcribe(clip.audio).acoustic_score > before.transcribe(clip.audio).acoustic_score + 100


def test_a_head_adapts_a_little_and_still_recognises(module, speech, demo_lm, tmp_path):
    module("torch")
    adapt_model("whisper-base", read_rows([speech], pytest.fail)[2:8], tmp_path, on_error=pytest.fail)
    old = Head.load(find_acoustic_model("whisper-base", preset="fast")).weights
    new = Head.load(tmp_path).weights
    assert 0 < max(np.linalg.norm(new[name] - old[name]) / np.linalg.norm(old[name]) for name in old) < 0.1
    assert error_rate(read_manifest(speech)[:2], am=tmp_path, lm=demo_lm) < 0.1


def test_what_cannot_be_adapted_is_explained(speech, tmp_path):
    rows = read_rows([speech], pytest.fail)
    bundled = find_acoustic_model("gmm", preset="default").metadata.parent
    shifted = [(path, replace(row, text=next_row.text)) for (path, row), (_, next_row) in pairwise(rows)]
    for source, given_rows, folder, options, message in [
        ("gmm", rows, bundled, {}, "never changed"),
        ("gmm", rows[:1], tmp_path, {}, "too little"),
        ("gmm", shifted, tmp_path, {}, "most clips do not say their text"),
        (None, rows, tmp_path, {"method": "map"}, "for Gaussian models"),
    ]:
        with pytest.raises(KikitoriError, match=message):
            adapt_model(source, given_rows, folder, on_error=pytest.fail, **options)
    assert not list(tmp_path.iterdir())


def test_the_bundled_gaussian_model_needs_no_network(run, speech, demo_lm, julius, tmp_path):
    for options in (["--am", "gmm"], ["--decoder", "julius"]):
        run("transcribe", speech, "--lm", demo_lm, *options, "-o", tmp_path / "a.tsv", env={"HF_HUB_OFFLINE": "1"})
        assert json.loads(run("score", speech, tmp_path / "a.tsv", "--json").stdout)["cer"] < 0.1
