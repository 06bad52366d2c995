"""Train the two models behind `abbreviate`: where the words of a name end, and which of them people drop."""

import argparse
import json
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, product
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from kikitori.names.abbreviation import boundaries, dropping
from kikitori.names.abbreviation.adaptation import Estimators, cuts_of
from kikitori.names.abbreviation.boundaries import BoundaryModel, Gaps
from kikitori.names.alignment import recut
from kikitori.names.morphemes import Morpheme, analyse, text_of
from kikitori.storage.files import write_text
from kikitori.text.encoding import read_lines
from kikitori.text.normalize import letters_and_digits
from kikitori.text.tables import read_table
from kikitori.types import Floats

_BOUNDARY_PENALTY, _DROPPING_PENALTY = 1.0, 0.5
_MAX_WORDS, _ONE_PAIR_IN = 9, 5
_NOMINAL = re.compile("名詞|接頭辞|接尾辞-名詞的")


def treebank_sentences(path: Path) -> Iterator[list[tuple[str, str]]]:
    """Each word with its part of speech."""
    for block in "\n".join(read_lines(path)).split("\n\n"):
        rows = (line.split("\t") for line in block.split("\n") if line[:1].isdigit())
        if words := [(row[1], row[4]) for row in rows]:
            yield words


def compounds(sentence: Sequence[tuple[str, str]]) -> Iterator[list[str]]:
    """Runs of nouns. Taken out of their sentences, they are the nearest thing to a list of names."""
    run: list[str] = []
    for word, pos in [*sentence, ("", "")]:
        if _NOMINAL.match(pos):
            run.append(word)
        elif run:
            yield run
            run = []


def boundary_examples(phrases: Sequence[Sequence[str]]) -> tuple[Gaps, np.ndarray]:
    pairs = [(analyse("".join(words)), [letters_and_digits(word) for word in words]) for words in phrases]
    pairs = [(pieces, words) for pieces, words in pairs if pieces and text_of(pieces) == "".join(words)]
    gaps = Gaps.of([pieces for pieces, _ in pairs])
    return gaps, gaps.flags([list(accumulate(map(len, filter(None, words))))[:-1] for _, words in pairs])


def train_boundaries(treebank: Path) -> BoundaryModel:
    """MeCab is nearly always right on the treebank, and often wrong on names. So each place is learned a second time
    without MeCab's features, which leaves the letters something to say.
    """
    sentences = list(treebank_sentences(treebank))
    phrases = [[word for word, _ in own] for own in sentences]
    phrases += map(list, dict.fromkeys(tuple(run) for own in sentences for run in compounds(own)))
    gaps, answers = boundary_examples(phrases)
    features, answers = gaps.features[:, ~gaps.is_settled], answers[~gaps.is_settled]
    letters, analysis = (_counts(own) for own in np.split(features, [-boundaries.DICTIONARY_FEATURES]))

    def loss(weights: Floats) -> tuple[float, Floats]:
        alone = letters @ weights
        both = alone + analysis @ weights
        errors = [1 / (1 + np.exp(-scores)) - answers for scores in (alone, both)]
        value = sum(float(np.sum(np.logaddexp(0, scores) - answers * scores)) for scores in (alone, both))
        gradient = letters.T @ sum(errors) + analysis.T @ errors[1]
        return value + _BOUNDARY_PENALTY * float(weights @ weights), gradient + 2 * _BOUNDARY_PENALTY * weights

    found = minimize(loss, np.zeros(letters.shape[1]), jac=True, method="L-BFGS-B", options={"maxiter": 150})
    return BoundaryModel(found.x)


def _counts(features: np.ndarray) -> sparse.csr_array:
    starts = np.arange(features.shape[1] + 1) * len(features)
    shape = features.shape[1], 1 << boundaries.TABLE_BITS
    return sparse.csr_array((np.ones(features.size), features.T.ravel(), starts), shape=shape)


