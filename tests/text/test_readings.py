import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kikitori import KikitoriError
from kikitori.acoustic.hmm.triphones import Triphones
from kikitori.scoring.edits import ErrorCounts
from kikitori.text.numbers import read_number
from kikitori.text.phones import SPEECH_PHONES, join_pronunciations, kana_to_phones, phones_to_kana
from kikitori.text.readings import with_reading
from kikitori.text.tables import read_table
from kikitori.text.tokenizer import tokenize, tokenize_sentences
from kikitori.transcript.hypothesis import Word
from kikitori.transcript.postprocess.numbers import inverse_normalize

ALL_KANA = "".join(map(chr, [*range(0x3041, 0x3097), *range(0x30A1, 0x30FB), *range(0x31F0, 0x3200)]))


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        pair.split("=")
        for pair in """
        3本=サンボン 1本=イッポン 4本=ヨンホン 六匹=ロッピキ 何杯=ナンバイ 10分=ジュップン 4分=ヨンプン 8冊=ハッサツ
        2024年=ニセンニジューヨネン ４月１日=シガツツイタチ 20日=ハツカ 24日=ニジューヨッカ 22日=ニジューニニチ
        9時=クジ 1人=ヒトリ 12人=ジューニニン 3つ=ミッツ 1,300円=センサンビャクエン 1兆円=イッチョーエン
        3ヶ月=サンカゲツ 何時ですか=ナンジデスカ
        3.14=サンテンイチヨン 10%=ジュッパーセント 6km=ロッキロメートル 007=ゼロゼロナナ 100000=ジューマン
        JR=ジェーアール ＮＨＫ=エヌエイチケー Shinjuku=シンジュク Google=グーグル 私は日本へ=ワタシワニホンエ ﾊﾞｽ=バス
        """.split()
    ],
)
def test_spoken_readings(text, reading):
    assert "".join(token.reading for token in tokenize(text)) == reading


def test_sentences_commas_and_symbols():
    sentences = tokenize_sentences("、はい，、「3.5」です。😀！<s> ええ、")
    assert [[token.text for token in tokens] for tokens in sentences] == [
        ["はい", "、", "3", ".", "5", "です"],
        ["s", "ええ"],
    ]


@given(st.text(st.characters() | st.sampled_from("あ本日1５X.,-%\t "), max_size=30))
def test_any_text_gives_tokens_that_are_safe_in_files(text):
    for token in tokenize(text):
        assert re.fullmatch(r"[^\s+|\[\]{}<>\\]+", token.text)
        kana_to_phones(token.reading)


def test_a_very_long_line_loses_nothing():
    text = "バスに乗る" * 20_000
    assert "".join(token.text for token in tokenize(text)) == text


@given(st.integers(0, 9999).map(str), st.text("0123456789", max_size=3))
def test_a_spoken_number_is_written_as_it_was(whole, fraction):
    number = f"{whole}.{fraction}".rstrip(".")
    words = [Word(token.text, token.reading, 0, 0, 1, token.pos) for token in read_number(number)]
    assert [word.text for word in inverse_normalize(words)] == [number]


@pytest.mark.parametrize(
    ("kana", "phones"),
    [
        ("トーキョー", "t o: ky o:"),
        ("だんじょ", "d a N j o"),
        ("ゔぁいおりん", "b a i o r i N"),
        ("ファッション", "f a q sh o N"),
        ("ヂャ", "j a"),
        ("まぁ", "m a:"),
        ("いすゞ", "i s u z u"),
        ("ｺｰﾋｰ", "k o: h i:"),
        ("バッグ", "b a q g u"),
        ("スッゴイ", "s u g o i"),
    ],
)
def test_kana_to_phones(kana, phones):
    assert " ".join(kana_to_phones(kana)) == phones


def test_every_kana_has_a_sound():
    assert all(kana_to_phones(kana) and set(kana_to_phones(kana)) <= set(SPEECH_PHONES) for kana in ALL_KANA)


@pytest.fixture(scope="module")
def triphones(ptm):
    return Triphones(ptm.logical_names())


@given(st.text(st.sampled_from(ALL_KANA) | st.sampled_from("ッッンーグジャ"), max_size=12))
def test_any_reading_uses_only_triphones_that_julius_has(triphones, kana):
    phones = kana_to_phones(kana)
    assert all(phones[i : i + 3] in triphones for i in range(len(phones) - 2))
    assert kana_to_phones(phones_to_kana(phones)) == phones


@given(st.lists(st.text(st.sampled_from(ALL_KANA) | st.sampled_from("ッッンーグジャ"), max_size=3), max_size=5))
def test_words_that_are_said_as_one_use_only_triphones_that_julius_has(triphones, words):
    apart = list(map(kana_to_phones, words))
    phones = sum(join_pronunciations(apart), ())
    assert all(phones[i : i + 3] in triphones for i in range(len(phones) - 2))
    assert [phone for phone in phones if phone not in "Nq"] == [phone for phone in sum(apart, ()) if phone not in "Nq"]


def test_a_reading_that_is_not_kana_names_the_character():
    with pytest.raises(KikitoriError, match="contains 烏, which is not kana"):
        kana_to_phones("しじょう烏丸")


def test_a_given_reading_is_shared_among_the_words():
    words = with_reading(tokenize("私は東京へ"), "わたくしは、とうきょうへ")
    assert [word.reading for word in words] == ["ワタクシ", "ワ", "トーキョー", "エ"]


def test_readings_agree_with_annotated_text(data):
    counts = ErrorCounts()
    for row in read_table(data / "speech/dev-jsut/manifest.tsv", required=["text", "reading"]):
        ours = "".join(token.reading for token in tokenize(row["text"]))
        counts += ErrorCounts.between(kana_to_phones(row["reading"]), kana_to_phones(ours))
    assert counts.error_rate < 0.03
