"""`kikitori corpus`, on small corpora in each layout."""

import numpy as np
import pytest
import soundfile

from kikitori.audio.io import read_audio
from kikitori.text.manifest import read_manifest

RAMP = np.linspace(-0.5, 0.5, 48000)


@pytest.fixture
def make_manifest(tmp_path, run):
    """A function that writes files, with None for audio, and returns their manifest's rows and the messages."""

    def write_and_run(files, *options, status=0):
        for name, content in files.items():
            path = tmp_path / "corpus" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if content is None:
                soundfile.write(path, RAMP, 16000, format="WAV")
            else:
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
        manifest = tmp_path / "out/m.tsv"
        result = run("corpus", "manifest", tmp_path / "corpus", "-o", manifest, *options, status=status)
        utterances = read_manifest(manifest) if manifest.exists() else []
        assert all(utterance.audio.is_file() for utterance in utterances)
        return [(utterance.id, utterance.speaker, utterance.text) for utterance in utterances], result.stderr

    return write_and_run


def test_common_voice(make_manifest):
    header = "client_id\tpath\tsentence\tup_votes\tdown_votes\tage\n"
    files = {
        "cv-corpus-17.0/ja/test.tsv": header + 'ab\ta.mp3\t"はい"と言った。\t2\t0\t\ncd\tgone.mp3\t雨。\t2\t0\t\n',
        "cv-corpus-17.0/ja/dev.tsv": header + "ef\tb\t=晴れ。\t2\t0\t\n",
        **dict.fromkeys(["cv-corpus-17.0/ja/clips/a.mp3", "cv-corpus-17.0/ja/clips/b.mp3"]),
    }
    rows, messages = make_manifest(files, status=1)
    assert rows == [("a", "ab", '"はい"と言った。')]
    assert "test.tsv, line 3: there is no file" in messages
    assert make_manifest({}, "--split", "dev")[0] == [("b", "ef", "=晴れ。")]
    assert "--split: dev, test" in make_manifest({}, "--split", "train", status=1)[1]


def test_jsut(make_manifest):
    files = {"basic5000/transcript_utf8.txt": "B_1:時刻は3:15。\r\n\r\n", "travel1000/transcript_utf8.txt": "T_1:旅。"}
    files |= dict.fromkeys(["basic5000/wav/B_1.wav", "travel1000/wav/T_1.wav"])
    assert make_manifest(files)[0] == [("B_1", "jsut", "時刻は3:15。"), ("T_1", "jsut", "旅。")]
    assert make_manifest({}, "--split", "travel1000")[0] == [("T_1", "jsut", "旅。")]


def test_kaldi_runs_no_command(make_manifest, tmp_path):
    files = {
        "wav.scp": f"a a.wav\nb flac -c -d -s {tmp_path}/corpus/a.wav |\nc touch {tmp_path}/ran |\n",
        "text": "a 京都+名詞/固有名詞 へ+助詞 <sp> JR bus で\nb はい\nc いいえ\nd 迷子\n".encode("euc_jp"),
        "utt2spk": "a s1\nb s2\n",
        "a.wav": None,
    }
    rows, messages = make_manifest(files, status=1)
    assert rows == [("a", "s1", "京都へJR busで"), ("b", "s2", "はい")]
    assert "wav.scp, line 3: this is a command" in messages
    assert 'text, line 4: "d" is not in wav.scp' in messages
    assert not (tmp_path / "ran").exists()


def test_kaldi_segments_are_cut_out(make_manifest, tmp_path):
    segments = "../x r 0.5 1.5\ny r 2 -1\nlate r 8 9\nodd r 2 nan\n"
    files = {"wav.scp": "r r.wav", "r.wav": None, "segments": segments, "text": "../x 一\ny 二\nlate 三\nodd 四"}
    rows, messages = make_manifest(files, status=1)
    assert ([name for name, _, _ in rows], messages.count("error: ")) == (["../x", "y"], 2)
    utterances = read_manifest(tmp_path / "out/m.tsv")
    for utterance, expected in zip(utterances, [RAMP[8000:24000], RAMP[32000:]], strict=True):
        assert utterance.audio.parent == tmp_path / "out/m-audio"
        assert read_audio(utterance.audio, rate=16000) == pytest.approx(expected, abs=1e-4)


def test_a_folder_of_audio_with_transcripts(make_manifest):
    files = dict.fromkeys(["田中/1.WAV", "佐藤/1.wav", "佐藤/2.flac", "佐藤/3.wav", "佐藤/4.wav", "佐藤/._1.wav"])
    files |= {
        "田中/1.txt": "こんにちは。\r\n田中です。".encode("cp932"),
        "佐藤/1.lab": "佐藤です",
        "text/2.txt": "二つ目",
    }
    rows, messages = make_manifest(files | {"佐藤/4.lab": "0.0 0.1 sil\n0.1 0.2 a"}, status=1)
    assert rows == [
        ("佐藤/1", "佐藤", "佐藤です"),
        ("佐藤/2", "佐藤", "二つ目"),
        ("田中/1", "田中", "こんにちは。 田中です。"),
    ]
    assert "3.wav: it has no transcript" in messages
    assert "4.lab: this holds timed labels" in messages


def test_nothing_is_lost_and_an_empty_corpus_is_explained(make_manifest, run, tmp_path):
    assert "no recording with a transcript" in make_manifest({"notes.txt": "メモ"}, status=1)[1]
    result = run("corpus", "manifest", tmp_path / "corpus", "-o", tmp_path / "corpus/notes.txt", status=1)
    assert "would be lost" in result.stderr


def test_synthesis_labels_its_speech_and_skips_what_cannot_be_said(run, tmp_path):
    (tmp_path / "in.tsv").write_text(f"id\ttext\na\tはい。\n../b\tはい。\nc\t☆\nd\t{'あ' * 501}\n")
    messages = run("corpus", "synthesize", tmp_path / "in.tsv", "-o", tmp_path / "out", status=1).stderr
    assert all(f"in.tsv, line {line}" in messages for line in (3, 4, 5))
    utterances = read_manifest(tmp_path / "out/manifest.tsv")
    assert [(utterance.id, utterance.speaker) for utterance in utterances] == [("a", "synthetic")]
    assert sorted(path.name for path in tmp_path.rglob("*.wav")) == ["a.wav"]
