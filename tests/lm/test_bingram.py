"""Binary and backward n-grams, with the Julius binary as the judge of their layout."""

import random
import re
import struct
import subprocess

import numpy as np
import pytest
import soundfile

from kikitori import KikitoriError, Recognizer, train_lm
from kikitori.audio.io import read_audio
from kikitori.lm.formats.arpa import read_arpa, write_arpa
from kikitori.lm.formats.bingram import read_bingram, write_bingram
from kikitori.lm.lexicon.dictionary import read_dictionary
from kikitori.lm.ngram.backward import turned_forward, with_true_ends
from kikitori.lm.ngram.model import NgramIndex, NgramModel
from peers import julius_command
from support.paths import DEMO


@pytest.fixture(scope="module")
def files(tmp_path_factory, demo_lm, run, clip):
    """The backward model has the forward one's n-grams turned round, with SRILM's names for the two ends."""
    folder, forward = tmp_path_factory.mktemp("bingram"), read_arpa(demo_lm / "lm.arpa")
    swap = np.array([0, 2, 1, *range(3, len(forward.vocabulary))])
    tables = [swap[forward.index.tokens(level, slice(None))[:, ::-1]] for level in range(3)]
    index, rng = NgramIndex.holding(tables, len(swap)), np.random.default_rng(0)
    shares = [rng.uniform(0.5, 1, len(keys)) for keys in index.keys]
    shares = [0.8 * own / index.sum_by_context(n, own)[index.contexts(n)] for n, own in enumerate(shares)]
    shares[0][1] = 0
    write_arpa(NgramModel.from_probabilities(forward.vocabulary, index, shares), folder / "backward.arpa")
    run("lm", "bingram", demo_lm, "-o", folder / "forward.bingram")
    run("lm", "bingram", folder / "backward.arpa", "--backward", "-o", folder / "backward.bingram")
    soundfile.write(folder / "a.wav", read_audio(clip, rate=16000), 16000, "PCM_16")
    return folder


def by_julius(julius, demo_lm, files, *options):
    command = julius_command(julius, demo_lm)
    del command[command.index("-nlr") : command.index("-nlr") + 2]
    command += [*options, "-n", "5", "-output", "5", "-separatescore"]
    output = subprocess.run(command, input=b"a.wav\n", cwd=files, capture_output=True, timeout=60).stdout.decode()
    return re.findall(r"^(?:sentence|score)\d:.*", output, re.MULTILINE)


def by_us(models, demo_lm, files, *options):
    (files / "a.jconf").write_text(" ".join(map(str, [*options, "-v", demo_lm / "words.dic"])))
    found = Recognizer(am=models, jconf=files / "a.jconf").nbest(files / "a.wav", 3)
    return [(own.text, round(own.score, 1)) for own in found]


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_julius_and_we_decode_alike_from_a_bingram_and_from_its_arpa(julius, models, demo_lm, files, direction):
    arpa = ("-nlr", demo_lm / "lm.arpa") if direction == "forward" else ("-nrl", files / "backward.arpa")
    theirs, ours = by_julius(julius, demo_lm, files, *arpa), by_us(models, demo_lm, files, *arpa)
    assert by_julius(julius, demo_lm, files, "-d", f"{direction}.bingram") == theirs
    assert by_us(models, demo_lm, files, "-d", f"{direction}.bingram") == ours
    assert theirs[0].partition(":")[2].replace(" ", "") == ours[0][0] == "京都駅へ行くバスはどこから出ますか"


