"""Labelled text, timed labels, and the groups of parts of speech."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kikitori import KikitoriError
from kikitori.lm.switch.transitions import Transitions
from kikitori.prosody.labels import Detections, Junction, match_boundaries, read_junctions
from kikitori.text.accent import AccentPhrase, mark_text, parse_accent
from kikitori.text.tables import read_table
from kikitori.text.tokenizer import tokenize
from kikitori.text.word_groups import GROUPS, group_of
from support.paths import DEMO

LABELLED = DEMO / "phrases.tsv"


def hts_labels(*rows):
    """Format rows of a start and an end in hundredths of a second, a phone, and the number of its phrase."""
    return "".join(
        f"{start}00000 {end}00000 xx^xx-{phone}+xx=xx/A:xx/F:3_3#0_xx@{phrase}_4|1_23/K:1+4-23\n"
        for start, end, phone, phrase in rows
    )


def test_the_notation_gives_morae_and_nuclei():
    expected = [
        AccentPhrase(("キョ", "ー", "ト", "エ"), 1),
        AccentPhrase(("イ", "ク"), 0),
        AccentPhrase(("バ", "ス"), 1),
    ]
    assert parse_accent("^キョ]ートエ_イ[ク#バ]ス?$") == parse_accent("きょ］ーとえ＿いく ＃ ﾊﾞ]ｽ") == expected


@given(st.text("アキャーッンあ#_[]?^$ 京", max_size=14))
def test_any_notation_is_read_or_refused(notation):
    with suppress(KikitoriError):
        phrases = parse_accent(notation)
        assert all(0 <= phrase.nucleus <= len(phrase.morae) > 0 for phrase in phrases)
        assert len(mark_text("あの、キャンプ。行く", phrases).boundaries) == 3


@pytest.mark.parametrize(
    ("text", "accent", "expected"),
    [
        ("水を、飲みます。", "ミズヲ_ノミマ]ス", "水 を #飲み ます"),
        ("はい。そうです。", "ハ]イ_ソ]ーデス", "はい #そう です"),
        (
            "明日は日本へ行く",
            "ミョ]ーニチワ#ニッポ]ンエ#イク",
            "明日 は #日本 へ #行く",
        ),  # which the tokeniser reads otherwise
        ("その方が来た", "ソノ#カタ]ガ#キ]タ", "その #方 が #来 た"),
    ],
)
def test_boundaries_fall_on_the_right_words(text, accent, expected):
    marked = mark_text(text, parse_accent(accent))
    pairs = zip(marked.words, marked.boundaries, strict=True)
    assert " ".join(f"#{word.text}" if boundary == 1 else word.text for word, boundary in pairs) == expected


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("水を飲む\t水ヲ#ノム", 'contains "水"'),
        ("水を飲む\tミズヲ##ノム", "is empty"),
        ("水を飲む\tミ]ズ]ヲ#ノム", "two nuclei"),
        ("水を飲む\t", "accent is empty"),
        ("。\tミズ", "no words"),
        ("水を飲む\tキョートエキカラ#バスガ#デマシタ", "does not spell"),
    ],
)
def test_a_malformed_label_is_named_by_file_and_line(tmp_path, row, cause):
    (path := tmp_path / "labels.tsv").write_text(f"text\taccent\n山へ行く\tヤマ]エ#イク\n\n{row}\n")
    with pytest.raises(KikitoriError, match=f"labels.tsv, line 4: .*{cause}"):
        Transitions.read(path)


@pytest.mark.parametrize("encoding", ["cp932", "euc_jp", "utf-16", "utf-8-sig"])
def test_tables_are_read_as_spreadsheets_save_them(tmp_path, encoding):
    clean = Transitions.read(LABELLED)
    clean.save(tmp_path / "counts.tsv")
    for source in (LABELLED, tmp_path / "counts.tsv"):
        text = "アクセント句\n\n" + source.read_text().replace("\t", ",")
        (tmp_path / "saved.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert np.array_equal(Transitions.read(tmp_path / "saved.csv").counts, clean.counts)


@pytest.mark.parametrize(
    "row",
    [
        "名詞\t助動詞\t1\t1\thmm",
        "形容詞\t助動詞\t-1\t1\thmm",
        "形容詞\t助動詞\tnan\t1\thmm",
        "形容詞\t助動詞\t1\t1\tlabels",
    ],
)
def test_a_bad_count_is_named_by_its_line(tmp_path, row):
    (tmp_path / "counts.tsv").write_text(f"from\tto\tinside\tboundary\tdetector\n連体詞\t形容詞\t1\t2\thmm\n{row}\n")
    with pytest.raises(KikitoriError, match="line 3"):
        Transitions.read(tmp_path / "counts.tsv")


def test_words_fall_into_the_papers_groups():
    groups = [GROUPS[group_of(word.key)] for word in tokenize("私の猫は、京都で勉強している")]
    expected = "名詞・代名詞 助詞・連体化 名詞・一般 助詞・係助詞 読点 名詞・その他 助詞・格助詞 名詞・サ変接続"
    assert groups == [*expected.split(), "動詞・非自立", "助詞・接続助詞", "動詞・非自立"]
    assert len(set(GROUPS)) == 26


def test_timed_labels_give_inner_joints(tmp_path):
    rows = [(0, 30, "sil", "xx"), (30, 40, "a", 1), (40, 50, "i", 1), (50, 60, "u", 2), (60, 90, "pau", "xx")]
    (tmp_path / "a.lab").write_text(hts_labels(*rows, (90, 99, "e", 1), (99, 120, "sil", "xx")))
    assert read_junctions(tmp_path / "a.lab") == [Junction(0.5, 0.5), Junction(0.6, 0.9)]
    for bad in ("0.5 0.6 a\n", hts_labels((10, 20, "a", 1))):
        (tmp_path / "a.lab").write_text(hts_labels(*rows[:2]) + bad)
        with pytest.raises(KikitoriError, match=r"a\.lab, line 3"):
            read_junctions(tmp_path / "a.lab")


def test_a_pause_is_one_boundary_anywhere_inside_it():
    joints = [Junction(1, 1), Junction(2, 3), Junction(4, 4)]
    assert match_boundaries(joints, [1.09, 2.2, 2.8, 4.2], within=0.1) == Detections(3, 2, 2, 2, 1)
    assert match_boundaries(joints, [1.09, 2.5], within=0.04) == Detections(3, 1, 1, 2, 0)


def test_the_jsut_labels_have_as_many_joints_as_its_notation(data):
    for row in read_table(data / "speech/dev-jsut/manifest.tsv", required=["accent"]):
        joints = read_junctions(data / f"speech/dev-jsut/labels/{row['id']}.lab")
        assert len(joints) == len(parse_accent(row["accent"])) - 1
        assert sum(joint.is_pause for joint in joints) == row["accent"].count("_")
