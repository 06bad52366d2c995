"""Train the two models behind `abbreviate`: where the words of a name end, and which of them people drop."""

import argparse
import json
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, compress, pairwise, product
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

_BOUNDARY_L2_PENALTY = 1.0
_DROPPING_L2_PENALTY = 0.5
_MIN_DROPPING_WEIGHT = 0.05
# Every subset of a name's words is tried, so longer names are left out.
_MAX_WORDS = 9
_HOLD_OUT_ONE_IN = 5
_NOMINAL = re.compile("名詞|接頭辞|接尾辞-名詞的")


def treebank_sentences(path: Path) -> Iterator[list[tuple[str, str]]]:
    """Yield each sentence of a CoNLL-U file, as its words with their parts of speech (XPOS)."""
    for block in "\n".join(read_lines(path)).split("\n\n"):
        rows = (line.split("\t") for line in block.split("\n") if line[:1].isdigit())
        if words := [(row[1], row[4]) for row in rows]:
            yield words


def compounds(sentence: Sequence[tuple[str, str]]) -> Iterator[list[str]]:
    """Yield each run of nouns. Taken out of their sentences, they are the nearest thing to a list of names."""
    run: list[str] = []
    for word, pos in [*sentence, ("", "")]:
        if _NOMINAL.match(pos):
            run.append(word)
        elif run:
            yield run
            run = []


def boundary_examples(phrases: Sequence[Sequence[str]]) -> tuple[Gaps, np.ndarray]:
    """Return the gaps between the letters of segmented phrases, and a flag for each gap where a word ends."""
    analyses = []
    cuts = []
    for phrase in phrases:
        morphemes = analyse("".join(phrase))
        words = [letters for letters in map(letters_and_digits, phrase) if letters]
        if morphemes and text_of(morphemes) == "".join(words):
            analyses.append(morphemes)
            cuts.append(list(accumulate(map(len, words)))[:-1])
    gaps = Gaps.of(analyses)
    return gaps, gaps.flags(cuts)


def train_boundaries(treebank: Path) -> BoundaryModel:
    """Fit a logistic regression for whether a word ends at each gap, on sentences and on their noun compounds.

    MeCab is nearly always right on the treebank, and often wrong on names. So each gap is learned a second time
    without MeCab's features, which keeps the features of the letters useful.
    """
    sentences = list(treebank_sentences(treebank))
    distinct_compounds = dict.fromkeys(tuple(compound) for sentence in sentences for compound in compounds(sentence))
    phrases = [[word for word, _ in sentence] for sentence in sentences]
    phrases += map(list, distinct_compounds)
    gaps, is_boundary = boundary_examples(phrases)
    is_open = ~gaps.is_forced
    targets = is_boundary[is_open]
    letter_features, mecab_features = np.split(gaps.features[:, is_open], [-boundaries.DICTIONARY_FEATURES])
    letter_matrix = _count_matrix(letter_features)
    mecab_matrix = _count_matrix(mecab_features)

    def log_loss_and_errors(logits: Floats) -> tuple[float, Floats]:
        return float(np.sum(np.logaddexp(0, logits) - targets * logits)), 1 / (1 + np.exp(-logits)) - targets

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        letter_logits = letter_matrix @ weights
        letter_loss, letter_errors = log_loss_and_errors(letter_logits)
        full_loss, full_errors = log_loss_and_errors(letter_logits + mecab_matrix @ weights)
        loss = letter_loss + full_loss + _BOUNDARY_L2_PENALTY * float(weights @ weights)
        gradient = letter_matrix.T @ (letter_errors + full_errors) + mecab_matrix.T @ full_errors
        return loss, gradient + 2 * _BOUNDARY_L2_PENALTY * weights

    initial = np.zeros(letter_matrix.shape[1])
    return BoundaryModel(minimize(loss_and_gradient, initial, jac=True, method="L-BFGS-B", options={"maxiter": 150}).x)


def _count_matrix(features: np.ndarray) -> sparse.csr_array:
    """Turn hashed features of shape (features, gaps) into sparse counts of shape (gaps, size of the hash table)."""
    feature_count, gap_count = features.shape
    row_starts = np.arange(gap_count + 1) * feature_count
    shape = (gap_count, 1 << boundaries.TABLE_BITS)
    return sparse.csr_array((np.ones(features.size), features.T.ravel(), row_starts), shape=shape)


def abbreviation_pairs(path: Path) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """Read pairs of a full name and its abbreviation, and split them into a training set and a held-out set.

    Names that begin alike, as the firms of one group do, stay on one side.
    """
    training: list[tuple[str, str]] = []
    held_out: list[tuple[str, str]] = []
    for row in read_table(path, required=["full", "abbreviation"]):
        is_held_out = zlib.crc32(row["full"][:2].encode()) % _HOLD_OUT_ONE_IN == 0
        side = held_out if is_held_out else training
        side.append((row["full"], row["abbreviation"]))
    return training, held_out


