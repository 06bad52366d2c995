"""What Whisper's decoder may add to a transcript, and what it may not. All the speech is synthetic."""

import subprocess
from itertools import pairwise

import numpy as np
import pytest

from kikitori import Names, Recognizer
from kikitori.audio.io import read_audio
from kikitori.decoder import whisper_writer
from kikitori.decoder.foreign_speech import NOT_JAPANESE
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.text.phones import kana_to_phones
from kikitori.text.tokenizer import tokenize

RATE = 16000
SAID = "京都駅へ行くバスはどこから出ますか"


@pytest.fixture(scope="module")
def samples(clip):
    return read_audio(clip, rate=RATE)


@pytest.fixture(scope="module")
def speak(program, tmp_path_factory):
    def synthesise(text, voice):
        path = tmp_path_factory.mktemp("espeak") / "a.wav"
        subprocess.run([program("espeak-ng"), "-v", voice, "-s", "150", "-w", path, text], check=True)
        return read_audio(path, rate=RATE)

    return synthesise


@pytest.fixture(scope="module")
def accurate():
    return Recognizer(preset="accurate", punctuation=False)


def make_it_write(monkeypatch, text):
    calls = []
    monkeypatch.setattr(whisper_writer, "generate", lambda *arguments, **options: calls.append(1) or text)
    return calls


@pytest.mark.parametrize(
    "written", [SAID * 2, SAID * 30, SAID + "ご視聴ありがとうございました", "ご視聴ありがとうございました", "♪", None]
)
def test_a_loop_or_an_invention_never_reaches_the_transcript(accurate, samples, monkeypatch, written):
    calls = make_it_write(monkeypatch, written)
    assert accurate.transcribe(samples, rate=RATE).text.replace("、", "") == SAID
    assert calls


def test_it_writes_a_word_that_the_search_cannot_find_and_times_it(samples, monkeypatch):
    """The search gets a lexicon without 京都, as if that were a new word."""

    recognizer = Recognizer(preset="accurate", punctuation=False)
    expected = recognizer.transcribe(samples, rate=RATE).words[0]
    lm = recognizer._pipeline.lm
    tokens = [token for token in tokenize(f"{SAID}。今日と") if token.text != "京都"]
    entries = [Entry(token.key, token.text, kana_to_phones(token.reading)) for token in tokens]
    monkeypatch.setattr(lm, "lexicons", [Lexicon.from_entries(entries, lm.model.token_ids)])

    hypothesis = recognizer.transcribe(samples, rate=RATE)
    assert hypothesis.text == SAID
    assert hypothesis.named_scores["splicing"] > 0
    word = hypothesis.words[0]
    assert (word.text, word.reading, word.pos) == ("京都", "キョート", "名詞")
    assert (word.start, word.end) == pytest.approx((expected.start, expected.end), abs=0.05)
    assert 0.2 < word.confidence < 1


def test_a_listed_name_wins_over_the_decoders_spelling(accurate, clip):
    hypothesis = accurate.transcribe(clip, words=Names({"響都駅": "きょうとえき"}, weight=1e4))
    assert [word.text for word in hypothesis.words if word.slot] == ["響都駅"]
    assert "whisper" in hypothesis.named_scores


@pytest.mark.parametrize("preset", ["default", "accurate"])
def test_it_adds_nothing_to_a_users_lm_or_grammar(demo_lm, clip, tmp_path, monkeypatch, preset):
    (tmp_path / "commands.txt").write_text(f"はい\n{SAID}\n")
    calls = make_it_write(monkeypatch, "はい")
    for lm in (demo_lm, tmp_path / "commands.txt"):
        assert Recognizer(lm=lm, preset=preset, punctuation=False).transcribe(clip).text == SAID
    assert not calls


def test_english_is_written_as_english_also_amid_japanese(default, samples, speak):
    english = speak("Could you tell me how to get to the station", "en-us")
    assert "tell me how to get to the station" in default.transcribe(english, rate=RATE).text
    words = default.transcribe(np.concatenate([samples, english, samples]), rate=RATE).words
    assert all(before.end <= after.start + 1e-6 for before, after in pairwise(words))
    inside = [word for word in words if 0 < word.start + word.duration / 2 - len(samples) / RATE < len(english) / RATE]
    spoken = [word.text for word in inside if not word.is_punctuation]
    assert len(spoken) > 5
    assert all(text.isascii() for text in spoken)
    assert sum(word.text == "京都" for word in words) == 2


def test_another_language_is_marked(default, speak):
    german = speak("Ich möchte morgen früh mit dem Zug nach Berlin fahren", "de")
    assert default.transcribe(german, rate=RATE).text == NOT_JAPANESE + "。"
