import gzip
import shutil
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kikitori import KikitoriError, Recognizer, perplexity
from kikitori.lm import model as model_module
from kikitori.lm.formats.arpa import read_arpa
from kikitori.lm.lexicon.dictionary import Entry, read_dictionary
from kikitori.lm.model import LanguageModel
from kikitori.storage.cache import cache_path
from kikitori.text.tokenizer import tokenize_sentences
from support.paths import DEMO, FIXTURES

ARPA = """\\data\\
ngram 1=4
ngram 2=3

\\1-grams:
-99\t<s>\t-0.3
-0.6\t</s>
-0.5\t雨\t-0.2
-0.4\t飴

\\2-grams:
-0.1\t雨 </s>
-0.2\t<s> 雨
-0.7\t<s> 飴

\\end\\
"""


def folder_with(path, arpa=ARPA, dictionary="雨 [雨] a m e\n飴 [飴] アメ\n", encoding="utf-8"):
    (path / "my.arpa").write_bytes(arpa.encode(encoding))
    (path / "my.htkdic").write_bytes(dictionary.encode(encoding))
    return path


def test_a_folder_of_format_1_opens(tmp_path, models, clip):
    (tmp_path / "a.txt").write_text("京都駅へ行くバスはどこから出ますか。")
    assert perplexity(FIXTURES / "lm-format-1", tmp_path / "a.txt").perplexity == pytest.approx(1.616, rel=1e-4)
    hypothesis = Recognizer(am=models, lm=FIXTURES / "lm-format-1").transcribe(clip)
    assert hypothesis.text == "京都駅へ行くバスはどこから出ますか"


@pytest.mark.parametrize("encoding", ["utf-8", "cp932", "euc_jp", "utf-16"])
@pytest.mark.parametrize(
    "arpa",
    [
        ARPA,
        ARPA.replace("\n", "\r\n").replace("\t", "  "),
        "made by some tool\n\n" + ARPA.replace("=", " =   ").replace("\n\n", "\n").rstrip(),
        ARPA.replace("2=3\n", "2=3\nngram 3=0\n").replace("\\end", "\\3-grams:\n\n\\end"),
    ],
)
def test_a_users_own_files_are_read_leniently(tmp_path, arpa, encoding):
    (tmp_path / "a.txt").write_text("雨\n飴\n")
    model = LanguageModel(folder_with(tmp_path, arpa, encoding=encoding))
    assert perplexity(model, tmp_path / "a.txt").log10_probability == pytest.approx(-0.2 - 0.1 - 0.7 - 0.6)
    assert [entry.phones for entry in read_dictionary(model.dictionary_path)] == [("a", "m", "e")] * 2


def test_a_model_from_irstlm_scores_as_in_kenlm_and_recognises(tmp_path, program, models, clip, demo_lm, kenlm):
    sentences = [[token.key for token in tokens] for tokens in tokenize_sentences((DEMO / "train.txt").read_text())]
    (tmp_path / "text").write_text("".join(f"<s> {' '.join(sentence)} </s>\n" for sentence in sentences))
    command = [program("irstlm"), "tlm", "-tr=text", "-n=3", "-lm=wb", "-o=their.arpa"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "their.dic.gz").write_bytes(gzip.compress((demo_lm / "words.dic").read_bytes()))
    model = LanguageModel(tmp_path)
    peer = kenlm.Model(str(tmp_path / "their.arpa"))
    for sentence in [*sentences, *(sentence[::-1] for sentence in sentences)]:
        tokens = np.array([model.token_ids[key] for key in [*sentence, "</s>"]], np.uint32)
        ours = model.scorer.score_sequence(tokens, model.token_ids["<s>"]).sum()
        assert ours == pytest.approx(peer.score(" ".join(sentence)), abs=1e-4)
    assert Recognizer(am=models, lm=tmp_path).transcribe(clip).text.startswith("京都駅へ行くバス")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n\\end\\\n", "", "line 14: .*cut off"),
        (" 飴\n\n\\end\\\n", "", "(?s)line 14: .*cut off"),
        ("2=3", "2=4", "promises 4 2-grams, but there are 3"),
        ("<s> 飴", "<s> 雨", "line 14: .*also on line 13"),
        ("<s> 飴", "<s> 雪", 'line 14: the word "雪" is not among'),
        ("-0.5", "nan", "line 8: .*log probability"),
        ("<s>", "<S>", "no <s>"),
        ("\\data\\", "", "out of order"),
        (ARPA, "ただの文章です", "not an ARPA file"),
        (ARPA, "julius_bingram_v5", "binary Julius n-gram"),
        (ARPA, "version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
    ],
)
def test_bad_arpa_files_are_explained(tmp_path, old, new, message):
    with pytest.raises(KikitoriError, match=message):
        read_arpa(folder_with(tmp_path, ARPA.replace(old, new)) / "my.arpa")


