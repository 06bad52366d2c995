"""Clustering, joining, users' own classes, and what they are worth on real text."""

import logging
import lzma
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kikitori
from kikitori import KikitoriError
from kikitori.lm.classes import export, merging
from kikitori.lm.classes.exchange import exchange_histories, exchange_tied, exchange_untied
from kikitori.lm.classes.joining import JoinedText
from kikitori.lm.classes.model import ClassModel
from kikitori.lm.lexicon.dictionary import read_dictionary
from kikitori.names.biased_model import BiasedLm
from support.paths import DEMO

TRAIN = DEMO / "train.txt"


def partition(classes):
    return {frozenset(np.flatnonzero(classes == class_id).tolist()) for class_id in set(classes.tolist())}


def classes_of_words(model, role):
    class_model = ClassModel.load(model.folder, with_word_ngram=False)
    class_of_token = dict(zip(class_model.tokens, class_model.members[role].tolist(), strict=True))
    return {entry.key: class_of_token[entry.token] for entry in read_dictionary(model.dictionary_path)}


@pytest.mark.parametrize("seed", range(8))
def test_merging_is_the_papers_search_for_the_cheapest_pair(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.exponential(9, (14, 6))) + np.eye(14, 6)
    weights = counts.sum(axis=1)
    groups = [[word] for word in range(14)]

    def spread(words):  # equation 10
        centre = counts[words].sum(axis=0) / weights[words].sum()
        return weights[words] @ np.square(counts[words] / weights[words, None] - centre).sum(axis=1)

    def merge_cost(pair):
        a, b = pair
        return spread(a + b) - spread(a) - spread(b)

    while len(groups) > 4:
        a, b = min(combinations(groups, 2), key=merge_cost)
        groups = [group for group in groups if group not in (a, b)] + [a + b]
    assert partition(merging.merge(sparse.csr_array(counts), weights, 4, seed)) == set(map(frozenset, groups))


def test_merging_in_batches_finds_planted_classes(monkeypatch):
    monkeypatch.setattr(merging, "_MAX_CLUSTERS", 40)
    truth = np.arange(200) % 5
    counts = np.random.default_rng(0).poisson(1 + 40 * np.eye(5)[truth])
    assert partition(merging.merge(sparse.csr_array(counts), counts.sum(axis=1) * 1.0, 5, 0)) == partition(truth)


@pytest.mark.parametrize("is_tied", [True, False])
def test_exchange_ends_where_no_single_move_helps(is_tied, monkeypatch):
    monkeypatch.setattr("kikitori.lm.classes.exchange._MIN_GAIN_PER_WORD", 1e-12)
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.exponential(2, (25, 25))) + 5 * np.eye(25, dtype=int)

    def sum_n_log_n(values):
        return (values * np.log(values.clip(1))).sum()

    def likelihood(from_class, to_class):
        bigrams = np.eye(9)[from_class].T @ counts @ np.eye(9)[to_class]
        return sum_n_log_n(bigrams) - sum_n_log_n(bigrams.sum(axis=0)) - sum_n_log_n(bigrams.sum(axis=1))

    pairs = sparse.csr_array(counts)
    by_role = [exchange_tied(pairs, 5, 0)] * 2 if is_tied else list(exchange_untied(pairs, 5, 5, 0))
    best = likelihood(*by_role)
    for role, word, new_class in np.ndindex(2, 22, 5):
        moved = by_role[role].copy()
        moved[3 + word] = 3 + new_class
        after_move = [moved, moved] if is_tied else list(by_role)
        after_move[role] = moved
        assert likelihood(*after_move) <= best + 1e-6
    assert all(set(classes.tolist()) == set(range(8)) for classes in by_role)


def test_exchange_finds_planted_classes_that_differ_by_role():
    rng = np.random.default_rng(0)
    planted = [np.concatenate([[0, 1, 2], 3 + rng.integers(4, size=60)]) for _ in range(3)]
    from_class, to_class, back_class = planted

    def draw_pairs(history_class):
        return sparse.csr_array(rng.poisson(rng.exponential(9, (7, 7))[history_class][:, to_class]))

    bigrams = draw_pairs(from_class)
    skip_bigrams = draw_pairs(back_class)
    learned = [*exchange_untied(bigrams, 10, 10, 0), exchange_histories(skip_bigrams, 10, to_class, 0)]
    for classes, truth in zip(learned, planted, strict=True):
        assert all(len(set(truth[list(members)])) == 1 for members in partition(classes))


