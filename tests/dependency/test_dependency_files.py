import json
import lzma
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from kikitori import DependencyParser, KikitoriError
from kikitori.dependency.conllu import read_conllu
from kikitori.dependency.drawing import to_outline, to_svg
from kikitori.dependency.evaluation import attachment_scores, tally
from kikitori.dependency.folder import BUNDLED, load_links
from kikitori.dependency.phrases import general_forest
from kikitori.dependency.tree import DependencyTree, Node
from kikitori.errors import raise_error
from kikitori.experiment.run import open_experiment
from kikitori.training.dependency.train import train_links
from support.experiments import write
from support.paths import FIXTURES

ROWS = [
    "1 猫 猫 NOUN 名詞-普通名詞-一般 Animacy=Anim 5 nsubj _ _",
    "2 が が ADP 助詞-格助詞 _ 1 case _ _",
    "3 魚 魚 NOUN 名詞-普通名詞-一般 _ 5 obj _ _",
    "4 を を ADP 助詞-格助詞 _ 3 case _ _",
    "5 食べる 食べる VERB 動詞-一般-下一段-バ行 _ 0 root _ _",
]
CAT = "# sent_id = cat\n" + "".join(row.replace(" ", "\t") + "\n" for row in ROWS) + "\n"


def sentences(path):
    return [sentence.tree.words for sentence in read_conllu(path, with_links=True, on_error=raise_error)]


def test_conllu_keeps_its_words_and_tags_and_its_heads_and_misc_are_never_read(tmp_path, run, module):
    rows = [[*row.split()[:6], "?", "x", "9:x", "BunsetuBILabel=B|Phrase=1"] for row in ROWS]
    spoilt = "# sent_id = cat\r\n1-2\t猫が" + "\t_" * 8 + "\r\n" + "".join("\t".join(row) + "\r\n" for row in rows)
    (tmp_path / "spoilt").write_bytes(spoilt.encode("cp932"))
    result = run("dependency", "parse", write(tmp_path, CAT, "cat.conllu"), tmp_path / "spoilt")
    first, second = result.stdout.split("\n\n")[:2]
    assert first == second
    assert [line.split("\t")[:8] for line in first.split("\n")[1:]] == [row.split()[:8] for row in ROWS]
    assert module("conllu").parse(first)[0].metadata == {"sent_id": "cat"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\tcase\t_\t_\n3", "\tcase\n3", "line 3: the line has 8 column"),
        ("3\t魚", "7\t魚", 'line 4: word 3 should come here, not "7"'),
        ("3\t魚", "3\t", "line 4: the word is empty"),
        ("5\tobj", "9\tobj", 'line 4: the head "9" is no word'),
        ("5\tobj", "_\tobj", 'line 4: the head "_" is no word'),
        ("5\tobj", "4\tobj", "line 2: the links of this sentence are not one tree"),
        ("5\tobj", "0\tobj", "line 2: the links of this sentence are not one tree"),
    ],
)
def test_malformed_conllu_is_named_by_its_line(tmp_path, old, new, message):
    with pytest.raises(KikitoriError, match=f"bad.conllu, {message}"):
        sentences(write(tmp_path, CAT.replace(old, new), "bad.conllu"))


def test_a_bad_sentence_or_file_does_not_stop_the_rest(tmp_path, run):
    inputs = [write(tmp_path, CAT.replace("\t", " ") + CAT, "a.conllu"), tmp_path / "lost.txt"]
    inputs += [write(tmp_path, "猫が" * 800 + "\n雨だ。傘は▼ある？\n", "b.txt"), "1,200円です", ""]
    result = run("dependency", "parse", *inputs, "--format", "json", status=1)
    messages = [
        "a.conllu, line 2: the line has 1 column",
        "lost.txt: there is no",
        "b.txt, line 1: the sentence has 1,600",
    ]
    assert all(message in result.stderr for message in messages)
    records = json.loads(result.stdout)
    assert [record["text"] for record in records] == ["猫が魚を食べる", "雨だ。", "傘はある？", "1,200円です"]
    assert [(word["text"], word["upos"], word["head"]) for word in records[-1]["words"]][:2] == [
        ("1,200", "NUM", 2),
        ("円", "NOUN", 0),
    ]


def test_empty_text_is_a_warning(run):
    result = run("dependency", "parse", " ▼ ", "--format", "json")
    assert (result.stdout, result.stderr) == ("[]\n", "warning: There is no sentence to parse.\n")


def test_standard_input_is_parsed_without_torch():
    code = "import sys; sys.modules['torch'] = None; from kikitori.cli import main; main()"
    command = [sys.executable, "-c", code, "dependency", "parse", "-", "--format", "tree"]
    result = subprocess.run(command, input="食べた▼魚を\n", text=True, capture_output=True)
    assert result.stdout == "食べ (1, root)\n├─ た (2, aux)\n└─ 魚 (3, obj)\n   └─ を (4, case)\n\n"


def test_a_picture_has_every_word_as_text():
    tree = DependencyTree((Node("<b>&\x01", head=2, label="<i>"), Node("猫", label="root")))
    picture = ElementTree.fromstring(to_svg([tree, tree]))
    texts = [element.text for element in picture.findall(".//{*}text") if element.text]
    assert texts == ["<i>", "<b>&", "root", "猫"] * 2
    assert len(picture.findall(".//{*}path")) == 4


def test_a_deep_tree_is_drawn_within_bounds():
    chain = DependencyTree(tuple(Node("あ", head=number) for number in range(1500)))
    assert max(map(len, to_outline(chain).splitlines())) < 140