@given(st.lists(st.tuples(st.integers(0, len(ARPA) - 1), st.sampled_from(["", *"\n\t 0123-\\雨"])), max_size=3))
def test_a_garbled_arpa_file_scores_or_is_refused(tmp_path_factory, changes):
    characters = list(ARPA)
    for index, character in changes:
        characters[index] = character
    path = tmp_path_factory.getbasetemp() / "garbled.arpa"
    path.write_text("".join(characters))
    with suppress(KikitoriError):
        model = read_arpa(path)
        assert np.isfinite(model.to_native().score_sequence(np.array([2, 3, 1, 0], np.uint32), 9)).all()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("飴 [飴] ty a", 'line 2: the word "飴" has the phone "ty", which the acoustic model lacks'),
        ("飴 [飴] あ目", "line 2: .*目, which is not kana"),
        ("飴 [飴]", "line 2: .*no phones"),
        ("飴 [飴 a m e", "line 2: .*brackets"),
        ("飴 @x 飴 [飴] a", "line 2: .*not a log probability"),
        ("雪 [雪] y u k i", 'line 2: "雪" is not in the language model'),
    ],
)
def test_bad_dictionaries_are_explained(tmp_path, models, line, message):
    with pytest.raises(KikitoriError, match=rf"my\.htkdic, {message}"):
        Recognizer(am=models, lm=folder_with(tmp_path, dictionary=f"雨 [雨] a m e\n{line}\n"))


@pytest.mark.parametrize(
    "entry",
    [
        Entry("a+名詞", "New York [1]", ("n", "u:")),
        Entry("<filler>", "", ("e:",), -0.5, transparent=True),
        Entry("駅+名詞|へ+助詞", "駅へ", ("e", "k", "i", "e"), parts=(3, 1)),
    ],
)
def test_entries_read_back(entry):
    assert Entry.from_line(entry.to_line()) == entry


def test_the_dictation_kits_dictionary_loads(data):
    entries = read_dictionary(data / "julius/dictation-kit/model/lang_m/bccwj.60k.htkdic")
    assert len(entries) == 64_274
    total = sum(10**entry.log_probability for entry in entries if entry.token == "日本+名詞")
    assert total == pytest.approx(1, abs=1e-3)


def test_loading_a_model_imports_nothing_that_only_julius_needs(demo_lm):
    script = """
import sys
from kikitori.lm.model import LanguageModel
LanguageModel().token_ids
LanguageModel(sys.argv[1]).read_ngram()
print(*sys.modules)
"""
    output = subprocess.run([sys.executable, "-c", script, demo_lm], check=True, capture_output=True, text=True).stdout
    modules = {name.removeprefix("kikitori.") for name in output.split()}
    assert "lm.formats.arpa" in modules
    assert not modules & {"julius", "lm.formats.bingram", "lm.formats.julius_limit", "lm.ngram.backward"}


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    (folder_with(tmp_path) / "model.toml").write_text('format = 99\nkind = "word"\n')
    with pytest.raises(KikitoriError, match="Upgrade"):
        LanguageModel(tmp_path)


def test_the_cache_is_used_mended_and_follows_edits(tmp_path, demo_lm, monkeypatch):
    lm = shutil.copytree(demo_lm, tmp_path / "lm")
    reads = []
    monkeypatch.setattr(model_module, "read_arpa", lambda path: reads.append(path) or read_arpa(path))

    def measure():
        return perplexity(lm, DEMO / "test.tsv").perplexity, len(reads)

    original, _ = measure()
    assert measure() == (original, 1)
    compiled = cache_path("ngram", [lm / "lm.arpa"])
    compiled.write_bytes(compiled.read_bytes()[:-300] + b"\xff" * 300)
    assert measure() == (original, 2)
    (lm / "lm.arpa").write_text((lm / "lm.arpa").read_text().replace("\n-0.", "\n-1."))
    assert measure()[0] > 2 * original


def test_an_unusable_cache_only_warns(tmp_path, demo_lm, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("KIKITORI_CACHE", str(tmp_path / "file"))
    assert perplexity(demo_lm, DEMO / "test.tsv").perplexity > 1
    assert "KIKITORI_CACHE" in caplog.text
