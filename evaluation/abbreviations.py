"""Measure how well names are segmented, read and abbreviated. No speech is involved."""

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from comparison import markdown
from kikitori.names.abbreviation.adaptation import Estimators, adapt
from kikitori.names.abbreviation.boundaries import general_boundaries
from kikitori.names.abbreviation.generation import METHODS, AbbreviationOptions, expand
from kikitori.names.morphemes import kana_of
from kikitori.names.table import Name, read_names
from kikitori.text.normalize import letters_and_digits
from kikitori.text.phones import lengthen_vowels
from name_models import abbreviation_pairs, boundary_examples, compounds, treebank_sentences

_LISTS = ("bus-stops.tsv", "kyoto-places.tsv", "japan-towns.tsv.xz")
_HOLD_OUT_EVERY = 10
_TIE_TOLERANCE = 1e-9


def report_boundaries(data: Path) -> str:
    """Compare MeCab's word boundaries and the estimator's with those of the treebank, by F-measure."""
    sentences = treebank_sentences(data / "treebank/dev.conllu.xz")
    gaps, is_boundary = boundary_examples([compound for sentence in sentences for compound in compounds(sentence)])
    predictions = {"MeCab": gaps.is_cut, "the estimator": general_boundaries().probabilities(gaps) > 0.5}
    scores = []
    for name, predicted in predictions.items():
        f_measure_percent = 200 * (predicted & is_boundary).sum() / (predicted.sum() + is_boundary.sum())
        scores.append(f"{name} {f_measure_percent:.1f}")
    return f"F-measure of the boundaries inside the noun compounds of the dev treebank: {', '.join(scores)}"


def reading_accuracy(estimators: Estimators, names: Sequence[Name]) -> float:
    """Return the share of listed readings that are estimated. A spelling listed with two can have only one right."""
    estimates = map(kana_of, estimators.analyse([name.text for name in names]).words)
    is_right = [_pronounce(kana) == _pronounce(name.kana) for kana, name in zip(estimates, names, strict=True)]
    return float(np.mean(is_right))


def _pronounce(kana: str) -> str:
    return lengthen_vowels(kana).replace("ヅ", "ズ").replace("ヂ", "ジ")


def adapt_estimators(names: Sequence[Name]) -> Estimators:
    """Return the estimators after adaptation to a list of names with their readings."""
    return adapt([name.text for name in names], [name.kana for name in names])[0]


def report_readings(data: Path) -> str:
    """Tabulate the accuracy of estimated readings on each list, before and after adaptation."""
    rows = [["list", "readings", "before adaptation %", "after %", "on names left out %", "the most possible %"]]
    for file in _LISTS:
        names = [name for name in read_names(data / "names" / file, on_error=lambda error: None) if name.kana]
        full_forms = list(dict.fromkeys(name.full for name in names))
        held_out_forms = set(full_forms[::_HOLD_OUT_EVERY])
        training = [name for name in names if name.full not in held_out_forms]
        held_out = [name for name in names if name.full in held_out_forms]
        shares = [
            reading_accuracy(Estimators.general(), names),
            reading_accuracy(adapt_estimators(names), names),
            reading_accuracy(adapt_estimators(training), held_out),
            len({name.text for name in names}) / len(names),
        ]
        rows.append([file.partition(".")[0], f"{len(names):,}", *(f"{100 * share:.1f}" for share in shares)])
    return markdown(rows)


def rank_abbreviations(
    pairs: Sequence[tuple[str, str]], listed: Sequence[str], steps: AbbreviationOptions
) -> np.ndarray:
    """Rank each real abbreviation among the candidates of its name, and return an array of shape (pairs, 2).

    A row counts the candidates that are likelier than the real one, and those that tie with it, itself included. Both
    are 0 if it is no candidate.
    """
    forms = expand(read_names(listed), steps, on_error=lambda error: None)
    rows = []
    for full, abbreviation in pairs:
        probabilities: dict[str, float] = {}
        for candidate in forms[full].short if full in forms else ():
            spelling = letters_and_digits(candidate.text)
            probabilities[spelling] = probabilities.get(spelling, 0) + candidate.probability
        target = probabilities.get(letters_and_digits(abbreviation))
        if target is None:
            rows.append((0, 0))
            continue
        candidates = np.array(list(probabilities.values()))
        better = (candidates > target + _TIE_TOLERANCE).sum()
        tied = (abs(candidates - target) <= _TIE_TOLERANCE).sum()
        rows.append((better, tied))
    return np.array(rows)


def recall(rank_counts: np.ndarray, top: float) -> float:
    """Return the recall among the `top` candidates, from the result of `ranks`.

    Among ties, the real abbreviation is as likely to be in any place.
    """
    better, tied = rank_counts.T
    return float(np.mean(np.clip(top - better, 0, tied) / np.maximum(tied, 1)))


def report_abbreviations(data: Path) -> str:
    """Tabulate each method's recall of the held-out abbreviations."""
    training, held_out = abbreviation_pairs(data / "names/abbreviations.tsv")
    listed = [full for full, _ in training + held_out]
    methods = {**METHODS, "m4 with the learned model": replace(METHODS["m4"], learned=True)}
    rows = [["method", "recall at 1 %", "at 5 %", "of all %"]]
    for name, steps in methods.items():
        rank_counts = rank_abbreviations(held_out, listed, steps)
        rows.append([name, *(f"{100 * recall(rank_counts, top):.1f}" for top in (1, 5, np.inf))])
    return f"{len(held_out)} abbreviations that were held out\n\n{markdown(rows)}"


if __name__ == "__main__":
    folder = Path(os.environ.get("KIKITORI_DATA") or sys.exit("Set KIKITORI_DATA: see corpora/README.md."))
    for report in (report_boundaries, report_abbreviations, report_readings):
        print(report(folder), end="\n\n", flush=True)
