"""Telephone, postal and room numbers: their tokens, their readings, and how they are written again."""

import pytest

import kikitori
from kikitori.lm.lexicon.dictionary import read_dictionary
from kikitori.text.phones import phones_to_kana
from kikitori.text.token import DIGIT, NUMERAL
from kikitori.text.tokenizer import tokenize
from kikitori.transcript.hypothesis import Word
from kikitori.transcript.postprocess.numbers import inverse_normalize


@pytest.mark.parametrize(
    ("text", "digits"),
    [
        ("03-1234-5678です", "0312345678"),
        ("０９０１２３４５６７８", "09012345678"),
        ("03の1234の5678", "03の1234の5678"),
        ("〒604-8571", "6048571"),
        ("100の0001", "100の0001"),
        ("305号室", "305"),
        ("007の3作目", "007"),
        *((text, "") for text in "500-1000円 1005円 3.005 0.05 2024年4月1日 09時 305人 一人 794-1185年 100の5".split()),
    ],
)
def test_only_strings_are_read_by_digit(text, digits):
    assert "".join(token.text for token in tokenize(text) if token.pos == DIGIT) == digits


@pytest.mark.parametrize(
    ("said", "written"),
    [
        ("0312345678", ["0312345678"]),
        ("03の1234の5678", ["03-1234-5678"]),
        ("03、1234、5678", ["0312345678"]),
        ("03の、1234の、5678", ["03-1234-5678"]),
        ("604、8571", ["6048571"]),
        ("1005", ["1005"]),
        ("305、306", ["305", "、", "306"]),
        ("の305の", ["の", "305", "の"]),
    ],
)
def test_digits_are_joined(said, written):
    words = [Word(text, "", start, 1, 1, "補助記号" if text == "、" else DIGIT) for start, text in enumerate(said)]
    joined = inverse_normalize(words)
    assert [word.text for word in joined] == written
    assert (joined[0].start, joined[-1].end) == (0, len(said))
    assert all(word.pos == NUMERAL for word in joined if word.text.isascii())


def test_a_string_takes_in_no_quantity():
    words = [Word(token.text, token.reading, 0, 0, 1, token.pos) for token in tokenize("0120、25人")]
    assert [word.text for word in inverse_normalize(words)] == ["0120", "、", "25", "人"]


def test_a_trained_model_has_every_way_to_say_a_digit(tmp_path):
    (tmp_path / "text.txt").write_text("番号は0250です。\n", encoding="utf-8")
    model = kikitori.train_lm(tmp_path / "text.txt", tmp_path / "lm")
    entries = [entry for entry in read_dictionary(model.dictionary_path) if entry.part_of_speech == DIGIT]
    assert {phones_to_kana(entry.phones) for entry in entries} == set("ゼロ マル レー ニ ニー ゴ ゴー".split())


@pytest.mark.parametrize("kind", ["word", "class"])
def test_a_model_without_digit_strings_scores_them_as_numerals(tmp_path, kind):
    (tmp_path / "text.txt").write_text("番号は 0 と 7 です。\n" * 3, encoding="utf-8")
    (tmp_path / "test.txt").write_text("番号は007です。\n", encoding="utf-8")
    model = kikitori.train_lm(tmp_path / "text.txt", tmp_path / "lm", kind=kind)
    assert kikitori.perplexity(model, tmp_path / "test.txt").oov_words == 0
