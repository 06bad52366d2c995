"""One synthetic sentence, in the forms that people's recordings have."""

import gzip
import signal
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr

from kikitori import KikitoriError, Recognizer, score
from kikitori.audio.io import read_audio
from kikitori.text.manifest import read_manifest
from support.experiments import wait_until

TRANSCRIPT = "京都駅へ行くバスはどこから出ますか"


@pytest.fixture(scope="module")
def forms(tmp_path_factory, clip, program):
    folder = tmp_path_factory.mktemp("録音 フォルダ")
    sound = read_audio(clip, rate=16000)
    sound = 0.5 * sound / np.abs(sound).max()
    for name, samples, rate, *kind in [
        ("ulaw.wav", soxr.resample(sound, 16000, 8000), 8000, "ULAW"),
        ("float.wav", soxr.resample(sound, 16000, 96000), 96000, "FLOAT"),
        ("rf64.wav", sound, 16000, "PCM_24", None, "RF64"),
        ("UPPER.WAV", sound, 16000),
        ("really-flac.mp3", sound, 16000, "PCM_16", None, "FLAC"),
        ("right.wav", np.column_stack([0 * sound, sound]), 16000),
        ("opposite.wav", np.column_stack([sound, -sound]), 16000),
        ("quiet.wav", sound / 100, 16000),
        ("clipped.wav", (8 * sound).clip(-1, 1), 16000),
        ("offset.wav", sound / 20 + 0.4, 16000),
        ("会議 その1.wav", sound, 16000),
    ]:
        soundfile.write(folder / name, samples, rate, *kind)
    whole = (folder / "UPPER.WAV").read_bytes()
    for name, length in (("none", 0), ("short", 8000), ("long", 2**32 - 1)):
        riff_length = struct.pack("<I", min(length + 36, 2**32 - 1))
        data_length = struct.pack("<I", length)
        (folder / f"header-{name}.wav").write_bytes(b"RIFF" + riff_length + whole[8:40] + data_length + whole[44:])
    video = "-f lavfi -i color=s=16x16:r=1:d=3 -c:v mpeg4".split()
    for name, options in (("aac.m4a", []), ("opus.webm", []), ("video.mp4", video)):
        subprocess.run(
            [program("ffmpeg"), "-v", "error", "-i", folder / "opposite.wav", *options, folder / name], check=True
        )
    (folder / "packed.m4a").write_bytes(gzip.compress((folder / "aac.m4a").read_bytes()))
    (folder / "._hidden.wav").write_bytes(b"from a Mac")
    (folder / "notes.txt").write_text("not audio")
    return folder


@pytest.mark.parametrize(("am", "max_errors"), [("default", 1), ("gmm", 3)])
def test_every_form_in_a_folder_gives_nearly_the_same_text(run, forms, demo_lm, am, max_errors):
    lines = run("transcribe", forms, "--lm", demo_lm, "--am", am).stdout.splitlines()
    texts = dict(line.split("\t") for line in lines[1:])
    assert len(texts) == 18
    max_cer = (max_errors + 0.5) / len(TRANSCRIPT)
    assert {name: text for name, text in texts.items() if score(TRANSCRIPT, text).cer > max_cer} == {}


def test_a_stream_takes_an_offset_off_too(forms, demo_lm):
    stream = Recognizer(am="gmm", lm=demo_lm).stream()
    hypotheses = [*stream.feed(read_audio(forms / "offset.wav", rate=16000)), stream.final()]
    assert score(TRANSCRIPT, "".join(hypothesis.text for hypothesis in hypotheses)).cer < 0.2


def test_what_follows_the_samples_is_not_taken_for_more(forms, tmp_path):
    whole = (forms / "UPPER.WAV").read_bytes()
    for tail in (b"LIST" + struct.pack("<I", 5000) + b"x" * 5000, b"ID3\3" + b"x" * 5000):
        (tmp_path / "a.wav").write_bytes(whole + tail)
        assert len(read_audio(tmp_path / "a.wav", rate=16000)) == (len(whole) - 44) // 2


def test_standard_input_may_hold_any_container(forms, models, demo_lm):
    command = [sys.executable, "-m", "kikitori", "transcribe", "-", "--am", models, "--lm", demo_lm]
    assert subprocess.check_output(command, input=(forms / "aac.m4a").read_bytes()).decode() == f"{TRANSCRIPT}\n"
    with (forms / "aac.m4a").open("rb") as file:
        assert subprocess.check_output(command, stdin=file).decode() == f"{TRANSCRIPT}\n"


def test_each_channel_can_have_its_own_transcript(run, speech, models, demo_lm, clip, tmp_path):
    rows = read_manifest(speech)[:2]
    stereo = np.zeros((5 * 16000, 2))
    for number, row in enumerate(rows):
        samples = read_audio(row.audio, rate=16000)
        stereo[: len(samples), number] = samples
    soundfile.write(tmp_path / "call.wav", stereo, 16000)
    output = run("transcribe", tmp_path / "call.wav", clip, "--split-channels", "--am", models, "--lm", demo_lm).stdout
    ids, texts = zip(*(line.split("\t") for line in output.splitlines()[1:]), strict=True)
    assert ids == ("call-1", "call-2", clip.stem)
    assert score([rows[0].text, TRANSCRIPT, TRANSCRIPT], list(texts)).cer < 0.05
    with pytest.raises(KikitoriError, match="no channel 3"):
        Recognizer(am=models, lm=demo_lm).transcribe(tmp_path / "call.wav", channel=3)


@pytest.mark.parametrize("stop_signal", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_batch_keeps_what_it_finished_and_the_earlier_output(models, demo_lm, clip, tmp_path, stop_signal):
    (tmp_path / "list.tsv").write_text("id\taudio\n" + "".join(f"{number}\t{clip}\n" for number in range(5000)))
    (tmp_path / "heard.tsv").write_text("earlier")
    options = ["--am", models, "--lm", demo_lm, "--jobs", "1"]
    kept = tmp_path / "heard.partial.tsv"
    command = [sys.executable, "-m", "kikitori", "transcribe", "list.tsv", "-o", "heard.tsv", *options]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        wait_until(lambda: kept.exists() and kept.read_bytes().count(b"\n") > 3)
        process.send_signal(stop_signal)
        assert (b"heard.partial.tsv" in process.stderr.read()) == (stop_signal == signal.SIGINT)
    assert (tmp_path / "heard.tsv").read_text() == "earlier"
    assert {row.text for row in read_manifest(kept, required=("id", "text"))} == {TRANSCRIPT}


def test_a_file_that_unpacks_without_end_is_refused(tmp_path):
    (tmp_path / "a.wav.gz").write_bytes(gzip.compress(bytes(1 << 20)) * 500)
    with pytest.raises(KikitoriError, match="100 times its size"):
        read_audio(tmp_path / "a.wav.gz", rate=16000)
