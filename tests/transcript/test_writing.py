"""From spoken words to text as people write it: marks, numbers, unknown words and subtitles."""

from itertools import pairwise, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kikitori import Hypothesis, Segment, Word
from kikitori.text.encoding import read_lines
from kikitori.text.token import NUMERAL, OOV_POS
from kikitori.text.tokenizer import tokenize
from kikitori.transcript.hypothesis import join_words
from kikitori.transcript.postprocess.numbers import inverse_normalize
from kikitori.transcript.postprocess.punctuation import is_question, punctuate, punctuate_segments
from kikitori.transcript.segment import join_segments
from kikitori.transcript.writers.interface import Transcript
from kikitori.transcript.writers.subtitles import cues
from kikitori.transcript.writers.text import to_ctm, to_txt


def spoken(*script):
    """Texts, at an eighth of a second for each kana, and the lengths of the pauses between them."""
    words, time = [], 0.0
    for part in script:
        for token in tokenize(part) if isinstance(part, str) else ():
            words.append(Word(token.text, token.reading, time, len(token.reading) / 8, 1.0, token.pos))
            time = words[-1].end
        time += 0 if isinstance(part, str) else part
    return words


def text(words):
    return join_words(word.text for word in words)


@pytest.mark.parametrize(
    ("script", "written"),
    [
        ([], ""),
        (["雨です今日は休みます"], "雨です。今日は休みます。"),
        (["雨ですが", 0.3, "行きますか"], "雨ですが、行きますか？"),
        (["私は", 0.8, "走った", 0.6, "駅はどこ"], "私は、走った。駅はどこ？"),
        (["昨日買った", 0.1, "本です", 0.3, "と言った"], "昨日買った本ですと言った。"),
        (["はい、そうですか"], "はい、そうですか。"),
        (["何も知らないの"], "何も知らないの。"),
        (["行きます、明日です"], "行きます。明日です。"),
        (["早く", 0.6, "来い"], "早く、来い。"),
    ],
)
def test_marks(script, written):
    assert text(punctuate(spoken(*script))) == written


def segment_of(words):
    return Segment(0, 0, (Hypothesis(tuple(words)),))


@given(
    st.lists(st.sampled_from(["何を", "買った", "の", "行きます", "本", "ですが", 0.3, 0.7, 4.0]), max_size=12),
    st.lists(st.integers(0, 12), max_size=4),
)
def test_marks_do_not_depend_on_where_segments_end(script, cuts):
    words = spoken(*script)
    segments = [segment_of(words[start:end]) for start, end in pairwise([0, *sorted(cuts), None])]
    assert join_segments(punctuate_segments(segments))[0].words == punctuate(words)


@given(st.lists(st.lists(st.integers(-50, 0), min_size=1, max_size=4), max_size=4), st.integers(1, 6))
def test_joining_segments_finds_the_best_combinations(scores_by_segment, nbest):
    ranked = [sorted(scores, reverse=True) for scores in scores_by_segment]
    segments = [
        Segment(0, 0, tuple(Hypothesis((Word("あいうえ"[rank], "ア", 0, 0, 1),), score) for rank, score in choices))
        for choices in map(enumerate, ranked)
    ]
    best = sorted(map(sum, product(*ranked)), reverse=True)[:nbest]
    assert [hypothesis.score for hypothesis in join_segments(segments, nbest)] == best


def test_latin_words_without_readings_are_written_and_kept_apart():
    segments = [segment_of([Word("Wi-Fi", "", 0, 1, 1)]), segment_of([]), segment_of([Word("OK", "", 2, 1, 1)])]
    assert "".join(to_txt([Transcript("a", segments)])) == "Wi-Fi OK\n"
    assert [line.split()[4] for line in to_ctm([Transcript("a", segments)])] == ["Wi-Fi", "OK"]


def test_many_questions_of_tatoeba_are_told_by_their_words(data):
    """The rest, such as 窓は開いてる？, differ from a statement only in their tone."""
    lines = [line for line in read_lines(data / "text/general/tatoeba.txt.xz") if line[-1:] in "。？"][::40]
    found = [(is_question(words), line) for line in lines if (words := spoken(line))]
    marked = [is_found for is_found, line in found if line.endswith("？")]
    # Many writers end a question in か。 too.
    plain = [is_found for is_found, line in found if line.endswith("。") and not line.endswith("か。")]
    assert sum(marked) > 0.4 * len(marked) > 0
    assert sum(plain) < 0.02 * len(plain)


@pytest.mark.parametrize(
    ("pieces", "pos", "written"),
    [
        ("2000 20 4", NUMERAL, ["2024"]),
        ("二十 5", NUMERAL, ["25"]),
        ("1000 九百 80", NUMERAL, ["1980"]),
        ("二十 五", NUMERAL, ["二十", "五"]),
        ("3 万 5000", NUMERAL, ["3", "万", "5000"]),
        ("グ リュー ン", OOV_POS, ["グリューン"]),
    ],
)
def test_pieces_are_joined(pieces, pos, written):
    assert [
        word.text for word in inverse_normalize(Word(piece, "ア", 0, 1, 1, pos) for piece in pieces.split())
    ] == written


def test_subtitles_break_at_sentences_and_then_at_phrases():
    said = "はい、分かりました来週の月曜日に京都市役所で開かれる説明会には、担当者を二人連れて参加しています"
    assert [cue for _, _, cue in cues(punctuate(spoken(said)))] == [
        "はい、分かりました。",
        "来週の月曜日に京都市役所で開かれる説明会には、",
        "担当者を二人連れて参加しています。",
    ]


@given(
    st.lists(
        st.sampled_from(["京都駅まで", "行きます", "国際会議場", "バスが、来て", "の", 0.3, 0.7, 4.0]), max_size=30
    )
)
def test_subtitles_keep_every_word_and_stay_readable(script):
    words = punctuate(spoken(*script))
    found = list(cues(words))
    assert "".join(cue for _, _, cue in found) == text(words)
    assert all(len(cue) <= 24 and 0 < end - start <= 7 and cue[0] not in "、。？" for start, end, cue in found)
    assert all(before[1] <= after[0] for before, after in pairwise(found))
