"""Measure the dependency parser: its speed, its accuracy without given tags and beside GiNZA, and N-best rescoring."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from random import Random

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import split
from kikitori import DependencyParser, Recognizer
from kikitori.dependency.conllu import read_conllu
from kikitori.dependency.disfluency import CONDITIONS, FILLER, Words
from kikitori.dependency.evaluation import attachment_scores, tally
from kikitori.dependency.parser import forest_of_words, merge_forests, merge_scores
from kikitori.dependency.tree import Node
from kikitori.errors import raise_error
from kikitori.scoring import significance
from kikitori.scoring.accuracy import Score, ScoredText, ScoredUtterance
from kikitori.storage.files import write_text
from kikitori.text.manifest import read_manifest
from kikitori.types import Floats
from measure import measure

_PARSE_WEIGHTS = (0, 0.1, 0.3, 1, 3)
_NBEST = 10
_ROUNDS = 5


def report_speed(treebank: Path, sentences: Sequence[Words], work: Path) -> None:
    """Time the `dependency parse` command on a treebank and on its raw text."""
    lines = ("".join(word.text for word in sentence) + "\n" for sentence in sentences)
    write_text(work / "text.txt", "".join(lines))
    for name, path in (("CoNLL-U", treebank), ("raw text", work / "text.txt")):
        command = [sys.executable, "-m", "kikitori", "dependency", "parse", path]
        seconds = np.median([measure(command).seconds for _ in range(_ROUNDS)])
        print(f"{name}: {len(sentences) / seconds:.0f} sentences a second, with the start of the command")


def report_untagged(sentences: Sequence[Words]) -> None:
    """Score the parser when the treebank's UPOS tags, or all of its tags, are hidden."""
    parser = DependencyParser()
    maskings = {"no UPOS": lambda word: replace(word, upos=""), "no tags": lambda word: Node(word.text)}
    for name, mask in maskings.items():
        trees = merge_forests(parser, [forest_of_words(list(map(mask, sentence))) for sentence in sentences])
        pairs = [(sentence, tree.words) for sentence, tree in zip(sentences, trees, strict=True)]
        scores = attachment_scores([tally(reference, parsed) for reference, parsed in pairs])
        upos_accuracy = np.mean(
            [
                gold.upos == word.upos
                for reference, parsed in pairs
                for gold, word in zip(reference, parsed, strict=True)
            ]
        )
        print(f"{name}: UAS {scores['uas']:.1%}, LAS {scores['las']:.1%}, UPOS {upos_accuracy:.1%}")


def report_beside_ginza(python: str, originals: Sequence[Words]) -> None:
    """Compare our UAS with GiNZA's in each condition. `python` is that of GiNZA's environment.

    Neither is given tags. Both are scored only on the sentences that GiNZA splits into the treebank's words.
    """
    parser = DependencyParser()
    peer_command = [python, str(Path(__file__).with_name("ginza_peer.py"))]
    for condition, alter in CONDITIONS.items():
        rng = Random(0)
        sentences = [alter(sentence, rng) for sentence in originals]
        request = json.dumps([[word.text for word in sentence] for sentence in sentences])
        process = subprocess.run(peer_command, input=request, text=True, stdout=subprocess.PIPE, check=True)
        answer = json.loads(process.stdout)
        forests = [forest_of_words([Node(word.text) for word in sentence]) for sentence in sentences]
        trees = merge_forests(parser, forests)
        is_right = [
            (gold.head == our_word.head, gold.head == peer_head)
            for sentence, tree, peer_heads in zip(sentences, trees, answer["sentences"], strict=True)
            if peer_heads
            for gold, our_word, peer_head in zip(sentence, tree.words, peer_heads, strict=True)
            if gold.label != FILLER or condition != "fillers"
        ]
        our_uas, peer_uas = np.mean(is_right, axis=0)
        scored_count = sum(map(bool, answer["sentences"]))
        peer_speed = len(sentences) / answer["seconds"]
        print(
            f"{condition}, {scored_count} sentences: UAS {our_uas:.1%}, "
            f"and GiNZA {peer_uas:.1%} at {peer_speed:.0f} sentences a second"
        )


def report_rescoring(data: Path, work: Path) -> None:
    """Print the CER of N-best rescoring by the parse score, at each weight.

    The weight is chosen on speakers who were held out of the training speech.
    """
    split.main(data / "speech/train-commonvoice/manifest.tsv", work)
    recognizer = Recognizer()
    parser = DependencyParser()

    def error_tables(*manifests: Path) -> list[Floats]:
        scored_by_weight: list[list[ScoredUtterance]] = [[] for _ in _PARSE_WEIGHTS]
        for clip in (clip for manifest in manifests for clip in read_manifest(manifest)):
            hypotheses = recognizer.nbest(clip.audio, _NBEST)
            decoder_scores = np.array([hypothesis.score for hypothesis in hypotheses])
            parse_scores = np.array(list(merge_scores(parser, hypotheses)))
            reference = ScoredText.from_text(clip.text)
            for scored, weight in zip(scored_by_weight, _PARSE_WEIGHTS, strict=True):
                best = hypotheses[int(np.argmax(decoder_scores + weight * parse_scores))]
                scored.append(ScoredUtterance(clip.id, "", reference, ScoredText.from_text(best.text), False))
        return [Score(tuple(scored)).table("characters") for scored in scored_by_weight]

    tuning_cers = [significance.rate(table) for table in error_tables(work / "tuning.tsv")]
    dev_tables = error_tables(*(data / f"speech/{name}/manifest.tsv" for name in ("dev-jsut", "dev-commonvoice")))
    for weight, tuning_cer, table in zip(_PARSE_WEIGHTS, tuning_cers, dev_tables, strict=True):
        low, high = significance.difference_interval(table, dev_tables[0])
        dev = f"{significance.rate(table):.2%} on dev ({100 * low:+.2f} to {100 * high:+.2f})"
        print(f"weight {weight}: CER {tuning_cer:.2%} in tuning, {dev}")


def main(data: Path, work: Path, ginza: Path | None = None) -> None:
    treebank = data / "treebank/dev.conllu.xz"
    sentences = [sentence.tree.words for sentence in read_conllu(treebank, with_links=True, on_error=raise_error)]
    report_speed(treebank, sentences, work)
    report_untagged(sentences)
    if ginza:
        report_beside_ginza(str(ginza), sentences)
    report_rescoring(data, work)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
