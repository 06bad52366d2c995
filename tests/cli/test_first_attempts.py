"""What people try first, and what trips them up in other recognisers. The speech is synthetic."""

import contextlib
import os
import pty
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from kikitori import Aligner, KikitoriError, Names, Recognizer, perplexity, score, train_lm
from kikitori.audio.io import read_audio
from kikitori.grammar.formats.reading import read_grammar
from kikitori.names.table import read_names
from kikitori.text.manifest import read_manifest
from support.paths import FIXTURES

TRANSCRIPT = "京都駅へ行くバスはどこから出ますか"
LFS_POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 12345\n"


@pytest.fixture(scope="module")
def recognizer(models, demo_lm):
    return Recognizer(am=models, lm=demo_lm)


@pytest.fixture(scope="module")
def samples(clip):
    return read_audio(clip, rate=16000)


@pytest.fixture(scope="module")
def clips(run, tmp_path_factory):
    """Synthetic speech of a few phrases, by their text."""
    folder = tmp_path_factory.mktemp("clips")
    texts = ["おはよう", "こんにちは", "男女", "担当は小鳥遊です"]
    rows = [f"{number}\t{text}\t{text.replace('小鳥遊', 'タカナシ')}\n" for number, text in enumerate(texts)]
    (folder / "a.tsv").write_text("id\ttext\treading\n" + "".join(rows))
    run("corpus", "synthesize", folder / "a.tsv", "-o", folder)
    return {text: folder / f"{number}.wav" for number, text in enumerate(texts)}


@pytest.fixture
def write_file(tmp_path, monkeypatch):
    """A function that writes a file in a fresh working folder, and returns its name."""

    def write(name, text, encoding="utf-8"):
        Path(name).write_bytes(text.encode(encoding))
        return name

    monkeypatch.chdir(tmp_path)
    return write


@pytest.mark.parametrize(
    ("option", "model", "name"),
    [
        ("am", "am-format-1-gaussian", "hmmdefs"),
        ("am", "am-format-1", "head.npz"),
        ("lm", "lm-format-1", "lm.arpa"),
        ("lm", "lm-format-1", "words.dic"),
    ],
)
def test_a_git_lfs_pointer_is_called_one(tmp_path, models, option, model, name):
    (shutil.copytree(FIXTURES / model, tmp_path / "model") / name).write_text(LFS_POINTER)
    with pytest.raises(KikitoriError, match=f"{name}: this is a Git LFS pointer"):
        Recognizer(**{"am": models, option: tmp_path / "model"})


def test_audio_in_the_place_of_a_list_floods_no_terminal(run, write_file, models, demo_lm, clip):
    options = ["--am", models, "--lm", demo_lm]
    assert run("transcribe", shutil.copy(clip, "list.txt"), *options).stdout == f"{TRANSCRIPT}\n"
    refusal = run("transcribe", "-C", write_file("a.jconf", "-filelist list.txt"), *options, status=1).stderr
    assert refusal == "error: list.txt: this is audio, not text.\nGive a text file here.\n"


@pytest.mark.parametrize(("rate", "subtype", "suffix"), [(48000, "PCM_24", "wav"), (44100, None, "mp3")])
def test_a_studio_format_needs_no_conversion(recognizer, samples, tmp_path, rate, subtype, suffix):
    stereo = np.column_stack([soxr.resample(samples, 16000, rate)] * 2)
    soundfile.write(tmp_path / f"a.{suffix}", stereo, rate, subtype)
    assert recognizer.transcribe(tmp_path / f"a.{suffix}").text == TRANSCRIPT


def test_a_long_recording_keeps_every_sentence_in_its_file_with_true_times(run, write_file, models, demo_lm, samples):
    repetition = np.concatenate([samples, np.zeros(16000)])
    soundfile.write("long.wav", np.tile(repetition, 20), 16000)
    run("transcribe", "long.wav", "--am", models, "--lm", demo_lm, "-o", "long.ctm")
    words = [line.split() for line in Path("long.ctm").read_text().splitlines()]
    assert len(words) > 150
    assert "".join(fields[4] for fields in words) == TRANSCRIPT * 20
    starts = np.array([float(fields[2]) for fields in words if fields[4] == "京都"])
    assert np.diff(starts) == pytest.approx(len(repetition) / 16000, abs=0.1)


