import bz2
import gzip
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kikitori import KikitoriError
from kikitori.storage.files import atomic_file
from kikitori.text.encoding import read_lines
from kikitori.text.manifest import read_manifest
from kikitori.text.tables import format_row, read_table

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932", "euc_jp", "iso2022_jp"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("lines", [["京都駅まで行きます。", "", "バス 205"], ["雨", "はい"], ["id,text", "1,東京都"]])
def test_every_encoding_and_line_end(tmp_path, encoding, newline, lines):
    (tmp_path / "a.txt").write_bytes(newline.join(lines).encode(encoding))
    assert list(read_lines(tmp_path / "a.txt")) == lines


@pytest.mark.parametrize("module", [gzip, lzma, bz2])
def test_compressed_text_whole_and_cut_off(tmp_path, module):
    packed = module.compress("".join(f"バス{n}\n" for n in range(999)).encode("cp932"))
    (tmp_path / "a").write_bytes(packed)
    assert list(read_lines(tmp_path / "a"))[-1] == "バス998"
    (tmp_path / "a").write_bytes(packed[:-20])
    with pytest.raises(KikitoriError, match="cut off"):
        list(read_lines(tmp_path / "a"))


def test_the_encoding_is_found_after_megabytes_of_ascii(tmp_path):
    (tmp_path / "a").write_bytes(b"abc\n" * 600_000 + "最後の行です".encode("euc_jp"))
    assert list(read_lines(tmp_path / "a"))[-1] == "最後の行です"


def test_a_line_in_another_encoding_is_named(tmp_path):
    (tmp_path / "a").write_bytes("これは普通の行です\n".encode() * 20 + "違う\n".encode("cp932"))
    with pytest.raises(KikitoriError, match="line 21"):
        list(read_lines(tmp_path / "a"))


@pytest.mark.parametrize(
    "text",
    [
        "id\ttext\na\tはい, そう\nb\t\n",
        'id,text\na,"はい, そう"\nb,',
        '録音の一覧\n\n"ID";"Text"\n\n"a";"はい, そう"\n;\nb\n',
        'ｉｄ\tテキスト\t\n a \t"はい,\nそう"\t\nｉｄ\tテキスト\t\nb\t\t\n',
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "a.tsv").write_text(text)
    rows = read_table(tmp_path / "a.tsv", required=["id", "text"])
    assert [(row["id"], row["text"]) for row in rows] == [("a", "はい, そう"), ("b", "")]


def test_a_stray_quote_in_tsv_swallows_no_rows(tmp_path):
    (tmp_path / "a.tsv").write_text('id\ttext\na\t"はい\nb\tいいえ"\n')
    assert [row["text"] for row in read_table(tmp_path / "a.tsv", required=["id"])] == ['"はい', 'いいえ"']


@given(st.lists(st.text("あa1 =+-@'\",;<", max_size=6).map(str.strip), min_size=1, max_size=4))
def test_written_cells_read_back_and_are_no_formulas(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "cells.tsv"
    lines = [format_row([number, cell]) for number, cell in enumerate(cells)]
    path.write_text("id\ttext\n" + "".join(lines))
    assert [row["text"] for row in read_table(path, required=["id", "text"])] == cells
    assert not any(line.split("\t")[1].startswith(("=", "+", "@")) for line in lines)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"id\taudio\na\tx.wav\na\ty.wav\n", 'line 3: the id "a" is already used on line 2'),
        (b"id\taudio\na\t\n", "line 2: the audio is empty"),
        (b"id,audio\na,b,c\n", "line 2: the row has 3 cells"),
        (b'id,audio\na,"b\nc,d\n', "line 2: a quoted cell is never closed"),
        (b"a\tx.wav\n", "no header row"),
        (b"", "empty"),
        (b"RIFF....WAVE", "audio, not text"),
        (b"PK\x03\x04....", "CSV or TSV"),
    ],
)
def test_bad_manifests_are_explained(tmp_path, content, message):
    (tmp_path / "a.tsv").write_bytes(content)
    with pytest.raises(KikitoriError, match=message):
        read_manifest(tmp_path / "a.tsv")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "a") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_an_id_matches_however_its_kana_are_composed(tmp_path):
    (tmp_path / "a.tsv").write_text("id\taudio\nか\u3099\tx.wav\n")
    assert read_manifest(tmp_path / "a.tsv")[0].id == "が"
