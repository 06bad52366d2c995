import json
from itertools import product
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kikitori import DependencyParser, Hypothesis, Node, Recognizer, Word
from kikitori.dependency import phrases
from kikitori.dependency.conllu import read_conllu, to_conllu
from kikitori.dependency.disfluency import CONDITIONS, augment
from kikitori.dependency.evaluation import attachment_scores, tally
from kikitori.dependency.merging import SEARCHES, exact, greedy, merge
from kikitori.dependency.parser import forest_of_words, merge_forests
from kikitori.dependency.tagging import words_of
from kikitori.errors import raise_error
from kikitori.grammar.folder import load_grammar, save_grammar
from kikitori.text.manifest import read_manifest
from support.grammars import model_of, taught, written


@pytest.fixture(scope="module")
def parser():
    return DependencyParser()


@pytest.fixture(scope="module")
def dev(data):
    sentences = read_conllu(data / "treebank/dev.conllu.xz", with_links=True, on_error=raise_error)
    return [sentence.tree.words for sentence in sentences]


def is_one_tree(heads):
    reached = [0]
    for parent in reached:
        reached += [number for number, head in enumerate(heads, 1) if head == parent]
    return list(heads).count(0) == 1 and len(reached) == len(heads) + 1


def links(words):
    return sorted((word.text, words[word.head - 1].text if word.head else "") for word in words)


@given(st.integers(1, 5), st.integers(0, 10**6), st.booleans())
def test_the_exact_search_finds_the_best_of_all_trees(size, seed, has_ties):
    scores = np.random.default_rng(seed).normal(0, 2, (size, size + 1))
    scores = scores.round() if has_ties else scores
    scores[range(size), range(1, size + 1)] = -1e9
    best = max(
        scores[range(size), heads].sum() for heads in product(range(size + 1), repeat=size) if is_one_tree(heads)
    )
    exact_heads = exact(scores)
    greedy_heads = greedy(scores)
    assert is_one_tree(exact_heads.tolist())
    assert is_one_tree(greedy_heads.tolist())
    assert scores[range(size), exact_heads].sum() == pytest.approx(best)


def test_the_greedy_search_cannot_take_back_its_first_link():
    scores = np.array([[0.0, -1e9, 1], [0, 5, -1e9]])
    assert (greedy(scores).tolist(), exact(scores).tolist()) == ([2, 0], [0, 1])


@given(st.lists(st.booleans(), max_size=30), st.integers(0, 10**6), st.sampled_from(list(SEARCHES)), st.booleans())
def test_any_scores_give_one_tree_that_keeps_the_partial_ones(joins, seed, search, is_broken):
    inner = [0, *(number if joined else 0 for number, joined in enumerate(joins, 1))]
    rng = np.random.default_rng(seed)
    scores = rng.choice(
        [np.nan, np.inf, -np.inf, 0] if is_broken else rng.normal(0, 9, 50), (len(inner), len(inner) + 1)
    )
    heads, score = merge(phrases.forest_of([Node("あ")] * len(inner), inner), scores, SEARCHES[search])
    assert is_one_tree(heads)
    assert all(head == inner_head for head, inner_head in zip(heads, inner, strict=True) if inner_head)
    assert -np.inf < score <= 1e-9


def test_a_top_may_link_to_any_word_of_another_tree_and_links_may_cross():
    scores = np.zeros((5, 6))
    scores[[0, 1, 4], [3, 5, 0]] = 9
    assert merge(phrases.forest_of([Node("あ")] * 5, [0, 0, 5, 5, 0]), scores, exact).heads == [3, 5, 5, 5, 0]


