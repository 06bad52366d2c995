"""The speed of dependency parsing, what it does without given tags, GiNZA beside it, and the effect of re-ranking."""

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
from kikitori.dependency.evaluation import figures, tally
from kikitori.dependency.parser import forest_of_words, merge_forests, merge_scores
from kikitori.dependency.tree import Node
from kikitori.errors import raise_error
from kikitori.scoring import significance
from kikitori.scoring.accuracy import Score, ScoredUtterance, Transcript
from kikitori.storage.files import write_text
from kikitori.text.manifest import read_manifest
from kikitori.types import Floats
from measure import measure

_WEIGHTS, _CANDIDATES = (0, 0.1, 0.3, 1, 3), 10


def speed(treebank: Path, sentences: Sequence[Words], work: Path) -> None:
    write_text(work / "text.txt", "".join("".join(word.text for word in own) + "\n" for own in sentences))
    for name, path in (("CoNLL-U", treebank), ("raw text", work / "text.txt")):
        runs = [measure([sys.executable, "-m", "kikitori", "dependency", "parse", path]).seconds for _ in range(5)]
        print(f"{name}: {len(sentences) / np.median(runs):.0f} sentences a second, with the start of the command")


def untagged(sentences: Sequence[Words]) -> None:
    parser = DependencyParser()
    hidden = {"no UPOS": lambda word: replace(word, upos=""), "no tags": lambda word: Node(word.text)}
    for name, hide in hidden.items():
        trees = merge_forests(parser, [forest_of_words(list(map(hide, own))) for own in sentences])
        pairs = [(own, tree.words) for own, tree in zip(sentences, trees, strict=True)]
        result = figures([tally(*pair) for pair in pairs])
        tags = np.mean([a.upos == b.upos for pair in pairs for a, b in zip(*pair, strict=True)])
        print(f"{name}: UAS {result['uas']:.1%}, LAS {result['las']:.1%}, UPOS {tags:.1%}")


def beside_ginza(python: str, written: Sequence[Words]) -> None:
    """Neither is given tags. Both are scored only where GiNZA finds the treebank's words."""
    parser, script = DependencyParser(), Path(__file__).with_name("ginza_peer.py")
    for condition, change in CONDITIONS.items():
        chance = Random(0)
        sentences = [change(own, chance) for own in written]
        request = json.dumps([[word.text for word in own] for own in sentences])
        answer = json.loads(subprocess.run([python, script], input=request, text=True, stdout=-1, check=True).stdout)
        trees = merge_forests(parser, [forest_of_words([Node(word.text) for word in own]) for own in sentences])
        rows = [
            (word.head == ours.head, word.head == theirs)
            for own, tree, peer in zip(sentences, trees, answer["sentences"], strict=True)
            if peer
            for word, ours, theirs in zip(own, tree.words, peer, strict=True)
            if word.label != FILLER or condition != "fillers"
        ]
        count, (ours, theirs) = sum(map(bool, answer["sentences"])), np.mean(rows, axis=0)
        rate = len(sentences) / answer["seconds"]
        print(
            f"{condition}, {count} sentences: UAS {ours:.1%}, and GiNZA {theirs:.1%} at {rate:.0f} sentences a second"
        )


def reranking(data: Path, work: Path) -> None:
    """The weight is chosen on speakers who were held out of the training speech."""
    split.main(data / "speech/train-commonvoice/manifest.tsv", work)
    recognizer, parser = Recognizer(), DependencyParser()

    def errors(*manifests: Path) -> list[Floats]:
        rows: list[list[ScoredUtterance]] = [[] for _ in _WEIGHTS]
        for clip in (own for path in manifests for own in read_manifest(path)):
            heard = recognizer.nbest(clip.audio, _CANDIDATES)
            scores, said = np.array(list(merge_scores(parser, heard))), Transcript.from_text(clip.text)
            for own, weight in zip(rows, _WEIGHTS, strict=True):
                best = heard[int(np.argmax(np.array([one.score for one in heard]) + weight * scores))]
                own.append(ScoredUtterance(clip.id, "", said, Transcript.from_text(best.text), False))
        return [Score(tuple(own)).table("characters") for own in rows]

    tuning = list(map(significance.rate, errors(work / "tuning.tsv")))
    tables = errors(*(data / f"speech/{name}/manifest.tsv" for name in ("dev-jsut", "dev-commonvoice")))
    for weight, tuned, table in zip(_WEIGHTS, tuning, tables, strict=True):
        low, high = (100 * own for own in significance.difference_interval(table, tables[0]))
        dev = f"{significance.rate(table):.2%} on dev ({low:+.2f} to {high:+.2f})"
        print(f"weight {weight}: CER {tuned:.2%} in tuning, {dev}")


def main(data: Path, work: Path, ginza: Path | None = None) -> None:
    treebank = data / "treebank/dev.conllu.xz"
    sentences = [own.tree.words for own in read_conllu(treebank, with_links=True, on_error=raise_error)]
    speed(treebank, sentences, work)
    untagged(sentences)
    if ginza:
        beside_ginza(str(ginza), sentences)
    reranking(data, work)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