def old_bingram(model, version):
    """A backward trigram as Julius 3 kept it, with its bigrams listed by their earlier word. In EUC-JP."""
    end, size, index = "<" if version == 4 else ">", len(model.vocabulary), model.index
    pack = lambda kind, values: np.asarray(values).astype(end + kind).tobytes()  # noqa: E731
    rows = np.lexsort((index.contexts(1), index.last_tokens(1)))
    thirds = np.argsort(np.argsort(rows)[index.contexts(2)], kind="stable")
    ones, twos, threes = model.log_probabilities
    pairs, triples = (
        np.bincount(index.last_tokens(1), minlength=size),
        np.bincount(index.contexts(2), minlength=len(rows))[rows],
    )
    firsts = [np.where(own > 0, own.cumsum() - own, -1) for own in (pairs, triples)]
    split = lambda places: pack("u1", places >> 16) + pack("u2", places & 0xFFFF)  # noqa: E731
    names = "".join(f"{token}\0" for token in model.vocabulary).encode("euc_jp")
    parts = [
        (b"julius_bingram_v%d\nword=2byte(unsigned short) byteorder=LE\n" % version).ljust(512),
        pack("u4", [size, len(rows), len(thirds), *[len(rows)] * (version == 4), len(names)]) + names,
        pack("f4", [ones, model.log_backoffs[0], model.log_backoffs[0]]) + pack("i4", firsts[0]) + pack("u2", pairs),
        pack("u2", index.contexts(1)[rows])
        + pack("f4", [twos[rows]] * 2)
        + split(np.arange(len(rows))) * (version == 4),
        pack("f4", model.log_backoffs[1][rows]) + (split(firsts[1]) if version == 4 else pack("i4", firsts[1])),
        pack("u2", triples) + pack("u2", index.last_tokens(2)[thirds]) + pack("f4", threes[thirds]),
    ]
    return b"".join(parts)


@pytest.mark.parametrize("version", [3, 4])
def test_old_bingrams_are_read_as_julius_reads_them(julius, demo_lm, files, version):
    model = with_true_ends(read_arpa(files / "backward.arpa"))
    (files / "old.bingram").write_bytes(old_bingram(model, version))
    (files / "euc.dic").write_bytes((demo_lm / "words.dic").read_text().encode("euc_jp"))
    theirs = by_julius(
        julius, demo_lm, files, "-d", "old.bingram", "-v", "euc.dic", "-charconv", "euc-jp", "utf-8", "-nolog"
    )
    assert theirs[0] == by_julius(julius, demo_lm, files, "-nrl", "backward.arpa")[0]
    read, is_backward = read_bingram(files / "old.bingram")
    assert is_backward
    assert_same(read, model)


def assert_same(one, other):
    assert list(one.vocabulary) == list(other.vocabulary)
    for name in ("log_probabilities", "log_backoffs"):
        assert np.concatenate([[], *getattr(one, name)]) == pytest.approx(np.concatenate([[], *getattr(other, name)]))
    assert np.array_equal(np.concatenate(one.index.keys), np.concatenate(other.index.keys))


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_a_bingram_holds_the_whole_model(tmp_path, order):
    model = train_lm(DEMO / "train.txt", tmp_path, order=order).read_ngram()
    write_bingram(model, tmp_path / "a.bingram")
    assert_same(read_bingram(tmp_path / "a.bingram")[0], model)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_model_turned_round_gives_kenlms_probability_of_the_reversed_sentence(tmp_path, order, kenlm):
    lm = train_lm(DEMO / "train.txt", tmp_path, order=order, prune=1e-4)
    turned, theirs = turned_forward(with_true_ends(lm.read_ngram())), kenlm.Model(str(lm.arpa_path))
    ours, ids, rng = turned.to_native(), {own: n for n, own in enumerate(turned.vocabulary)}, random.Random(0)
    tokens = sorted({own.token for own in read_dictionary(lm.dictionary_path)} - {"<s>", "</s>"})
    for _ in range(200):
        sentence = []
        for _ in range(rng.randrange(8)):  # mostly likely words, so that long n-grams occur
            sentence.append(
                max(rng.sample(tokens, 30), key=lambda own: theirs.score(" ".join([*sentence, own]), eos=False))
            )
        state, total = ours.start(), 0
        for token in [*reversed(sentence), "</s>"]:
            step, state = ours.score(state, ids[token])
            total += step
        assert total == pytest.approx(theirs.score(" ".join(sentence)), abs=1e-3)


def test_a_damaged_bingram_is_explained_or_sound(files, tmp_path):
    whole, rng, refused = (files / "forward.bingram").read_bytes(), random.Random(0), 0
    for number in range(300):
        place = rng.randrange(512, 560 if number % 3 else len(whole) - 8)
        rest = struct.pack("<I", rng.getrandbits(rng.choice([4, 32]))) + whole[place + 4 :] if number % 5 else b""
        (tmp_path / "a.bingram").write_bytes(whole[:place] + rest)
        try:
            assert np.isfinite(read_bingram(tmp_path / "a.bingram")[0].to_arrays()["log_probabilities"]).all()
        except KikitoriError:
            refused += 1
    assert refused > 100
