"""How well names are cut into words, read and shortened. No speech is involved."""

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from comparison import markdown
from kikitori.names.abbreviation.adaptation import Estimators, adapt
from kikitori.names.abbreviation.boundaries import general_boundaries
from kikitori.names.abbreviation.generation import METHODS, Steps, expand
from kikitori.names.morphemes import kana_of
from kikitori.names.table import Name, read_names
from kikitori.text.normalize import letters_and_digits
from kikitori.text.phones import lengthen_vowels
from name_models import abbreviation_pairs, boundary_examples, compounds, treebank_sentences

_LISTS = ("bus-stops.tsv", "kyoto-places.tsv", "japan-towns.tsv.xz")
_ONE_NAME_IN = 10


def boundaries(data: Path) -> str:
    sentences = treebank_sentences(data / "treebank/dev.conllu.xz")
    gaps, answers = boundary_examples([run for sentence in sentences for run in compounds(sentence)])
    found = {"MeCab": gaps.is_cut, "the estimator": general_boundaries().probabilities(gaps) > 0.5}
    scores = (f"{name} {200 * (own & answers).sum() / (own.sum() + answers.sum()):.1f}" for name, own in found.items())
    return f"F-measure of the boundaries inside the noun compounds of the dev treebank: {', '.join(scores)}"


def share_read_rightly(estimators: Estimators, names: Sequence[Name]) -> float:
    """Of the listed readings. A spelling that is listed with two can have only one right."""
    estimates = map(kana_of, estimators.analyse([name.text for name in names]).words)
    return float(np.mean([_sound(own) == _sound(name.kana) for own, name in zip(estimates, names, strict=True)]))


def _sound(kana: str) -> str:
    return lengthen_vowels(kana).replace("ヅ", "ズ").replace("ヂ", "ジ")


def adapted_to(names: Sequence[Name]) -> Estimators:
    return adapt([name.text for name in names], [name.kana for name in names])[0]


def readings(data: Path) -> str:
    rows = [["list", "readings", "before adaptation %", "after %", "on names left out %", "the most possible %"]]
    for file in _LISTS:
        names = [name for name in read_names(data / "names" / file, on_error=lambda error: None) if name.kana]
        held = set(list(dict.fromkeys(name.full for name in names))[::_ONE_NAME_IN])
        inside, outside = ([name for name in names if (name.full in held) == side] for side in (False, True))
        trials = (Estimators.general(), names), (adapted_to(names), names), (adapted_to(inside), outside)
        shares = [*(share_read_rightly(*trial) for trial in trials), len({name.text for name in names}) / len(names)]
        rows.append([file.partition(".")[0], f"{len(names):,}", *(f"{100 * share:.1f}" for share in shares)])
    return markdown(rows)


def ranks(pairs: Sequence[tuple[str, str]], listed: Sequence[str], steps: Steps) -> np.ndarray:
    """Of each real abbreviation among the candidates of its name. Ties get their mean, and a miss infinity."""
    forms = expand(read_names(listed), steps, on_error=lambda error: None)
    found = []
    for full, short in pairs:
        chances: dict[str, float] = {}
        for form in forms[full].short if full in forms else ():
            chances[letters_and_digits(form.text)] = chances.get(letters_and_digits(form.text), 0) + form.probability
        others, own = np.array(list(chances.values())), chances.get(letters_and_digits(short))
        better, equal = (0, 0) if own is None else ((others > own + 1e-9).sum(), (abs(others - own) <= 1e-9).sum())
        found.append((better, equal))
    return np.array(found)


def recall(found: np.ndarray, rank: float) -> float:
    """Among equals, the real one is as likely to be in any place."""
    better, equal = found.T
    return float(np.mean(np.clip(rank - better, 0, equal) / np.maximum(equal, 1)))


def abbreviations(data: Path) -> str:
    training, held_out = abbreviation_pairs(data / "names/abbreviations.tsv")
    listed, rows = [full for full, _ in training + held_out], [["method", "recall at 1 %", "at 5 %", "of all %"]]
    for name, steps in {**METHODS, "m4 with the learned model": replace(METHODS["m4"], learned=True)}.items():
        found = ranks(held_out, listed, steps)
        rows.append([name, *(f"{100 * recall(found, rank):.1f}" for rank in (1, 5, np.inf))])
    return f"{len(held_out)} abbreviations that were held out\n\n{markdown(rows)}"


if __name__ == "__main__":
    folder = Path(os.environ.get("KIKITORI_DATA") or sys.exit("Set KIKITORI_DATA: see corpora/README.md."))
    for measure in (boundaries, abbreviations, readings):
        print(measure(folder), end="\n\n", flush=True)