def train_dropping(pairs: Sequence[tuple[str, str]]) -> dict[str, float]:
    """Fit a log-linear model of which words an abbreviation keeps, and return its weights by feature.

    It maximises the likelihood of all the choices of words that spell each abbreviation.
    """
    rows, is_right, offsets = _dropping_examples(pairs)
    feature_names = sorted({name for row in rows for name in row})
    columns = {name: column for column, name in enumerate(feature_names)}
    cells = [(index, columns[name], count) for index, row in enumerate(rows) for name, count in row.items()]
    row_indices, column_indices, counts = np.array(cells).T
    matrix = sparse.csr_array((counts.astype(float), (row_indices, column_indices)))
    choice_counts = np.diff([*offsets, len(rows)])

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        scores = np.exp(matrix @ weights)
        right_scores = scores * is_right
        totals = np.add.reduceat(scores, offsets)
        right_totals = np.add.reduceat(right_scores, offsets)
        priors = scores / np.repeat(totals, choice_counts)
        posteriors = right_scores / np.repeat(right_totals, choice_counts)
        loss = float(np.log(totals / right_totals).sum()) + _DROPPING_L2_PENALTY * float(weights @ weights)
        return loss, matrix.T @ (priors - posteriors) + 2 * _DROPPING_L2_PENALTY * weights

    fitted = minimize(loss_and_gradient, np.zeros(len(feature_names)), jac=True, method="L-BFGS-B").x.tolist()
    return {
        name: round(weight, 2)
        for name, weight in zip(feature_names, fitted, strict=True)
        if abs(weight) >= _MIN_DROPPING_WEIGHT
    }


def _dropping_examples(pairs: Sequence[tuple[str, str]]) -> tuple[list[Counter[str]], list[bool], list[int]]:
    """Return the features of every choice of words, whether each spells the abbreviation, and each pair's first row.

    A pair is left out if no choice spells its abbreviation.
    """
    names = list(dict.fromkeys(full for full, _ in pairs))
    words_by_name = dict(zip(names, Estimators.general().analyse(names).words, strict=True))
    commonness = dropping.Commonness(list(words_by_name.values()))
    rows: list[Counter[str]] = []
    is_right: list[bool] = []
    offsets: list[int] = []
    for full, abbreviation in pairs:
        spelling = letters_and_digits(abbreviation)
        words = _cut_to_fit(words_by_name[full], spelling)
        if len(words) > _MAX_WORDS:
            continue
        choices = list(product([False, True], repeat=len(words)))[1:-1]  # to keep no word or all is no abbreviation
        matches = [text_of(compress(words, keeps)) == spelling for keeps in choices]
        if any(matches):
            offsets.append(len(rows))
            rows += [_dropping_features(words, keeps, commonness) for keeps in choices]
            is_right += matches
    return rows, is_right, offsets


def _cut_to_fit(words: list[Morpheme], abbreviation: str) -> list[Morpheme]:
    """Add word boundaries at both ends of an abbreviation, if it is one stretch of its name."""
    start = text_of(words).find(abbreviation)
    return words if start < 0 else recut(words, {*cuts_of(words), start, start + len(abbreviation)})


def _dropping_features(
    words: Sequence[Morpheme], keeps: Sequence[bool], commonness: dropping.Commonness
) -> Counter[str]:
    """Count the features of one choice of words: its length, each kept word, and each place where keeping changes."""
    kept = [index for index, is_kept in enumerate(keeps) if is_kept]
    length = sum(len(words[index].text) for index in kept)
    features = Counter([dropping.LENGTH_FEATURES[min(length, dropping.MAX_COUNTED_LETTERS)]])
    for index in kept:
        position = dropping.position_feature(index, len(words))
        features.update(dropping.word_features(words[index], position, commonness.grade(words[index])))
    for (before, after), (keeps_before, keeps_after) in zip(pairwise(words), pairwise(keeps), strict=True):
        if keeps_before != keeps_after:
            turn = "stop" if keeps_before else "resume"
            features.update(dropping.transition_features(turn, before.kind, after.kind, bool(after.gap)))
    return features


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    weights = train_boundaries(data / "treebank/train.conllu.xz").weights
    quantised = np.rint(weights / boundaries.QUANTISATION_STEP).clip(-127, 127).astype(np.int8)
    boundaries.BUNDLED.parent.mkdir(exist_ok=True)
    np.savez_compressed(boundaries.BUNDLED, weights=quantised)
    training, _ = abbreviation_pairs(data / "names/abbreviations.tsv")
    write_text(dropping.BUNDLED, json.dumps(train_dropping(training), ensure_ascii=False, indent=0) + "\n")


if __name__ == "__main__":
    main()
