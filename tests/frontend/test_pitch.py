import subprocess
import sys

import numpy as np
import pytest

from kikitori.frontend.pitch import FRAME, track_pitch, without_octave_errors

RATE = 16000


def voice(hertz, rate=RATE):
    """Synthesise a voice with the F0 `hertz` in each frame, which is silent where that is 0."""
    sample_hertz = np.repeat(hertz, round(FRAME * rate))
    phase = 2 * np.pi * np.cumsum(sample_hertz) / rate
    return (0.2 * (sample_hertz > 0) * sum(np.sin(k * phase) / k for k in range(1, 9))).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_glide_is_followed(rate):
    hertz = np.geomspace(110, 190, 150)
    assert track_pitch(voice(hertz, rate), rate=rate).hertz[10:140] == pytest.approx(hertz[10:140], rel=0.02)


def test_a_high_soft_voice_has_the_contour_of_a_low_loud_one():
    hertz = 100 * 2 ** (0.3 * np.sin(np.arange(200) / 15))
    low = track_pitch(voice(hertz), rate=RATE)
    high = track_pitch(voice(2.3 * hertz) / 20, rate=RATE)
    assert np.ptp(low.contour) > 2
    assert high.contour[10:190] == pytest.approx(low.contour[10:190], abs=0.1)
    assert high.loudness.mean() == pytest.approx(low.loudness.mean(), abs=1)


def test_an_unvoiced_stretch_is_bridged():
    pitch = track_pitch(voice(np.repeat([120, 0, 160], 50)), rate=RATE)
    assert not pitch.is_voiced[56:94].any()
    assert (np.diff(pitch.contour[56:94]) > 0).all()


@pytest.mark.parametrize("seed", range(20))
def test_octave_errors_are_undone(seed):
    generator = np.random.default_rng(seed)
    true = 150 * 2 ** (0.25 * np.sin(np.arange(300) / 20 + seed))
    tracked = true.copy()
    for start in (40, 140, 240):
        tracked[start : start + generator.integers(3, 14)] *= generator.choice([0.5, 2])
    assert without_octave_errors(tracked) == pytest.approx(true)


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(5), np.ones(400), np.zeros(RATE), np.ones(RATE)])
def test_what_has_no_voice_has_a_flat_contour(samples):
    pitch = track_pitch(samples.astype(np.float32), rate=RATE)
    assert not pitch.is_voiced.any()
    assert not pitch.contour.any()
    assert np.isfinite(pitch.loudness).all()


def test_pyworld_needs_no_pkg_resources():
    program = """
import sys, numpy as np
sys.modules["pkg_resources"] = None
from kikitori.frontend.pitch import track_pitch
print(round(np.median(track_pitch(np.arange(16000) % 80 / 80 - 0.5, rate=16000).hertz)))"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "200\n"
