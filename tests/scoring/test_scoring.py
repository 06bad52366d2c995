import re
import subprocess

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from kikitori import score
from kikitori.scoring.edits import ErrorCounts
from kikitori.scoring.render import side_by_side

words = st.lists(st.sampled_from(["雨", "が", "降る", "バス"]), max_size=10)


def edit_counts(counts):
    return counts.substitutions, counts.deletions, counts.insertions


@given(words.filter(bool), words)
def test_counts_agree_with_jiwer(reference, hypothesis):
    by_word = jiwer.process_words(" ".join(reference), " ".join(hypothesis))
    assert edit_counts(ErrorCounts.between(reference, hypothesis)) == edit_counts(by_word)
    texts = "".join(reference), "".join(hypothesis)
    by_character = jiwer.process_characters(*texts)
    assert edit_counts(score(*texts).counts("characters")) == edit_counts(by_character)


def sclite_counts(sctk, folder, pairs):
    for name, side in zip(("ref", "hyp"), zip(*pairs, strict=True), strict=True):
        (folder / name).write_text("".join(f"{' '.join(units)} (s_{n:04})\n" for n, units in enumerate(side)))
    command = [sctk, *"sclite -r ref trn -h hyp trn -i spu_id -e utf-8 -o pra stdout".split()]
    report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    return [tuple(map(int, counts)) for counts in re.findall(r"Scores: \(#C #S #D #I\) \d+ (\d+) (\d+) (\d+)", report)]


def test_counts_agree_with_sclite(tmp_path, program):
    """sclite weighs a substitution 4 and the others 3, so it can part from the fewest edits where errors crowd."""
    rng = np.random.default_rng(0)

    def corrupt(reference, step):
        replacements = [[unit] for unit in reference]
        for index in range(0, len(reference), step):
            replacements[index] = [[reference[index]], [], ["誤"], [reference[index], "余"]][rng.integers(4)]
        return [unit for units in replacements for unit in units]

    sentences = [[f"語{n}" for n in rng.permutation(30)[: rng.integers(1, 20)]] for _ in range(150)]
    apart, crowded = ([(reference, corrupt(reference, step)) for reference in sentences] for step in (3, 1))
    expected = sclite_counts(program("sctk"), tmp_path, apart)
    assert [edit_counts(ErrorCounts.between(*pair)) for pair in apart] == expected
    ours = np.array([ErrorCounts.between(*pair).errors for pair in crowded])
    theirs = np.sum(sclite_counts(program("sctk"), tmp_path, crowded), axis=1)
    assert (ours <= theirs).all()
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.005)


def test_only_letters_and_digits_count():
    result = score("ＪＲで、３本！ コーヒー", "JRで3本ｺｰﾋｰ。")
    assert (result.cer, result.wer, result.sentence_accuracy) == (0, 0, 1)
    assert result.counts("characters").reference_length == 9


def test_a_homophone_is_no_reading_error():
    result = score("雨", "飴")
    assert (result.cer, result.reading_error_rate) == (1, 0)


def test_accuracy_counts_insertions_and_can_be_negative():
    assert score("雨", "今日は晴").counts("characters").accuracy == -3


def test_a_missing_hypothesis_is_deleted_and_speakers_are_apart():
    result = score({"a": "はい", "b": "いいえ"}, {"a": "はい", "c": "余分"}, speakers={"a": "甲", "b": "乙"})
    assert (result.counts("characters"), result.missing) == (ErrorCounts(5, 0, 3, 0), ["b"])
    assert {speaker: part.cer for speaker, part in result.by_speaker().items()} == {"甲": 0, "乙": 1}


def test_the_interval_is_that_of_a_proportion_for_one_character_utterances():
    result = score(["あ"] * 400, ["あ"] * 300 + ["い"] * 100)
    margin = 1.96 * np.sqrt(0.25 * 0.75 / 400)
    assert result.interval() == pytest.approx((0.25 - margin, 0.25 + margin), abs=0.005)
    assert result.interval() == result.interval()


def test_the_side_by_side_view_lines_up_on_a_terminal():
    _, reference, hypothesis, marks = side_by_side(
        score("JRで東京へ行く", "バスで東京に行く").utterances[0]
    ).splitlines()
    assert cell_len(reference[: reference.index("へ")]) == marks.rindex("S")
    assert cell_len(hypothesis[: hypothesis.index("に")]) == marks.rindex("S")
