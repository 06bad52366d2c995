"""Binary and backward n-grams, with the Julius binary as the oracle for their layout."""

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
from kikitori.lm.ngram.backward import restore_sentence_markers, to_forward
from kikitori.lm.ngram.model import START_ID, NgramIndex, NgramModel
from peers import julius_command
from support.paths import DEMO


@pytest.fixture(scope="module")
def files(tmp_path_factory, demo_lm, run, clip):
    """Write both kinds of bingram. The backward model reverses the forward one's n-grams, with SRILM's markers."""
    folder = tmp_path_factory.mktemp("bingram")
    forward = read_arpa(demo_lm / "lm.arpa")
    swap_markers = np.array([0, 2, 1, *range(3, len(forward.vocabulary))])
    tables = [swap_markers[table[:, ::-1]] for table in forward.index.tables()]
    index = NgramIndex.from_tables(tables, len(forward.vocabulary))
    rng = np.random.default_rng(0)
    probabilities = []
    for level, keys in enumerate(index.keys):
        weights = rng.uniform(0.5, 1, len(keys))
        probabilities.append(0.8 * weights / index.sum_by_context(level, weights)[index.contexts(level)])
    probabilities[0][START_ID] = 0
    write_arpa(NgramModel.from_probabilities(forward.vocabulary, index, probabilities), folder / "backward.arpa")
    run("lm", "bingram", demo_lm, "-o", folder / "forward.bingram")
    run("lm", "bingram", folder / "backward.arpa", "--backward", "-o", folder / "backward.bingram")
    soundfile.write(folder / "a.wav", read_audio(clip, rate=16000), 16000, "PCM_16")
    return folder


def decode_with_julius(julius, demo_lm, files, *options):
    command = julius_command(julius, demo_lm)
    del command[command.index("-nlr") : command.index("-nlr") + 2]
    command += [*options, "-n", "5", "-output", "5", "-separatescore"]
    output = subprocess.run(command, input=b"a.wav\n", cwd=files, capture_output=True, timeout=60).stdout.decode()
    return re.findall(r"^(?:sentence|score)\d:.*", output, re.MULTILINE)


def decode_natively(models, demo_lm, files, *options):
    (files / "a.jconf").write_text(" ".join(map(str, [*options, "-v", demo_lm / "words.dic"])))
    hypotheses = Recognizer(am=models, jconf=files / "a.jconf").nbest(files / "a.wav", 3)
    return [(hypothesis.text, round(hypothesis.score, 1)) for hypothesis in hypotheses]


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_julius_and_we_decode_alike_from_a_bingram_and_from_its_arpa(julius, models, demo_lm, files, direction):
    arpa = ("-nlr", demo_lm / "lm.arpa") if direction == "forward" else ("-nrl", files / "backward.arpa")
    theirs = decode_with_julius(julius, demo_lm, files, *arpa)
    ours = decode_natively(models, demo_lm, files, *arpa)
    assert decode_with_julius(julius, demo_lm, files, "-d", f"{direction}.bingram") == theirs
    assert decode_natively(models, demo_lm, files, "-d", f"{direction}.bingram") == ours
    assert theirs[0].partition(":")[2].replace(" ", "") == ours[0][0] == "京都駅へ行くバスはどこから出ますか"


def old_bingram(model, version):
    """Pack a backward trigram as Julius 3 kept it, in EUC-JP, with its bigrams listed by their earlier word."""
    byte_order = "<" if version == 4 else ">"

    def pack(dtype, values):
        return np.asarray(values).astype(byte_order + dtype).tobytes()

    def pack_24_bits(links):
        return pack("u1", links >> 16) + pack("u2", links & 0xFFFF)

    def starts(counts):
        return np.where(counts > 0, counts.cumsum() - counts, -1)

    index = model.index
    size = len(model.vocabulary)
    bigram_rows = np.lexsort((index.contexts(1), index.last_tokens(1)))
    trigram_rows = np.argsort(np.argsort(bigram_rows)[index.contexts(2)], kind="stable")
    unigrams, bigrams, trigrams = model.log_probabilities
    bigram_counts = np.bincount(index.last_tokens(1), minlength=size)
    trigram_counts = np.bincount(index.contexts(2), minlength=len(bigram_rows))[bigram_rows]
    names = "".join(f"{token}\0" for token in model.vocabulary).encode("euc_jp")
    parts = [
        (b"julius_bingram_v%d\nword=2byte(unsigned short) byteorder=LE\n" % version).ljust(512),
        pack("u4", [size, len(bigram_rows), len(trigram_rows)]),
        pack("u4", [len(bigram_rows)]) if version == 4 else b"",
        pack("u4", [len(names)]) + names,
        pack("f4", [unigrams, model.log_backoffs[0], model.log_backoffs[0]]),
        pack("i4", starts(bigram_counts)) + pack("u2", bigram_counts),
        pack("u2", index.contexts(1)[bigram_rows]) + pack("f4", [bigrams[bigram_rows]] * 2),
        pack_24_bits(np.arange(len(bigram_rows))) if version == 4 else b"",
        pack("f4", model.log_backoffs[1][bigram_rows]),
        pack_24_bits(starts(trigram_counts)) if version == 4 else pack("i4", starts(trigram_counts)),
        pack("u2", trigram_counts),
        pack("u2", index.last_tokens(2)[trigram_rows]) + pack("f4", trigrams[trigram_rows]),
    ]
    return b"".join(parts)