def test_speech_cut_off_inside_a_word_keeps_its_beginning(recognizer, samples):
    bus = next(word for word in recognizer.transcribe(samples, rate=16000).words if word.text == "バス")
    cut = samples[: int(16000 * (bus.start + bus.duration / 2))]
    assert recognizer.transcribe(cut, rate=16000).text.startswith("京都駅")


def on_a_console(encoding, *arguments):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "kikitori", *arguments]
    env = os.environ | {"PYTHONIOENCODING": encoding}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=env), os.fdopen(ours, "rb", 0) as console:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # which is how a terminal ends
            while received := console.read(4096):
                shown += received
    assert b"Traceback" not in shown
    return shown.decode(encoding)


@pytest.mark.parametrize(("encoding", "shown"), [("cp932", "髙島屋\tたかしまや"), ("cp437", r"\u9ad9")])
def test_a_console_gets_what_it_can_show(write_file, encoding, shown):
    write_file("店.tsv", "髙島屋\tたかしまや\n𠮷野家\tよし野や\n")
    text = on_a_console(encoding, "readings", "店.tsv")
    assert shown in text
    assert "line 2" in text
    assert "--punctuation" in on_a_console(encoding, "transcribe", "--help")


def test_each_file_has_its_own_encoding_and_an_unknown_one_can_be_named(write_file, monkeypatch, models, clips):
    write_file("a.grammar", "S : B WORD E # あいさつだけ\n", "euc-jp")
    write_file("a.voca", "% B\n<s> silB\n% E\n</s> silE\n% WORD\nおはよう o h a y o:\n男女 d a N j o\n", "cp932")
    assert Recognizer(am=models, lm="a.grammar").transcribe(clips["男女"]).text == "男女"
    monkeypatch.setenv("KIKITORI_ENCODING", "latin-1")
    lists = write_file("a.tsv", "Café\n", "latin-1"), write_file("b.tsv", "Café\n")
    assert [name.full for path in lists for name in read_names(path)] == ["Café"] * 2
    monkeypatch.setenv("KIKITORI_ENCODING", "japanese")
    with pytest.raises(KikitoriError, match="no encoding"):
        read_names("a.tsv")


@pytest.mark.parametrize("model", ["", "*mono*"])
def test_any_kana_has_phones_in_a_model_without_rare_ones(write_file, models, clips, model):
    words = [
        "男女",
        "こんにちワ",
        "ゔぁいおりん",
        "テューバ",
        "デュエット",
        "フュージョン",
        "ヂャム",
        "ズィー",
        "ヴュー",
    ]
    recognizer = Recognizer(am=next(models.glob(model)) if model else models, lm=write_file("a.txt", "\n".join(words)))
    assert [recognizer.transcribe(clips[text]).text for text in ("男女", "こんにちは")] == words[:2]


def test_a_bad_reading_names_its_letter():
    with pytest.raises(KikitoriError, match="contains 今"):
        Names({"こんにちは": "今にちは"})


def test_a_few_words_as_they_are_written_need_one_command(run, write_file, clips):
    commands = write_file("a.txt", "おはよう\r\nこんにちは\r\nバルス\r\n", "cp932")
    recordings = [clips[text] for text in ("おはよう", "こんにちは", "担当は小鳥遊です")]
    assert run("transcribe", *recordings, "--lm", commands).stdout == "おはよう\nこんにちは\n\n"


def test_a_broken_grammar_is_named_by_its_line_and_a_comment_loses_no_rule(write_file):
    write_file("a.voca", "% A\nはい h a i\n")
    assert len(read_grammar(write_file("a.grammar", "S : A # one\nS : A A\t#two\n")).rules) == 2
    with pytest.raises(KikitoriError, match=r"a.grammar, line 2: .*\bB\b"):
        read_grammar(write_file("a.grammar", "S : A\nS : A B\n"))


