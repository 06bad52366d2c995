"""The neural VAD. The speech is synthetic unless it is a dev set's, and so is every other sound."""

import zipfile

import numpy as np
import pytest
import soxr

from kikitori.audio.degrade import add_noise
from kikitori.audio.io import read_audio
from kikitori.text.manifest import read_manifest
from kikitori.vad.neural import NeuralVad
from kikitori.vad.segmenter import Segmenter, SegmenterOptions, may_hold_speech, segment_recording
from kikitori.vad.silero import SileroNetwork
from support.sounds import RATE, applause, music

FILE_AND_STREAM = pytest.mark.parametrize(
    "options", [SegmenterOptions.for_file(), SegmenterOptions()], ids=["file", "stream"]
)


def frames_of(samples, size=512):
    return samples[: len(samples) // size * size].reshape(-1, size)


def hiss(seconds):
    return np.random.default_rng(0).normal(0, 3e-4, round(seconds * RATE)).astype(np.float32)


def synthetic(text, **voice):
    """Return speech without the silence around it."""
    import pyopenjtalk

    samples, rate = pyopenjtalk.tts(text, **voice)
    samples = soxr.resample(samples / 2**16, rate, RATE).astype(np.float32)
    loud = np.flatnonzero(np.abs(samples) > 0.02 * np.abs(samples).max())
    return samples[loud[0] : loud[-1]]


@pytest.fixture(scope="module")
def sentence():
    return synthetic("京都駅へ行くバスはどこから出ますか")


@pytest.fixture(scope="module")
def spans(weights):
    def cut(samples, options, rate=RATE):
        segmenter = Segmenter(NeuralVad(weights, rate), rate, options)
        regions = [*segmenter.feed(samples), *segmenter.flush()]
        return [(region.start, region.start + len(region.samples) / rate) for region in regions]

    return cut


@pytest.fixture(scope="module")
def is_decoded(weights):
    return lambda samples: may_hold_speech(samples, NeuralVad(weights, RATE), rate=RATE)


def test_the_network_gives_what_sileros_own_model_gives(weights, wheel, sentence, module):
    with zipfile.ZipFile(wheel) as archive:
        theirs = module("onnxruntime").InferenceSession(archive.read("silero_vad/data/silero_vad.onnx"))
    frames = frames_of(np.concatenate([hiss(1), sentence, music(2), sentence]))
    state, context, expected = np.zeros((2, 1, 128), np.float32), np.zeros(64, np.float32), []
    for frame in frames:
        inputs = {"input": np.append(context, frame)[None], "state": state, "sr": np.array(RATE)}
        probability, state = theirs.run(None, inputs)
        context = frame[-64:]
        expected.append(probability.item())

    network = SileroNetwork(weights, RATE)
    logits = np.concatenate([network.logits(batch, np.ones(len(batch))) for batch in np.split(frames, [1, 4, 100])])
    assert min(expected) < 0.1 < 0.9 < max(expected)
    assert 1 / (1 + np.exp(-logits[:, 0])) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("gain", "offset"), [(0.01, 0), (1000, 0), (1, 0.2)])
def test_the_level_and_a_dc_offset_change_nothing(weights, sentence, gain, offset):
    frames = frames_of(np.concatenate([hiss(1), sentence, hiss(1)]))
    expected = NeuralVad(weights, RATE).probabilities(frames)
    assert NeuralVad(weights, RATE).probabilities(frames * gain + offset) == pytest.approx(expected, abs=1e-3)


@FILE_AND_STREAM
@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 48000])
def test_any_sample_rate_gives_the_same_cuts(spans, sentence, options, rate):
    samples = np.concatenate([hiss(2), sentence, hiss(3), sentence, hiss(2)])
    expected = np.array(spans(samples, options))
    assert len(expected) == 2
    assert np.array(spans(soxr.resample(samples, RATE, rate), options, rate)) == pytest.approx(expected, abs=0.15)


@FILE_AND_STREAM
@pytest.mark.parametrize("half_tone", [-6, 0, 4])
def test_a_lone_backchannel_is_kept(spans, is_decoded, options, half_tone):
    word = synthetic("うん", half_tone=half_tone)
    assert is_decoded(word)
    [(start, end)] = spans(np.concatenate([hiss(10), word, hiss(10)]), options)
    assert 9 < start < 10 < 10 + len(word) / RATE < end < 11.5


@FILE_AND_STREAM
def test_a_long_series_of_single_words_is_not_taken_for_background(spans, options):
    words = [synthetic(text) for text in ("はい", "赤", "右", "うん", "次")] * 30
    found = np.array(spans(np.concatenate([np.pad(word, (0, RATE - len(word))) for word in words]), options))
    assert all(((found[:, 0] < at) & (at < found[:, 1])).any() for at in np.arange(len(words)) + 0.1)


@FILE_AND_STREAM
def test_fast_talk_over_music_is_cut_in_its_short_pauses(spans, options):
    talk = synthetic("京都駅へ行くバスはどこから出ますか", speed=1.3)
    period = np.pad(talk, (0, RATE // 4))
    backing = music(20 * len(period) / RATE)
    found = spans(np.tile(period, 20) + backing * 0.4 * talk.std() / backing.std(), options)
    starts, ends = np.array(found).T
    assert len(found) >= 3
    assert [0, *ends] == pytest.approx([*starts, 20 * len(period) / RATE], abs=0.05)
    assert all((end * RATE + 0.05 * RATE) % len(period) > len(talk) for end in ends[:-1])


@FILE_AND_STREAM
def test_a_soft_voice_beside_a_loud_one_and_a_voice_in_noise_are_kept(spans, sentence, options):
    soft = np.concatenate([sentence, np.zeros(2 * RATE), 0.02 * sentence])
    noisy = add_noise(np.pad(sentence, (len(soft) - len(sentence), 0)), rate=RATE, snr=0, seed=0)
    for samples in (soft, noisy):
        start, end = spans(samples.astype(np.float32), options)[-1]
        assert start <= (len(soft) - len(sentence)) / RATE
        assert end > len(soft) / RATE - 0.1


def without_speech():
    times = np.arange(6 * RATE) / RATE
    tone, noise, on_and_off = np.sin(2 * np.pi * 440 * times), 100 * hiss(6), np.sin(2 * np.pi * times) > 0
    hum = sum(np.sin(2 * np.pi * 50 * harmonic * times) / harmonic for harmonic in range(1, 12))
    sweep = np.sin(2 * np.pi * 300 * times**2) * np.hanning(len(times))
    yield from (0 * times, noise, noise * (0.05 + on_and_off), tone, tone * on_and_off + hiss(6), hum + noise, sweep)
    yield from (applause(6, seed) for seed in range(200, 208))
    yield from (music(6, seed) for seed in range(200, 224))


def test_silence_noise_tones_applause_and_music_give_no_utterances(weights, is_decoded):
    sounds = list(without_speech())
    assert [number for number, sound in enumerate(sounds) if is_decoded(sound)] == []
    joined = np.concatenate([part for sound in sounds for part in (hiss(1), sound)])
    assert list(segment_recording([joined], NeuralVad(weights, RATE), rate=RATE, pause=0.6)) == []


@pytest.mark.parametrize("name", ["livestream", "replies", "dialogue", "words", "jsut", "commonvoice"])
def test_no_clip_of_human_speech_is_lost(data, is_decoded, name):
    clips = read_manifest(data / f"speech/dev-{name}/manifest.tsv")
    assert [clip.id for clip in clips if not is_decoded(read_audio(clip.audio, rate=RATE))] == []