def abbreviation_pairs(path: Path) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """For training, and held out. Names that begin alike, as the firms of one group do, stay on one side."""
    pairs = [(row["full"], row["abbreviation"]) for row in read_table(path, required=["full", "abbreviation"])]
    is_held = [zlib.crc32(full[:2].encode()) % _ONE_PAIR_IN == 0 for full, _ in pairs]
    training, held_out = ([p for p, held in zip(pairs, is_held, strict=True) if held == side] for side in (False, True))
    return training, held_out


def train_dropping(pairs: Sequence[tuple[str, str]]) -> dict[str, float]:
    """By the likelihood of all the choices that spell each abbreviation."""
    names = list(dict.fromkeys(full for full, _ in pairs))
    words_of = dict(zip(names, Estimators.general().analyse(names).words, strict=True))
    commonness, rows, is_right, firsts = dropping.Commonness(list(words_of.values())), list[Counter[str]](), [], []
    for full, short in pairs:
        words = _cut_to_fit(words_of[full], short := letters_and_digits(short))
        choices = list(product([False, True], repeat=len(words)))[1:-1] if len(words) <= _MAX_WORDS else []
        spelt = [text_of(w for w, keeps in zip(words, own, strict=True) if keeps) == short for own in choices]
        if any(spelt):
            firsts.append(len(rows))
            rows += [_features(words, own, commonness) for own in choices]
            is_right += spelt
    numbers = {name: number for number, name in enumerate(sorted({name for row in rows for name in row}))}
    cells = [(row, numbers[name], count) for row, own in enumerate(rows) for name, count in own.items()]
    row, column, count = np.array(cells).T
    matrix, sizes = sparse.csr_array((count.astype(float), (row, column))), np.diff([*firsts, len(rows)])

    def loss(weights: Floats) -> tuple[float, Floats]:
        every = np.exp(matrix @ weights)
        right = every * is_right
        totals = [np.add.reduceat(own, firsts) for own in (every, right)]
        gradient = matrix.T @ (every / np.repeat(totals[0], sizes) - right / np.repeat(totals[1], sizes))
        value = float(np.log(totals[0] / totals[1]).sum())
        return value + _DROPPING_PENALTY * float(weights @ weights), gradient + 2 * _DROPPING_PENALTY * weights

    found = minimize(loss, np.zeros(len(numbers)), jac=True, method="L-BFGS-B")
    return {name: round(own, 2) for name, own in zip(numbers, found.x.tolist(), strict=True) if abs(own) >= 0.05}


def _cut_to_fit(words: list[Morpheme], short: str) -> list[Morpheme]:
    """An abbreviation that is one stretch of its name shows where two words end."""
    start = text_of(words).find(short)
    return words if start < 0 else recut(words, {*cuts_of(words), start, start + len(short)})


def _features(words: Sequence[Morpheme], keeps: Sequence[bool], commonness: dropping.Commonness) -> Counter[str]:
    kept = [index for index, own in enumerate(keeps) if own]
    found = Counter([dropping.LENGTH_FEATURES[min(sum(len(words[i].text) for i in kept), dropping.LONGEST_COUNTED)]])
    for index in kept:
        where = dropping.place(index, len(words))
        found.update(dropping.word_features(words[index], where, commonness.grade(words[index])))
    for (before, after), turn in zip(pairwise(words), pairwise(keeps), strict=True):
        if turn[0] != turn[1]:
            found.update(
                dropping.joint_features("stop" if turn[0] else "resume", before.kind, after.kind, bool(after.gap))
            )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    weights = train_boundaries(data / "treebank/train.conllu.xz").weights
    boundaries.BUNDLED.parent.mkdir(exist_ok=True)
    np.savez_compressed(boundaries.BUNDLED, weights=np.rint(weights / boundaries.STEP).clip(-127, 127).astype(np.int8))
    training, _ = abbreviation_pairs(data / "names/abbreviations.tsv")
    write_text(dropping.BUNDLED, json.dumps(train_dropping(training), ensure_ascii=False, indent=0) + "\n")


if __name__ == "__main__":
    main()