def test_one_surname_joins_free_dictation_and_restricts_nothing(default, clips, clip):
    names = Names({"小鳥遊": "たかなし"})
    assert "小鳥遊" not in default.transcribe(clips["担当は小鳥遊です"]).text
    assert default.transcribe(clips["担当は小鳥遊です"], words=names).text == "担当は小鳥遊です。"
    assert default.transcribe(clip, words=names).text == default.transcribe(clip).text


@pytest.mark.parametrize("kind", ["word", "class"])
def test_four_raw_sentences_make_a_model_with_or_without_markers(write_file, models, clips, kind):
    lines = ["おはよう", "こんにちは", "男女の学生です", "ありがとう"]
    plain = train_lm(write_file("a.txt", "\n".join(lines)), "a", kind=kind).folder
    marked = train_lm(write_file("b.txt", "".join(f"<s> {line} </s>\n" for line in lines)), "b", kind=kind).folder
    for name in ("lm.arpa", "words.dic"):
        assert (plain / name).read_text() == (marked / name).read_text()
    for am in (models, None):
        assert Recognizer(am=am, lm=plain, punctuation=False).transcribe(clips["こんにちは"]).text == lines[1]
    assert perplexity(plain, write_file("c.txt", "男女の先生です")).oov_words == 1


def test_a_missing_file_in_a_config_is_named_at_once(write_file):
    with pytest.raises(KikitoriError, match=r"a.jconf, line 2: .*gone\.binhmm"):
        Recognizer(jconf=write_file("a.jconf", "-input file\n-h gone.binhmm\n"))


def test_every_one_of_the_n_best_has_confidences(recognizer, clip):
    best = recognizer.nbest(clip, 5)
    assert len(best) > 1
    assert all(0 <= word.confidence <= 1 for hypothesis in best for word in hypothesis.words)
    assert min(word.confidence for word in best[-1].words) < min(word.confidence for word in best[0].words)


def test_an_unknown_word_and_a_foreign_phone_set_are_named(tmp_path, models, clip):
    with pytest.raises(KikitoriError, match="Москва"):
        Aligner(am=models).align(clip, "Москваへ行く")
    dictionary = shutil.copytree(FIXTURES / "lm-format-1", tmp_path / "lm") / "words.dic"
    lines = dictionary.read_text().splitlines()
    dictionary.write_text("\n".join([*lines, "hello [hello] HH AH L OW"]))
    with pytest.raises(KikitoriError, match=rf"words.dic, line {len(lines) + 1}: .*(HH|AH)"):
        Recognizer(am=models, lm=dictionary.parent)


def test_an_arpa_file_with_padding_and_an_empty_order_is_read(write_file):
    grams = "\\1-grams:\n-0.5 </s>\n-99 <s> 0\n-0.5 雨 0\n\\2-grams:\n-0.25 <s> 雨\n\\3-grams:\n\\end\\"
    write_file("lm.arpa", "\n\\data\\\nngram  1=   3\nngram  2=   1\nngram  3=   0\n" + grams)
    write_file("words.dic", "<s> [] silB\n</s> [] silE\n雨 [雨] a m e\n")
    assert perplexity(".", write_file("a.txt", "雨")).perplexity == pytest.approx(10 ** (0.75 / 2))


def test_one_letter_counts_and_a_missing_hypothesis_does_not_flatter():
    assert score({"a": "雨", "b": "晴 れ", "c": "雪"}, {"a": "飴", "b": "晴れ"}).cer == 2 / 4


@pytest.mark.parametrize(
    "use",
    [read_manifest, Names, lambda path: train_lm(path, "lm"), lambda path: Recognizer(am="gmm", lm=path)],
    ids=["manifest", "names", "corpus", "commands"],
)
def test_a_spreadsheet_is_met_with_the_cure(write_file, use):
    with zipfile.ZipFile("一覧.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(KikitoriError, match="Save it as CSV"):
        use("一覧.xlsx")
