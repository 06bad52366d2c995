"""Lists of names as people keep them."""

import re

import pytest

from kikitori import KikitoriError, Names
from kikitori.names.table import read_names

ROWS = [
    ("吉祥院蒔絵町", "きっしょういんまきえちょう"),
    ("四条烏丸", "しじょうからすま"),
    ("京都駅前", "きょうとえきまえ"),
]
EXPECTED = [
    ("吉祥院蒔絵町", "キッショウインマキエチョウ"),
    ("四条烏丸", "シジョウカラスマ"),
    ("京都駅前", "キョウトエキマエ"),
]


def texts_and_readings(source):
    return [(name.text, name.kana) for name in read_names(source)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp932", "euc-jp"])
@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("name\treading\n", "{}\t{}\n"),
        ("", "{}\t{}\r\n"),
        ("", "{},{}\n\n"),
        ("停留所一覧,,\r\n\r\n番号,バス停名,ふりがな\r\n", '1,"{}", {} \r\n'),
        ("よみ;名称\n", "{1};{0}\n"),
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, encoding, head, row):
    (tmp_path / "names.csv").write_bytes((head + "".join(row.format(*cells) for cells in ROWS * 2)).encode(encoding))
    assert texts_and_readings(tmp_path / "names.csv") == EXPECTED


@pytest.mark.parametrize(
    ("text", "weights", "warning"),
    [
        ('名前,頻度\n京都,"1,500"\n奈良,0.125\n合計,1500.125\n', [1500, 0.125], "line 4: this is taken as a total"),
        ("```tsv\n名前;頻度\n京都;1 500\n奈良;0,125\n```", [1500, 0.125], ""),
        ("# 近畿\n京都\n奈良\n合計\n", [1, 1, 1], ""),
        ("駅の一覧\n\n京都\n奈良\n大阪\n", [1, 1, 1, 1], "line 1: .* If it is a title"),
    ],
)
def test_what_spreadsheets_and_people_add_to_a_list(tmp_path, caplog, text, weights, warning):
    (tmp_path / "names.csv").write_text(text)
    assert [name.weight for name in read_names(tmp_path / "names.csv")] == weights
    assert re.search(warning or "^$", caplog.text)


def test_a_weight_that_could_mean_two_things_is_refused(tmp_path):
    (tmp_path / "names.csv").write_text("name;weight\n京都;1.500\n奈良;0,5\n")
    with pytest.raises(KikitoriError, match=r"line 2: .* thousands"):
        read_names(tmp_path / "names.csv")


def test_a_plain_list_and_python_values_are_read(tmp_path):
    (tmp_path / "names.txt").write_text("四条烏丸\n\nHello, World\n")
    assert texts_and_readings(tmp_path / "names.txt") == [("四条烏丸", ""), ("Hello、 World", "")]
    assert (
        texts_and_readings(dict(ROWS))
        == texts_and_readings(ROWS)
        == texts_and_readings([(*row, 2) for row in ROWS])
        == EXPECTED
    )


@pytest.mark.parametrize(
    ("name", "reading", "expected"),
    [
        ("四条烏丸", "ｼｼﾞｮｳ ｶﾗｽﾏ", [("四条烏丸", "シジョウカラスマ")]),
        ("四条烏丸", "しじょう・からすま", [("四条烏丸", "シジョウカラスマ")]),
        ("日本橋", "にほんばし・にっぽんばし", [("日本橋", "ニホンバシ"), ("日本橋", "ニッポンバシ")]),
        ("四条烏丸（しじょうからすま）", "", [("四条烏丸", "シジョウカラスマ")]),
        (
            "京都駅（北口）",
            "きょうとえき（きたぐち）",
            [("京都駅", "キョウトエキ"), ("京都駅北口", "キョウトエキキタグチ")],
        ),
        ("北一丁目", "きた1ちょうめ", [("北一丁目", "キタイッチョウメ")]),
    ],
)
def test_readings_as_they_are_typed(name, reading, expected):
    assert texts_and_readings([(name, reading)]) == expected


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("四条大宮\tしじょう大宮", "contains 大"),
        ("\tしじょう", "name is empty"),
        ("四条大宮\t\t多い", "not a number"),
        ("！？\t", "no letters"),
        ("町" * 200, "150 letters"),
        ("𠮷𡈽𩸽", "is not known"),
    ],
)
def test_a_bad_row_is_named_by_its_line_and_the_rest_are_kept(tmp_path, row, cause):
    (path := tmp_path / "names.tsv").write_text(f"name\treading\tweight\n四条烏丸\n{row}\n京都駅前\n")
    for _ in ("compiled", "from the cache"):
        errors = []
        assert len(Names(path, on_error=errors.append)) == 2
        [error] = errors
        assert (error.path, error.line) == (str(path), 3)
        assert cause in error.cause
        assert error.cure
        with pytest.raises(KikitoriError, match="line 3"):
            Names(path)


@pytest.mark.parametrize(
    "options", [{"weight": 0}, {"abbreviation_share": 1}, {"abbreviations": "m5"}, {"slot": "a b"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(KikitoriError):
        Names(["四条烏丸"], **options)
