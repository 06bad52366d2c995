"""Cutting recordings into utterances, by the energy VAD."""

import tracemalloc

import numpy as np
import pytest
import soundfile

from kikitori.audio.io import stream_audio
from kikitori.vad.energy import EnergyVad
from kikitori.vad.segmenter import Segmenter, SegmenterOptions, segment_recording


def tone(seconds):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(int(16000 * seconds)) / 16000)


def regions_of(blocks):
    return segment_recording(blocks, EnergyVad(16000), rate=16000, pause=0.7)


def babble(seconds, level=1.0):
    """Return a tone that swells and fades five times a second, as speech does."""
    envelope = 0.51 + 0.49 * np.sin(2 * np.pi * 5 * np.arange(int(16000 * seconds)) / 16000)
    return level * tone(seconds) * envelope


def spans(samples, block=10**9):
    blocks = (samples[start : start + block] for start in range(0, len(samples), block))
    return [(region.start, region.start + len(region.samples) / 16000) for region in regions_of(blocks)]


def with_hiss(*parts):
    samples = np.concatenate(parts)
    return samples + np.random.default_rng(0).normal(0, 2e-5, len(samples))


@pytest.mark.parametrize("pause", [0.8, 3, 40])
def test_long_audio_is_cut_in_its_pauses_whatever_the_blocks(pause):
    samples = with_hiss(*[babble(3), np.zeros(int(16000 * pause))] * 6)
    regions = spans(samples)
    assert regions == spans(samples, block=7001)
    assert len(regions) == 6
    for number, (start, end) in enumerate(regions):
        assert -2.1 < start - number * (3 + pause) <= 0
        assert 3 <= end - number * (3 + pause) < 4.1


def test_speech_without_pauses_is_cut_and_none_is_lost():
    starts, ends = zip(*spans(with_hiss(babble(50))), strict=True)
    assert [*starts, 50] == pytest.approx([0, *ends])
    assert max(np.subtract(ends, starts)) <= 15


class Scripted:
    """A VAD that reads each frame's probability from its first sample."""

    frame_size = 512
    hangover = 0

    def probabilities(self, frames):
        return frames[:, 0]


@pytest.mark.parametrize("pause", [0.6, None])
def test_the_length_limit_cuts_at_the_lowest_probability_even_if_that_is_high(pause):
    probabilities = np.full(20 * 16000, 0.999)
    probabilities[9 * 16000 : 9 * 16000 + 4000] = 0.9
    [region] = Segmenter(Scripted(), 16000, SegmenterOptions(pause)).feed(probabilities)
    assert 9 <= len(region.samples) / 16000 <= 9.25


def test_doubtful_sound_prolongs_an_utterance_but_starts_none():
    [region] = Segmenter(Scripted(), 16000, SegmenterOptions()).feed(np.repeat([0.4, 0, 0.9, 0.4, 0], 32000))
    assert (region.start, region.speech_duration) == pytest.approx((3.6, 4), abs=0.1)


def test_a_soft_voice_beside_a_loud_one_is_kept():
    regions = spans(with_hiss(babble(4), np.zeros(32000), babble(3, level=0.01), np.zeros(32000), babble(8)))
    assert any(start <= 6 and end >= 9 for start, end in regions)


def test_a_short_recording_stays_whole_and_steady_sound_is_left_out():
    assert spans(with_hiss(babble(2), np.zeros(48000), babble(2))) == [(0, 7)]
    for steady in (tone(20), np.zeros(400_000), np.random.default_rng(0).normal(0, 0.1, 400_000), np.zeros(5)):
        assert spans(steady) == []


def test_a_long_file_is_never_in_memory_whole(tmp_path):
    with soundfile.SoundFile(tmp_path / "a.wav", "w", 16000, 1) as file:
        sentence = with_hiss(babble(5), np.zeros(16000))
        for _ in range(200):
            file.write(sentence)
    tracemalloc.start()
    count = sum(1 for _ in regions_of(stream_audio(tmp_path / "a.wav", rate=16000)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 200
    assert peak < (tmp_path / "a.wav").stat().st_size / 3