@pytest.mark.parametrize("version", [3, 4])
def test_old_bingrams_are_read_as_julius_reads_them(julius, demo_lm, files, version):
    model = restore_sentence_markers(read_arpa(files / "backward.arpa"))
    (files / "old.bingram").write_bytes(old_bingram(model, version))
    (files / "euc.dic").write_bytes((demo_lm / "words.dic").read_text().encode("euc_jp"))
    theirs = decode_with_julius(
        julius, demo_lm, files, "-d", "old.bingram", "-v", "euc.dic", "-charconv", "euc-jp", "utf-8", "-nolog"
    )
    assert theirs[0] == decode_with_julius(julius, demo_lm, files, "-nrl", "backward.arpa")[0]
    read, is_backward = read_bingram(files / "old.bingram")
    assert is_backward
    assert_same(read, model)


def assert_same(actual, expected):
    assert list(actual.vocabulary) == list(expected.vocabulary)
    for name in ("log_probabilities", "log_backoffs"):
        actual_values, expected_values = (np.concatenate([[], *getattr(model, name)]) for model in (actual, expected))
        assert actual_values == pytest.approx(expected_values)
    assert np.array_equal(np.concatenate(actual.index.keys), np.concatenate(expected.index.keys))


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_a_bingram_holds_the_whole_model(tmp_path, order):
    model = train_lm(DEMO / "train.txt", tmp_path, order=order).read_ngram()
    write_bingram(model, tmp_path / "a.bingram")
    assert_same(read_bingram(tmp_path / "a.bingram")[0], model)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_model_turned_round_gives_kenlms_probability_of_the_reversed_sentence(tmp_path, order, kenlm):
    lm = train_lm(DEMO / "train.txt", tmp_path, order=order, prune=1e-4)
    converted = to_forward(restore_sentence_markers(lm.read_ngram()))
    ours = converted.to_native()
    theirs = kenlm.Model(str(lm.arpa_path))
    ids = {token: number for number, token in enumerate(converted.vocabulary)}
    tokens = sorted({entry.token for entry in read_dictionary(lm.dictionary_path)} - {"<s>", "</s>"})
    rng = random.Random(0)
    for _ in range(200):
        sentence = []
        for _ in range(rng.randrange(8)):  # mostly likely words, so that long n-grams occur
            candidates = rng.sample(tokens, 30)
            sentence.append(max(candidates, key=lambda token: theirs.score(" ".join([*sentence, token]), eos=False)))
        state = ours.start()
        total = 0
        for token in [*reversed(sentence), "</s>"]:
            step, state = ours.score(state, ids[token])
            total += step
        assert total == pytest.approx(theirs.score(" ".join(sentence)), abs=1e-3)


def test_a_damaged_bingram_is_explained_or_sound(files, tmp_path):
    intact = (files / "forward.bingram").read_bytes()
    rng = random.Random(0)
    refused = 0
    for trial in range(300):
        offset = rng.randrange(512, 560 if trial % 3 else len(intact) - 8)
        damaged = intact[:offset]
        if trial % 5:  # the others are cut off
            damaged += struct.pack("<I", rng.getrandbits(rng.choice([4, 32]))) + intact[offset + 4 :]
        (tmp_path / "a.bingram").write_bytes(damaged)
        try:
            assert np.isfinite(read_bingram(tmp_path / "a.bingram")[0].to_arrays()["log_probabilities"]).all()
        except KikitoriError:
            refused += 1
    assert refused > 100
