"""LPC cepstra, the presets, and `kikitori features`."""

import struct
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from kikitori import KikitoriError
from kikitori.audio.io import read_audio
from kikitori.frontend.features import compute_features
from kikitori.frontend.lpc import lpc_cepstra
from kikitori.frontend.presets import FRONT_ENDS, find_front_end
from kikitori.frontend.settings import FeatureSettings

PLAIN = FeatureSettings("LPCEPSTRA_0", 21, lifter=0)


@pytest.mark.parametrize("warp", [0, 0.37, -0.2])
@pytest.mark.parametrize("seed", range(4))
def test_the_cepstrum_of_an_all_pole_filter_is_the_power_sum_of_its_poles(seed, warp):
    """Warping moves a pole p to (p - a) / (1 - a p), and adds a zero at -a for each."""
    rng = np.random.default_rng(seed)
    poles = rng.uniform(0.5, 0.95, 4) * np.exp(1j * (np.arange(4) + rng.uniform(0.3, 0.7, 4)) * np.pi / 4)
    poles = np.append(poles, poles.conj())
    response = lfilter([1e5], np.poly(poles).real, np.eye(1, 2000)[0])
    ours = lpc_cepstra(response[None], replace(PLAIN, lpc_order=8, warp=warp))[0]
    n = np.arange(1, 21)[:, None]
    moved = (poles - warp) / (1 - warp * poles)
    assert ours[:-1] == pytest.approx(((moved**n - (-warp) ** n) / n).sum(axis=1).real, abs=1e-4)
    assert ours[-1] == pytest.approx(np.log(1e5) - np.log(1 - warp * poles).sum().real, abs=1e-4)


@pytest.mark.parametrize("name", ["lpc", "lpc-mel", "nakagawa"])
def test_cepstra_of_speech_equal_those_of_the_spectrum_that_scipy_predicts(clip, name):
    preset = FRONT_ENDS[name]
    settings = replace(preset, kind="LPCEPSTRA", dimensions=preset.coefficients, lifter=0, normalize_variance=False)
    samples = read_audio(clip, rate=settings.sample_rate)
    samples = samples + np.random.default_rng(0).normal(0, 0.003, len(samples))
    ours = compute_features(samples, settings)
    grid = np.exp(-1j * np.linspace(0, np.pi, 2049))
    for number in range(0, len(ours), 17):
        frame = 32768 * samples[number * settings.shift :][: settings.window]
        frame -= frame.mean()
        frame = (frame - 0.97 * np.append(frame[0], frame[:-1])) * np.hamming(len(frame))
        lags = np.correlate(frame, frame, "full")[len(frame) - 1 :][: settings.lpc_order + 1]
        predictor = np.append(1, -solve_toeplitz(lags[:-1], lags[1:]))
        spectrum = 1 / np.polyval(predictor[::-1], (grid + settings.warp) / (1 + settings.warp * grid))
        theirs = 2 * np.fft.irfft(np.log(np.abs(spectrum)))[1 : settings.coefficients + 1]
        assert ours[number] == pytest.approx(theirs, abs=2e-3)


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_silence_a_tone_and_a_click_give_finite_features(name):
    for samples in (np.zeros(4000), np.ones(4000), np.sin(np.arange(4000)), np.eye(1, 4000, 900)[0]):
        features = compute_features(samples, FRONT_ENDS[name])
        assert features.shape[1] == FRONT_ENDS[name].dimensions
        assert np.isfinite(features).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('preset = "plp"', "no such preset"),
        ("order = 3", 'no key "order"'),
        ('window = "25ms"', "window cannot be"),
        ('preset = "lpc"\nlpc_order = 400', "LPC order"),
        ("warp = 0.4", "warp"),
        ("shift = 0", "window or shift"),
    ],
)
def test_a_wrong_front_end_is_explained(tmp_path, table, message):
    (tmp_path / "custom.toml").write_text(f"[features]\n{table}\n")
    with pytest.raises(KikitoriError, match=f"custom.toml.*{message}"):
        find_front_end(tmp_path / "custom.toml")


def test_the_command_writes_htk_and_numpy_files_and_a_picture(tmp_path, run, clip):
    run("features", clip, "--features", "nakagawa", "-o", tmp_path / "a.htk", "--plot", tmp_path / "a.png")
    content = (tmp_path / "a.htk").read_bytes()
    frames, *header = struct.unpack(">IIHH", content[:12])
    assert header == [80_000, 4 * 20, 3 + 0o400 + 0o4000]  # 8 ms of LPCEPSTRA with _D and _Z, by the HTK Book
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "custom.toml").write_text('[features]\npreset = "nakagawa"\n', "utf-16")
    soundfile.write(tmp_path / "short.wav", np.zeros(10), 16000)
    options = "--features", tmp_path / "custom.toml", "--format", "npy", "-o", tmp_path / "all"
    assert "short.wav" in run("features", tmp_path / "short.wav", clip, *options, status=1).stderr
    array = np.load(tmp_path / f"all/{clip.stem}.npy")
    assert np.array_equal(array, np.frombuffer(content, ">f4", offset=12).reshape(frames, 20))