@given(
    st.lists(
        st.sampled_from("私 は が を 京都 駅 行く た です えー 、 。 「 」 ▼ 3.5 ABC 😀 \t \0 _ # 　".split(" "))
        | st.text(max_size=3),
        max_size=25,
    )
)
def test_any_text_gives_whole_trees_that_the_conllu_library_reads(parser, module, parts):
    for tree in parser.parse("".join(parts)):
        assert is_one_tree([word.head for word in tree.words])
        assert [word.label == "root" for word in tree.words] == [not word.head for word in tree.words]
        [read] = module("conllu").parse(to_conllu(tree, 1))
        assert [(token["form"], token["head"]) for token in read] == [(word.text, word.head) for word in tree.words]
        assert read.to_tree().token["deprel"] == "root"


def test_the_papers_sentence_has_the_same_links_when_inverted(parser):
    [plain], [inverted] = map(
        parser.parse, ["具体的に▼これはどういう内容の▼ものなんですか", "これはどういう内容の▼ものなんですか▼具体的に"]
    )
    assert links(plain.words) == links(inverted.words)
    assert {("もの", ""), ("内容", "もの"), ("これ", "もの"), ("の", "内容")} <= set(links(plain.words))


def test_the_general_grammar_makes_phrases_that_end_at_pauses():
    def forest(text):
        return phrases.general_forest(words_of(text)).heads

    assert forest("京都駅について調べています") == [2, 0, 2, 3, 3, 0, 6, 7, 6]
    assert forest("京都▼駅に") == [0, 0, 2]


@pytest.mark.parametrize("text", ["はい", "えーと、あのー", "😀😀👨‍🎨", "駅" * 1000, "猫が" * 500, "行って" * 500])
def test_odd_text_gives_a_tree(parser, text):
    [tree] = parser.parse(text)
    assert is_one_tree([word.head for word in tree.words])
    assert tree.text == text.replace("\u200d", "")


def test_nine_heads_in_ten_are_right_and_inversion_costs_little(parser, dev):
    def evaluate(sentences):
        unlinked = [[Node(word.text, word.lemma, word.upos, word.xpos) for word in words] for words in sentences]
        trees = merge_forests(parser, list(map(forest_of_words, unlinked)))
        return attachment_scores([tally(words, tree.words) for words, tree in zip(sentences, trees, strict=True)])

    rng = Random(0)
    inverted = [CONDITIONS["inverted"](words, rng) for words in dev]
    pairs = [(words, moved) for words, moved in zip(dev, inverted, strict=True) if moved != words]
    clean = evaluate(dev)
    before, after = map(evaluate, zip(*pairs, strict=True))
    assert len(pairs) > 400
    assert clean["uas"] >= 0.9
    assert after["uas"] >= before["uas"] - 0.03
    assert clean["mean_phrase_length"] > 1.8


def test_disfluent_copies_keep_their_links(dev):
    rng = Random(1)
    for words in dev[:150]:
        before = links(words)
        assert links(CONDITIONS["inverted"](words, rng)) == before
        assert set(links(CONDITIONS["fillers"](words, rng))) > set(before)
        assert set(links(CONDITIONS["no-particles"](words, rng))) <= set(before)
        assert is_one_tree([word.head for word in augment(words, rng)])


def test_a_sentence_is_parsed_alike_alone_and_among_others(parser):
    texts = ["行く", "京都駅から清水寺へ行くバスはどこから出ますか", "雨が降った"]
    together = parser.parse("\n".join(texts))
    alone = [parser.parse(text)[0] for text in texts]
    assert [tree.words for tree in together] == [tree.words for tree in alone]
    assert [tree.score for tree in together] == pytest.approx([tree.score for tree in alone], abs=1e-3)


def timed_words(*texts, pauses=()):
    """Return a word for each half second, with two seconds before those at the `pauses`."""
    starts = np.cumsum([0.5 + 2 * (index in pauses) for index in range(len(texts))]).tolist()
    return tuple(Word(text, "ア", start, 0.5, 1.0) for text, start in zip(texts, starts, strict=True))


def test_a_long_pause_begins_another_tree(parser):
    trees = parser.parse(Hypothesis(timed_words("雨", "です", "傘", "を", "ください", pauses=[2])))
    assert [(tree.text, tree.words[0].start) for tree in trees] == [("雨です", 0.5), ("傘をください", 3.5)]
    assert parser.parse(Hypothesis()) == []


