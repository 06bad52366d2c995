"""Segments: how they come out of a long recording, and what the writers make of them. The speech is synthetic."""

import json
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from kikitori import KikitoriError, Recognizer, Segment
from kikitori.audio import io
from kikitori.cli import console
from kikitori.cli.app import app

RATE = 16000
SAID = "京都駅へ行くバスはどこから出ますか？"
PERIOD = 6
COUNT = 12


@pytest.fixture(scope="module")
def recording(clip, tmp_path_factory):
    samples = io.read_audio(clip, rate=RATE)
    path = tmp_path_factory.mktemp("long") / "long.wav"
    soundfile.write(path, np.tile(np.pad(samples, (0, PERIOD * RATE - len(samples))), COUNT), RATE)
    return path


@pytest.fixture(scope="module")
def recognizer(demo_lm):
    return Recognizer(lm=demo_lm, preset="fast")


@pytest.fixture
def command(recording, demo_lm):
    return ["transcribe", str(recording), "--lm", str(demo_lm), "--preset", "fast", "--jobs", "1"]


def test_segments_come_in_order_and_join_into_the_transcript(recognizer, recording):
    segments = list(recognizer.segments(recording, channel=1, jobs=2))
    assert all(isinstance(segment, Segment) and segment.channel == 1 for segment in segments)
    assert [(segment.start // PERIOD, segment.text) for segment in segments] == [(n, SAID) for n in range(COUNT)]
    assert all(before.start < before.end < after.start for before, after in pairwise(segments))
    assert recognizer.transcribe(recording).words == tuple(word for segment in segments for word in segment.words)


def test_the_first_segment_comes_before_half_of_the_file_is_read(recognizer, recording):
    shares_read = [0]
    segments = recognizer.segments(recording, progress=shares_read.append)
    assert next(segments).text == SAID
    assert shares_read[-1] < 0.5
    assert len(list(segments)) == COUNT - 1
    assert shares_read[-1] > 0.5


def test_silence_has_no_segments_and_a_bad_call_fails_at_once(recognizer):
    assert list(recognizer.segments(np.zeros(20 * RATE), rate=RATE)) == []
    with pytest.raises(KikitoriError, match="without its rate"):
        recognizer.segments(np.zeros(RATE))


def test_json_lists_the_segments(call, command):
    [record] = json.loads(call(*command, "--format", "json"))
    assert [list(segment) for segment in record["segments"]] == [["start", "end", "text"]] * COUNT
    assert "".join(segment["text"] for segment in record["segments"]) == record["text"] == SAID * COUNT
    assert record["segments"][0]["start"] == record["words"][0]["start"]


@pytest.mark.parametrize("output_format", ["txt", "srt", "vtt", "ctm"])
def test_a_long_file_prints_as_it_is_read(call, command, monkeypatch, output_format):
    events = []
    remove_dc_offset = io.remove_dc_offset
    monkeypatch.setattr(io, "remove_dc_offset", lambda block: events.append("read") or remove_dc_offset(block))
    monkeypatch.setattr(console, "_print", lambda text: events.append("printed") if "京都" in text else None)
    call(*command, "--format", output_format)
    assert events.count("printed") == COUNT
    assert events[events.index("printed") :].count("read") >= 2


def test_a_file_that_breaks_part_way_is_an_error_and_leaves_an_earlier_output(command, recording, tmp_path):
    samples, _ = soundfile.read(recording)
    samples[-RATE] = np.nan
    command[1] = str(tmp_path / "broken.wav")
    soundfile.write(command[1], samples, RATE, "FLOAT")
    printed = CliRunner().invoke(app, command)
    assert printed.exit_code == 1
    assert printed.stdout.startswith(SAID)
    assert printed.stdout.endswith("\n")
    assert "broken.wav" in printed.stderr

    (tmp_path / "out.txt").write_text("earlier")
    assert CliRunner().invoke(app, [*command, "-o", str(tmp_path / "out.txt")]).exit_code == 1
    assert (tmp_path / "out.txt").read_text() == "earlier"
