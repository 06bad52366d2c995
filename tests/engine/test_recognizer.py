"""One contract for both decoders, on synthetic speech."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

import kikitori
from kikitori import Aligner, KikitoriError, Recognizer
from kikitori.audio.io import read_audio
from kikitori.text.manifest import read_manifest

SAID = "京都駅へ行くバスはどこから出ますか"


@pytest.fixture(scope="module", params=["native", "julius"])
def recognizer(request, models, demo_lm):
    if request.param == "julius":
        request.getfixturevalue("julius")
    with Recognizer(am=models, lm=demo_lm, decoder=request.param) as recognizer:
        yield recognizer


@pytest.fixture(scope="module")
def samples(clip):
    return read_audio(clip, rate=16000)


def test_the_public_names():
    assert all(getattr(kikitori, name).__doc__ for name in kikitori.__all__)


def test_words_have_readings_times_and_confidences(recognizer, clip, samples):
    heard = recognizer.transcribe(clip)
    assert (heard.text, heard.complete) == (SAID, True)
    assert heard.reading.startswith("キョートエキエイクバスワ")
    assert all(0 <= word.confidence <= 1 and word.duration > 0 for word in heard.words)
    assert all(a.end <= b.start + 1e-6 for a, b in pairwise(heard.words))
    assert 0.1 < heard.words[0].start < heard.words[-1].end < len(samples) / 16000


def test_nbest_lists_differ_and_descend(recognizer, clip):
    found = recognizer.nbest(clip, 3)
    assert found[0].text == SAID
    assert 1 < len(found) == len({heard.text for heard in found}) <= 3
    assert all(a.score >= b.score for a, b in pairwise(found))


def test_digital_silence_shifts_no_times(recognizer, samples):
    plain = recognizer.transcribe(samples, rate=16000)
    padded = recognizer.transcribe(np.concatenate([np.zeros(32000), samples, np.zeros(8000)]), rate=16000)
    assert [word.start - 2 for word in padded.words] == pytest.approx([word.start for word in plain.words], abs=0.02)


@pytest.mark.parametrize("length", [0, 100, 500, 16000])
def test_no_sound_gives_no_words(recognizer, length):
    heard = recognizer.transcribe(np.zeros(length), rate=16000)
    assert (heard.text, heard.complete) == ("", True)


def test_a_recording_beyond_julius_limits(recognizer, samples):
    heard = recognizer.transcribe(np.tile(samples, 20), rate=16000)
    assert len(heard.words) > 150
    assert kikitori.score(SAID * 20, heard.text).cer < 0.1
    assert heard.words[-1].end == pytest.approx(20 * len(samples) / 16000, abs=0.6)


def test_nbest_lists_of_a_long_recording_differ_and_descend(recognizer, samples):
    found = recognizer.nbest(np.tile(samples, 7), 4, rate=16000)
    assert 1 < len(found) == len({heard.text for heard in found}) <= 4
    assert all(a.score >= b.score for a, b in pairwise(found))


def test_the_search_takes_many_sentences_as_one_utterance(models, demo_lm, samples):
    lattice = Recognizer(am=models, lm=demo_lm).lattice(np.tile(samples, 20), rate=16000)
    assert kikitori.score(SAID * 20, lattice.nbest()[0].text).cer < 0.1


def test_threads_share_one_recognizer(recognizer, speech):
    files = [utterance.audio for utterance in read_manifest(speech)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(recognizer.transcribe, files)) == [recognizer.transcribe(file) for file in files]


def test_the_lattice_holds_the_best_words(models, demo_lm, clip):
    lattice = Recognizer(am=models, lm=demo_lm).lattice(clip)
    timed = {(link.text, link.start) for link in lattice.links()}
    assert {(word.text, word.start) for word in lattice.nbest()[0].words} < timed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"am": "whisper-base", "decoder": "julius"}, "Gaussian"),
        ({"am": "nothing"}, "julius-ptm"),
        ({"lm": "nothing"}, "lm train"),
        ({"preset": "quick"}, "fast, default, accurate"),
        ({"lm_weight": 0}, "above 0"),
        ({"beam": float("nan")}, "above 0"),
    ],
)
def test_bad_options_are_explained(models, demo_lm, options, message):
    with pytest.raises(KikitoriError, match=message):
        Recognizer(**{"am": models, "lm": demo_lm, **options})


def test_alignment_covers_the_recording_and_agrees_with_recognition(models, demo_lm, clip, samples):
    aligned = Aligner(am=models).align(clip, SAID + "。")
    heard = Recognizer(am=models, lm=demo_lm).transcribe(clip)
    assert [word.start for word in aligned.words] == pytest.approx([word.start for word in heard.words], abs=0.011)
    assert [phone.name for phone in aligned.phones[:5]] == ["silB", "ky", "o:", "t", "o"]
    assert [phone.end for phone in aligned.phones] == pytest.approx(
        [*(p.start for p in aligned.phones[1:]), len(samples) / 16000]
    )


def test_alignment_lets_the_audio_choose_a_reading(models, clip):
    aligned = Aligner(am=models).align(clip, "京都駅へ行くバスはどこから出ますか".replace("京都", "今日と"))
    assert aligned.words[0].reading == "キョー"
    given = Aligner(am=models).align(
        clip, "甲乙へ行くバスはどこから出ますか", reading="きょーとえきへいくばすはどこからでますか"
    )
    assert (given.words[0].text, given.words[0].reading) == ("甲乙", "キョートエキ")


@pytest.mark.parametrize(
    ("text", "reading", "message"),
    [(SAID * 9, "", "too short"), ("。", "", "no words"), ("한국", "", "not known"), ("駅", "え木", "not kana")],
)
def test_what_cannot_be_aligned_is_explained(models, clip, text, reading, message):
    with pytest.raises(KikitoriError, match=message):
        Aligner(am=models).align(clip, text, reading=reading)
