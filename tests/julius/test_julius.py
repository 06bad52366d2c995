import lzma
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from kikitori import KikitoriError, Recognizer, train_lm
from kikitori.audio.io import read_audio
from kikitori.lm.formats.arpa import read_arpa
from kikitori.lm.lexicon.dictionary import JULIUS_MAX_ENTRIES
from kikitori.lm.ngram.model import END_ID
from peers import julius_command
from support.paths import DEMO

TRANSCRIPT = "京都駅へ行くバスはどこから出ますか"
pytestmark = pytest.mark.usefixtures("julius")


def children(parent):
    tasks = Path(f"/proc/{parent}/task").glob("*/children")
    return [
        int(pid)
        for task in tasks
        for pid in task.read_text().split()
        if "julius" in Path(f"/proc/{pid}/comm").read_text()
    ]


def test_julius_loads_an_lm_folder_untouched(julius, demo_lm, models):
    sample = models.parent / "wav/sample.wav"
    result = subprocess.run(
        julius_command(julius, demo_lm), input=f"{sample}\n".encode(), capture_output=True, timeout=60
    )
    assert b"sentence1:" in result.stdout


def test_it_survives_a_crash_and_leaves_no_process(models, demo_lm, clip):
    with Recognizer(am=models, lm=demo_lm, decoder="julius") as recognizer:
        (pid,) = children(os.getpid())
        assert recognizer.transcribe(clip).text == recognizer.transcribe(clip).text == TRANSCRIPT
        assert children(os.getpid()) == [pid]
        os.kill(pid, signal.SIGSEGV)
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        assert recognizer.transcribe(clip).text == TRANSCRIPT
    assert not children(os.getpid())


def test_julius_ends_when_we_are_killed(models, demo_lm):
    code = (
        f"import kikitori; r = kikitori.Recognizer(am='{models}', lm='{demo_lm}', decoder='julius'); print(); input()"
    )
    with subprocess.Popen([sys.executable, "-uc", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        (orphan,) = children(owner.pid)
        owner.kill()
    for _ in range(200):
        if not Path(f"/proc/{orphan}/exe").exists():
            return
        time.sleep(0.05)
    pytest.fail("Julius is still running")


def test_a_crash_on_one_file_does_not_stop_the_batch(tmp_path, run, julius, models, demo_lm, speech, clip):
    script = tmp_path / "julius"
    script.write_text(
        f'#!/bin/sh\n[ -e "$0.ran" ] && exec {julius} "$@"\ntouch "$0.ran"\n'
        'echo "### read waveform input"; read name; echo "Error: out of luck"; kill -SEGV $$\n'
    )
    script.chmod(0o755)
    options = ["--am", models, "--lm", demo_lm, "--decoder", "julius", "--julius", script, "--jobs", 1]
    result = run("transcribe", speech.with_name("demo-01.wav"), clip, *options, status=1)
    assert result.stdout == TRANSCRIPT + "\n"
    assert "demo-01.wav: Julius stopped on this audio (Segmentation fault).\n  Error: out of luck" in result.stderr


def test_its_own_reason_for_not_starting_is_shown(tmp_path, models, demo_lm):
    """We read xz, and Julius does not."""
    (tmp_path / "a.binhmm.xz").write_bytes(lzma.compress((models / "hmmdefs_monof_mix16_gid.binhmm").read_bytes()))
    with pytest.raises(KikitoriError, match=r"(?si)Julius did not start.*error.*hmm"):
        Recognizer(am=tmp_path, lm=demo_lm, decoder="julius")
    with pytest.raises(KikitoriError, match="no such program"):
        Recognizer(am=models, lm=demo_lm, decoder="julius", julius=tmp_path / "nothing")


def test_a_unigram_model_is_refused_beforehand(tmp_path, models):
    train_lm(DEMO / "train.txt", tmp_path, order=1)
    with pytest.raises(KikitoriError, match="only unigrams"):
        Recognizer(am=models, lm=tmp_path, decoder="julius")


def test_what_would_stop_julius_is_mended_first(tmp_path, models, demo_lm, clip):
    """Unsorted n-grams, Shift_JIS, a reading in kana, and triphones that the list lacks."""
    lines = (demo_lm / "lm.arpa").read_text().split("\n")
    start = lines.index("\\2-grams:") + 1
    lines[start : start + 99] = lines[start : start + 99][::-1]
    (tmp_path / "lm.arpa").write_text("\n".join(lines), "cp932")
    extra = "バス+名詞 [すっごい] s u q g o i\nバス+名詞 [あっれ] q r e\n京都+名詞 [京都] キョート\n"
    (tmp_path / "words.dic").write_text((demo_lm / "words.dic").read_text() + extra, "cp932")
    with Recognizer(am=models, lm=tmp_path, decoder="julius") as recognizer:
        assert recognizer.transcribe(clip).text == TRANSCRIPT


def test_a_model_beyond_its_limit_is_pruned_for_julius_alone(tmp_path, models, demo_lm, clip, caplog, monkeypatch):
    monkeypatch.setenv("KIKITORI_CACHE", str(tmp_path / "cache"))
    lm = shutil.copytree(demo_lm, tmp_path / "lm")
    extra = 70_000
    size = len(read_arpa(lm / "lm.arpa").vocabulary)
    arpa = (lm / "lm.arpa").read_text().replace(f"ngram 1={size}", f"ngram 1={size + extra}")
    (lm / "lm.arpa").write_text(
        arpa.replace("\\1-grams:\n", "\\1-grams:\n" + "".join(f"-12\tw{n}\n" for n in range(extra)))
    )
    pronunciations = np.random.default_rng(0).choice(["k a", "m i", "t o", "r u", "s e", "n a", "h o"], (extra, 7))
    with (lm / "words.dic").open("a") as file:
        file.writelines(f"w{n} [w{n}] {' '.join(syllables)}\n" for n, syllables in enumerate(pronunciations))
    assert Recognizer(am=models, lm=lm).transcribe(clip).text == TRANSCRIPT
    assert "Julius takes" not in caplog.text
    with Recognizer(am=models, lm=lm, decoder="julius") as recognizer:
        assert recognizer.transcribe(clip).text == TRANSCRIPT
    assert f"Julius takes {JULIUS_MAX_ENTRIES} dictionary entries" in caplog.text


def test_both_decoders_give_the_same_times_and_like_scores(models, demo_lm, clip):
    samples = read_audio(clip, rate=16000)
    options = {"am": models, "lm": demo_lm, "lm_weight": 8, "word_penalty": -2}
    ours = Recognizer(**options).transcribe(samples, rate=16000)
    with Recognizer(**options, decoder="julius") as recognizer:
        theirs = recognizer.transcribe(samples, rate=16000)
    assert [(w.text, w.reading, w.pos) for w in ours.words] == [(w.text, w.reading, w.pos) for w in theirs.words]
    assert [w.start for w in ours.words] == pytest.approx([w.start for w in theirs.words], abs=0.035)
    assert ours.acoustic_score == pytest.approx(theirs.acoustic_score, rel=0.02)
    # Julius also charges for <s>, at the probability of </s>, and counts both as words.
    unigrams = read_arpa(demo_lm / "lm.arpa").log_probabilities[0]
    assert ours.lm_score + 8 * unigrams[END_ID] - 2 * 2 == pytest.approx(theirs.lm_score, abs=0.01)