def test_each_role_groups_words_by_its_own_neighbours(tmp_path):
    """犬 and 猫 come after the same word, 犬 and 馬 before the same, and 犬 and 牛 two places before the same."""
    lines = ["赤い犬が走る", "赤い猫を見る", "白い馬が見る", "白い牛を走る"]
    (tmp_path / "text").write_text("\n".join(lines * 5))
    options = {"kind": "multiclass", "order": 3, "clustering": "merge", "to_classes": 6, "from_classes": 6}
    model = kikitori.train_lm(tmp_path / "text", tmp_path / "lm", **options)
    for role, alike in (("to", "猫"), ("from", "馬"), ("back", "牛")):
        classes = classes_of_words(model, role)
        assert [animal for animal in "猫馬牛" if classes[f"{animal}+名詞"] == classes["犬+名詞"]] == [alike]


@given(st.lists(st.lists(st.integers(3, 6), min_size=1, max_size=12), min_size=1, max_size=25), st.integers(2, 5))
def test_joining_keeps_the_text_and_leaves_no_common_pair(sentences, min_count):
    text = np.array([word for sentence in sentences for word in (1, *sentence, 2)], np.int32)
    joined = JoinedText.from_words(text, 7).join_pairs(min_count, [1] * 7, 1000)
    units = [joined.units[unit] for unit in joined.text]
    assert [word for unit in units for word in unit] == text.tolist()
    assert joined.starts.tolist() == np.cumsum([0, *map(len, units)])[:-1].tolist()
    assert len(set(joined.units)) == len(joined.units)
    assert all(min(unit) >= 3 for unit in joined.units[7:])
    pairs = np.column_stack([joined.text[:-1], joined.text[1:]])
    _, pair_counts = np.unique(pairs[pairs.min(axis=1) >= 3], axis=0, return_counts=True)
    assert pair_counts.max(initial=0) < min_count


def test_a_joined_word_takes_its_classes_and_its_reading_from_its_parts(tmp_path):
    (tmp_path / "text").write_text(TRAIN.read_text() + "3本\n" * 4 + "本を読む\n" * 9)
    model = kikitori.train_lm(tmp_path / "text", tmp_path / "lm", kind="composite", join_count=4)
    to_class = classes_of_words(model, "to")
    from_class = classes_of_words(model, "from")
    joined = [name for name in to_class if "|" in name]
    assert any(name.count("|") > 1 for name in joined)
    for name in joined:
        first_word, *_, last_word = name.split("|")
        assert to_class[name] == to_class[first_word]
        assert from_class[name] == from_class[last_word]
    [entry] = (entry for entry in read_dictionary(model.dictionary_path) if entry.text == "3本")
    assert [word.reading for word, _ in entry.words()] == ["サン", "ボン"]


def test_joined_words_take_only_the_room_that_julius_leaves(tmp_path, monkeypatch):
    free = kikitori.train_lm(TRAIN, tmp_path / "free", kind="composite", join_count=2).metadata["classes"]
    monkeypatch.setattr("kikitori.lm.classes.entries.JULIUS_MAX_VOCABULARY", free["words"] + 10)
    tight = kikitori.train_lm(TRAIN, tmp_path / "tight", kind="composite", join_count=2).metadata["classes"]
    assert 0 < tight["joined"] <= 5 < free["joined"]


def test_a_word_that_was_never_seen_gets_a_class_from_its_part_of_speech(tmp_path):
    (tmp_path / "words").write_text(TRAIN.read_text() + "札幌\n泳ぐ\n")
    model = kikitori.train_lm(TRAIN, tmp_path / "lm", kind="multiclass", vocab_from=tmp_path / "words")
    classes = classes_of_words(model, "from")
    for unseen in ("札幌+名詞", "泳ぐ+動詞"):
        classmates = [name for name, class_id in classes.items() if class_id == classes[unseen] and name != unseen]
        assert any(name.endswith(unseen[-3:]) for name in classmates)
    assert classes["札幌+名詞"] != classes["泳ぐ+動詞"]


def test_a_table_teaches_names_that_the_text_lacks(tmp_path, caplog):
    rows = "停留所の表\n\n単語,クラス\n京都駅,場所\n病院,場所\n札幌,場所\n四条河原町,場所\n,時刻\n☆,場所\n"
    (tmp_path / "classes.csv").write_bytes(rows.encode("cp932"))
    model = kikitori.train_lm(TRAIN, tmp_path / "lm", kind="class", order=3, class_table=tmp_path / "classes.csv")
    assert 'line 8: the class "時刻" is empty' in caplog.text
    assert 'line 9: "☆" cannot be pronounced' in caplog.text
    entries = read_dictionary(model.dictionary_path)
    [token] = {entry.token for entry in entries if entry.text == "病院"}
    assert {entry.text for entry in entries if entry.token == token} == {"京都駅", "病院", "札幌", "四条河原町"}
    scores = []
    for sentence in ("四条河原町までお願いします", "札幌までお願いします"):
        (tmp_path / "text").write_text(sentence)
        scores.append(kikitori.perplexity(model, tmp_path / "text"))
    assert scores[0].oov_words == scores[1].oov_words == 0
    assert scores[0].log10_probability == pytest.approx(scores[1].log10_probability, abs=0.01)