def test_heads_and_labels_are_scored(tmp_path, run):
    reference = write(tmp_path, CAT, "right.conllu")
    parsed = write(tmp_path, CAT.replace("5\tnsubj", "3\tnsubj").replace("\tobj", "\tobl"), "found.conllu")
    result = json.loads(run("dependency", "evaluate", reference, parsed, "--json").stdout)
    assert (result["uas"], result["las"], result["words"]) == (0.8, 0.6, 5)
    other = write(tmp_path, CAT.replace("猫", "犬"), "other.conllu")
    assert (
        "other.conllu, line 1: this sentence is not" in run("dependency", "evaluate", reference, other, status=1).stderr
    )


def test_links_inside_and_between_partial_trees_are_told_apart(tmp_path):
    [reference] = sentences(write(tmp_path, CAT, "cat.conllu"))
    parsed = [Node("", head=head, phrase=phrase) for head, phrase in zip([3, 1, 5, 3, 0], [1, 1, 2, 2, 3], strict=True)]
    result = attachment_scores([tally(reference, parsed)])
    assert (result["uas_inside"], result["uas_between"], result["mean_phrase_length"]) == (1, 2 / 3, 5 / 3)


def test_counts_learn_what_their_treebank_says(tmp_path, run):
    odd = write(tmp_path, CAT.replace("5\tnsubj", "3\tnmod") * 30, "odd.conllu")
    run("dependency", "train", odd, "--kind", "counts", "-o", tmp_path / "model")
    [tree] = DependencyParser(tmp_path / "model", search="greedy").parse("犬が肉を食べる")
    assert [(word.head, word.label) for word in tree.words] == [
        (3, "nmod"),
        (1, "case"),
        (5, "obj"),
        (3, "case"),
        (0, "root"),
    ]


def test_the_network_learns_and_numpy_scores_as_torch_does(tmp_path, module):
    torch = module("torch")
    fitting = module("kikitori.training.dependency.network")
    treebank = write(tmp_path, CAT.replace("5\tnsubj", "3\tnmod") * 20, "odd.conllu")
    train_links([treebank], tmp_path / "model", kind="network", on_error=raise_error, epochs=25, seed=0)
    [tree] = DependencyParser(tmp_path / "model").parse("猫が魚を食べる")
    assert (tree.words[0].head, tree.words[0].label) == (3, "nmod")

    ours = load_links()
    words = sentences(treebank)[0]
    theirs = fitting._Network(ours._vocabulary).eval()
    theirs.load_state_dict({name: torch.from_numpy(array) for name, array in ours._weights.items()})
    expected = theirs.link_scores(theirs.states(torch.from_numpy(ours._vocabulary.encode(words))[None]))[0]
    scores = ours.links([general_forest(words)])[0].scores
    expected = expected.detach().numpy()
    assert scores == pytest.approx(expected, abs=float(np.abs(expected).max()) / 100)  # inputs are multiplied in 8 bits
    assert (scores.argmax(axis=1) == expected.argmax(axis=1)).all()


@pytest.mark.parametrize("kind", ["counts", "network"])
def test_a_model_stored_in_format_1_means_what_it_meant(kind):
    [tree] = DependencyParser(FIXTURES / f"dependency-format-1-{kind}").parse("猫が魚を食べる")
    assert [(word.head, word.label) for word in tree.words][::2] == [(3, "nmod"), (5, "obj"), (0, "root")]


def test_a_model_whose_weights_are_not_numbers_is_refused(tmp_path):
    folder = shutil.copytree(BUNDLED, tmp_path / "model")
    weights = dict(np.load(folder / "network.npz"))
    weights["head.bias"][0] = np.nan
    np.savez(folder / "network.npz", **weights)
    with pytest.raises(KikitoriError, match="is damaged"):
        DependencyParser(folder)


def test_a_wrong_or_damaged_model_is_explained(tmp_path, demo_lm):
    damaged = shutil.copytree(BUNDLED, tmp_path / "damaged")
    (damaged / "network.npz").write_bytes((damaged / "network.npz").read_bytes()[:-999])
    for folder, message in ((tmp_path, "no dependency model"), (demo_lm, "something other"), (damaged, "is damaged")):
        with pytest.raises(KikitoriError, match=message):
            DependencyParser(folder)
    with pytest.raises(KikitoriError, match="would be lost"):
        train_links([], demo_lm, kind="counts", on_error=raise_error, epochs=1, seed=0)


def test_an_experiment_compares_parsers_on_a_real_treebank(data, tmp_path):
    for name, count in (("train", 300), ("dev", 40)):
        blocks = lzma.decompress((data / f"treebank/{name}.conllu.xz").read_bytes()).decode().split("\n\n")
        write(tmp_path, "\n\n".join(blocks[:count]), f"{name}.conllu")
    config = write(
        tmp_path,
        """[treebank]\ntest = "dev.conllu"\ncondition = ["clean", "inverted"]
        [[parser]]\nmodel = "next-phrase"\n[[parser]]\ntrain = "train.conllu"\nkind = "counts"\n[[parser]]\nname = "<b>"
        """,
    )
    results = open_experiment(config, tmp_path / "cache").run(tmp_path / "out")
    baseline, counts, network, inverted_baseline, *_ = (system["uas"] for system in results["systems"])
    assert inverted_baseline < baseline < counts < network
    assert results["systems"][2]["p_value"] < 0.01
    assert "&lt;b&gt;, exact" in (tmp_path / "out/report.html").read_text()
    assert list(open_experiment(config, tmp_path / "cache").preview())[1] == "Every stage is in the cache."
    with pytest.raises(KikitoriError, match=r'line 3: there is no key "conditions".*\nDid you mean "condition"'):
        open_experiment(write(tmp_path, config.read_text().replace("condition", "conditions")), tmp_path / "cache")
