import subprocess

import numpy as np
import pytest
import soundfile

from kikitori import KikitoriError, train_lm
from kikitori.acoustic.hmm.gaussian_model import GaussianModel
from kikitori.acoustic.hmm.hmm_set import Gaussian, Hmm, HmmSet, Mixture
from kikitori.acoustic.hmm.model import ModelFiles
from kikitori.audio.io import read_audio
from kikitori.frontend.features import compute_features
from kikitori.frontend.julius_options import to_options
from kikitori.frontend.presets import FRONT_ENDS
from kikitori.frontend.settings import FeatureSettings
from support.model_files import write_hmmdefs

NOISE = np.random.default_rng(0).normal(0, 0.1, 6000).astype(np.float32)


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (FeatureSettings(), ""),
        (FeatureSettings("MFCC_E_D_A_Z", 39, remove_dc=True, raw_energy=True), "-zmeanframe -rawe"),
        (
            FeatureSettings("MFCC_0_D_A_Z", 39, use_power=True, low_hz=130, high_hz=6800),
            "-usepower -lofreq 130 -hifreq 6800",
        ),
        (FeatureSettings("MFCC_E_D", 26, normalize_energy=True, energy_scale=0.1), "-enormal -escale 0.1"),
        (FeatureSettings("MFCC_E_D_N", 21, window=256, shift=96, channels=20), "-fsize 256 -fshift 96 -fbank 20"),
        (FeatureSettings("FBANK_D_A_Z", 120), "-fbank 40"),
        *((FRONT_ENDS[name], " ".join(to_options(FRONT_ENDS[name]))) for name in ("mfcc", "fbank", "yamamoto")),
    ],
)
def test_features_equal_those_of_julius(tmp_path, julius, clip, settings, options):
    """Julius prints no features, but it prints state scores, and those of random Gaussians depend on every one."""
    samples = read_audio(clip, rate=16000)[:20000] + np.random.default_rng(0).normal(0, 1e-3, 20000)
    soundfile.write(tmp_path / "a.wav", samples, 16000, "PCM_16")
    features = compute_features(read_audio(tmp_path / "a.wav", rate=16000), settings)

    model = HmmSet(settings)
    generator = np.random.default_rng(1)
    for state in range(12):
        spread = features.std(axis=0)
        model.gaussians.append(Gaussian(generator.normal(features.mean(axis=0), spread), spread**2))
        model.states.append(Mixture((state,), np.ones(1)))
    transitions = np.eye(5, k=1) * [0, 1, 0.5, 0.5, 0.5] + np.diag([0, 0.5, 0.5, 0.5, 0])
    for index, name in enumerate(["silB", "silE", "sp", "a"]):
        model.hmms[name] = Hmm(tuple(range(3 * index, 3 * index + 3)), transitions)
    write_hmmdefs(model, tmp_path / "hmmdefs")
    (tmp_path / "a.txt").write_text("あ")
    train_lm(tmp_path / "a.txt", tmp_path)
    command = f"-h hmmdefs -nlr lm.arpa -v words.dic -input file -nostrip -outprobout scores {options}".split()
    subprocess.run([julius, *command], input=b"a.wav\n", cwd=tmp_path, capture_output=True, check=True, timeout=60)

    theirs = np.fromfile(tmp_path / "scores", ">f4", offset=12).reshape(-1, 12)
    ours = GaussianModel(ModelFiles(tmp_path / "hmmdefs")).score_features(features)
    assert np.sort(ours) == pytest.approx(np.sort(theirs), abs=0.02)


def test_silence_and_short_audio_give_finite_features():
    assert np.isfinite(compute_features(np.zeros(4000), FeatureSettings())).all()
    assert compute_features(np.zeros(399), FeatureSettings()).shape == (0, 25)


def test_features_that_cannot_be_computed_are_refused():
    with pytest.raises(KikitoriError, match="PLP_0_D"):
        FeatureSettings("PLP_0_D", 26)