@pytest.mark.parametrize("kind", ["class", "multiclass", "composite"])
@pytest.mark.parametrize("clustering", ["exchange", "merge", "pos"])
def test_four_sentences_and_more_classes_than_words(tmp_path, caplog, kind, clustering):
    (tmp_path / "text").write_text("はい。いいえ。京都まで。大阪まで。")
    options = {"kind": kind, "clustering": clustering, "classes": 5000, "order": 3, "interpolate": 2}
    with caplog.at_level(logging.WARNING):
        model = kikitori.train_lm(tmp_path / "text", tmp_path / "lm", **options)
    assert "no more classes than that" in caplog.text
    assert 1 < kikitori.perplexity(model, tmp_path / "text").perplexity < 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "phrase"}, "no kind of model"),
        ({"classes": 9}, "a word n-gram has no classes"),
        ({"kind": "class", "order": 4}, "Use 2 or 3"),
        ({"kind": "class", "classes": 0}, "at least one class"),
        ({"kind": "class", "to_classes": 5}, "one set of classes"),
        ({"kind": "class", "prune": 1e-6}, "apply to a word n-gram"),
        ({"kind": "class", "class_table": "word\tclass\n駅\ta\n橋\ta\n駅\tb\n"}, 'line 4: .*class "a", on line 2'),
        ({"kind": "class", "class_table": "word\tclass\n駅\t\n"}, "line 2: .* has no class"),
        ({"kind": "class", "class_table": "word\tclass\n"}, "lists no word"),
        ({"kind": "composite", "class_table": "word\tclass\n駅\ta\n"}, "one class"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    if "class_table" in options:
        (tmp_path / "table").write_text(options["class_table"])
        options = options | {"class_table": tmp_path / "table"}
    with pytest.raises(KikitoriError, match=message):
        kikitori.train_lm(TRAIN, tmp_path / "lm", **options)
    assert not (tmp_path / "lm").exists()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("classes.tsv", "\tt3\t", "\tt99999\t", r"classes.tsv, line \d+: a class is not in"),
        ("classes.tsv", "京都+名詞\t", "奈良+名詞\t", "is not in words.arpa"),
        ("classes.tsv", "<s>\t", "</s>\t", "listed twice"),
        ("classes.arpa", "\\end\\", "", "cut off"),
        ("model.toml", "\nweight = 0.", "\nweight = 7.", "not between 0 and 1"),
    ],
)
def test_a_damaged_folder_is_explained(tmp_path, name, old, new, message):
    path = kikitori.train_lm(TRAIN, tmp_path, kind="multiclass", interpolate=2).folder / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(KikitoriError, match=message):
        kikitori.perplexity(tmp_path, TRAIN)


@pytest.fixture(scope="module")
def travel(data, tmp_path_factory):
    """Return a function that trains on a fifth of the travel dialogues, and gives the test perplexity."""
    folder = tmp_path_factory.mktemp("travel")
    for name, step in (("train", 5), ("test", 3)):
        rows = lzma.decompress((data / f"text/travel/{name}.tsv.xz").read_bytes()).decode().splitlines()
        (folder / name).write_text("\n".join(row.split("\t")[-1] for row in rows[1::step]))

    def measure(*, exported=False, **options):
        model = kikitori.train_lm(folder / "train", folder / "lm", **options)
        if exported:
            BiasedLm(model).export(folder / "export")
        return kikitori.perplexity(folder / "export" if exported else model, folder / "test").perplexity

    return measure


def test_on_real_text_the_kinds_rank_as_in_the_paper(travel, monkeypatch):
    monkeypatch.setattr(export, "MAX_NGRAMS_PER_ORDER", 1000)
    by_pos = travel(kind="class", classes=60, clustering="pos")
    assert by_pos > travel(kind="class", classes=60) > travel(kind="multiclass", classes=60)
    assert travel(kind="composite", classes=400) < 0.88 * travel(order=2)
    assert travel(kind="composite", classes=400, interpolate=3) < travel(order=3)


def test_an_export_that_must_leave_n_grams_out_loses_little(travel, monkeypatch):
    monkeypatch.setattr(export, "MAX_NGRAMS_PER_ORDER", 200_000)
    assert 1 < travel(kind="multiclass", order=3, exported=True) / travel(kind="multiclass", order=3) < 1.05