def test_reranking_prefers_what_parses_well(parser):
    odd, plain = timed_words(*"を 読む が に 本 彼 は".split()), timed_words(*"彼 が 本 を 読む".split())
    hypotheses = [Hypothesis(odd, 0.001), Hypothesis(plain)]
    assert [parser.rerank(hypotheses, weight)[0].words for weight in (0, 1)] == [odd, plain]


def test_a_users_grammar_gives_its_trees_with_no_second_parse(parser, tmp_path, clip, models, monkeypatch):
    # The heads are wrong on purpose: nothing but this grammar could have made these links.
    rules = "public <s> = <bus> は {head} どこから 出ますか;\n<bus> = 京都駅 {head} へ 行く バス;"
    hypothesis = Recognizer(am=models, lm=written(tmp_path, rules)).transcribe(clip)
    phrases._parse_run.cache_clear()
    monkeypatch.setattr("kikitori.grammar.parsing.chart.Chart.__init__", lambda *_: pytest.fail("it parsed again"))
    [tree] = parser.parse(hypothesis)
    assert [word.head for word in tree.words] == [5, 1, 1, 1, 0, 5, 5]
    assert [(word.start, word.end) for word in tree.words] == [(word.start, word.end) for word in hypothesis.words]
    with pytest.raises(pytest.fail.Exception, match="parsed again"):
        parser.parse(hypothesis.text)


def test_a_rule_that_names_no_head_gets_the_usual_one(parser, tmp_path):
    model = model_of(tmp_path)
    texts = ["りんご", "を", "ください", "3", "個"]
    parse = model.parser.trees(model.parser.words_of("".join(texts)))
    [tree] = parser.parse(Hypothesis(timed_words(*texts), parse=parse))
    assert [word.phrase for word in tree.words] == [1, 1, 1, 2, 2]
    assert {("りんご", "ください"), ("3", "個"), ("ください", "")} <= set(links(tree.words))


def test_the_pieces_of_a_number_are_one_word_of_the_tree(parser, tmp_path):
    model = model_of(tmp_path, "public <s> = <tens> <rest> {head}; <tens> = 20 | 30; <rest> = 5 番 {head} です;")
    parse = model.parser.trees(model.parser.words_of("25番です"))
    [tree] = parser.parse(Hypothesis(timed_words("25", "番", "です"), parse=parse))
    assert [word.head for word in tree.words] == [2, 0, 2]


def test_heads_outlast_learning(tmp_path):
    model = model_of(tmp_path, "public <s> = <a> {head} です | [とても] (赤い | 青い) {head} <a>; <a> = 桃;")
    save_grammar(taught(model, "桃です"), tmp_path / "learned")
    parser = load_grammar(tmp_path / "learned").model.parser
    marks = [
        [child.is_head for child in parser.trees(parser.words_of(text))[0].children] for text in ("桃です", "青い桃")
    ]
    assert marks == [[True, False], [True, False]]


def test_human_speech_gives_a_tree_whose_words_carry_their_times(data, run):
    clip = read_manifest(data / "speech/dev-jsut/manifest.tsv")[0]
    [record] = json.loads(run("transcribe", clip.audio, "--parse", "--parse-weight", 0.1, "--nbest", 2).stdout)
    [tree] = record["dependencies"]
    spoken = [word for word in record["words"] if word["reading"]]
    keys = ("text", "start", "end")
    assert [[word[key] for key in keys] for word in tree["words"]] == [[word[key] for key in keys] for word in spoken]
    assert is_one_tree([word["head"] for word in tree["words"]])
    water, particle = tree["words"][:2]
    assert (water["text"], water["label"], particle["head"], particle["label"]) == ("水", "obj", 1, "case")
    assert all(hypothesis["dependencies"] for hypothesis in record["nbest"])
