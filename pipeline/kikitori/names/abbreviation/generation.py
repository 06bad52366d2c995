"""From a list of names to all that people may call each, with probabilities."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import xxhash

from kikitori import _native
from kikitori.errors import KikitoriError, raise_error
from kikitori.names.abbreviation.adaptation import Analysis, Estimators, adapt, cuts_of
from kikitori.names.abbreviation.dropping import Commonness, DropModel, FlatDropping, LearnedDropping
from kikitori.names.alignment import align, recut
from kikitori.names.morphemes import Morpheme, kana_of, pronounce, text_of
from kikitori.names.table import Name, OnError
from kikitori.progress import progress

Kept: TypeAlias = Sequence[int]
"""The numbers of the words that stay."""
_MAX_CHOICES, _MIN_CHOICES = 1022, 64
# In the paper's table 1, people swapped words 24 times, and dropped them 242 times.
_SHARE_OF_SWAPS = 24 / 266
_MIN_MORAE, _MIN_MORAE_OF_AN_ORDINARY_WORD = 2, 3
_NO_MORA = re.compile("[ァィゥェォャュョヮ]")
_MAX_SAMPLES = 1024


@dataclass(frozen=True, slots=True)
class Steps:
    adapt: bool = True
    samples: int = 16
    """Of segmentations. With 0, the likeliest one is used."""
    drop_similar: bool = True
    learned: bool = True
    deletion: float = 0.25
    """The chance of each word, unless that is `learned`."""
    swaps: bool = True
    drop_short: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        if not (0 < self.deletion < 1 and 0 <= self.samples <= _MAX_SAMPLES and 0 <= self.seed < 2**63):
            cause = f"deletion must lie between 0 and 1, samples from 0 to {_MAX_SAMPLES}, and the seed be 0 or more."
            raise KikitoriError(cause, "Leave them out to use the defaults.")

    @classmethod
    def of(cls, method: str) -> "Steps":
        if method not in METHODS:
            raise KikitoriError(f'there is no method called "{method}".', f"Choose from: {', '.join(METHODS)}.")
        return METHODS[method]


_M4 = Steps(learned=False, swaps=False, drop_short=False)
METHODS = {
    "m1": replace(_M4, drop_similar=False, samples=0, adapt=False),
    "m2": replace(_M4, drop_similar=False, samples=0),
    "m3": replace(_M4, drop_similar=False),
    "m4": _M4,
    "learned": Steps(),
}


class Form(NamedTuple):
    """A way to say a name."""

    text: str
    kana: str
    sound: str
    """The pronunciation, where `kana` is its spelling."""
    probability: float
    is_ordinary: bool = False
    """Whether it is one common word, which is mostly said without a thought of the name."""


class Forms(NamedTuple):
    """Of one name. The probabilities of each list sum to 1, less those that were too small to keep."""

    full: list[Form]
    short: list[Form]
    """The likeliest first."""


def expand(
    names: Sequence[Name], steps: Steps | None, *, least: float = 0.0, on_error: OnError = raise_error
) -> dict[str, Forms]:
    """By name. Without `steps`, there are no abbreviations. Those below a probability of `least` are left out."""
    if not names:
        return {}
    texts = [name.text for name in names]
    if steps is None or steps.adapt:
        analysis = adapt(texts, [name.kana for name in names])[1]
        said = analysis.words
    else:
        analysis = Estimators.general().analyse(texts)
        said = [align(w, name.kana)[0] if name.kana else w for name, w in zip(names, analysis.words, strict=True)]
    sounds, rows = list(map(_sound, said)), defaultdict[str, list[int]](list)
    for number, name in enumerate(names):
        if unread := next((word.text for word in said[number] if not word.kana), None):
            on_error(name.error(f'the reading of "{unread}" is not known.', "Give the name a reading in kana."))
        else:
            rows[name.full].append(number)
    generator = steps and _Generator(steps, analysis, [(own[0], sounds[n]) for own in rows.values() for n in own])
    found = {}
    with progress("Expanding names", len(rows)) as advance:
        for full, numbers in rows.items():
            forms = [Form(texts[n], kana_of(said[n]), sounds[n], 1 / len(numbers)) for n in numbers]
            found[full] = Forms(forms, generator.forms(numbers, least) if generator else [])
            advance(1)
    return found


class _Generator:
    def __init__(self, steps: Steps, analysis: Analysis, sounds: Sequence[tuple[int, str]]) -> None:
        """A name goes by the first of its rows, and has a sound for each."""
        self._steps, self._words = steps, analysis.words
        self._model: DropModel = (
            LearnedDropping(Commonness(analysis.words)) if steps.learned else FlatDropping(steps.deletion)
        )
        self._similar = _native.SimilarNames()
        for name, sound in sounds if steps.drop_similar else ():
            self._similar.add(name, sound)
        self._samples = _sample_cuts(analysis, steps) if steps.samples else [[cuts_of(own) for own in analysis.words]]

    def forms(self, rows: Sequence[int], least: float) -> list[Form]:
        chances: dict[tuple[str, str], float] = {}
        makings: dict[tuple[str, str], tuple[list[Morpheme], Kept]] = {}
        for row in rows:
            counts, base = Counter([cuts[row] for cuts in self._samples]), self._words[row]
            most = _MIN_CHOICES if least else max(_MAX_CHOICES // len(counts), _MIN_CHOICES)
            for cuts, count in counts.items():
                words, share = base if cuts == cuts_of(base) else recut(base, cuts), count / len(self._samples)
                for kept, probability in self._choices(words, most, least / 10 / share):
                    key = _spelling(words, kept)
                    chances[key] = chances.get(key, 0.0) + share * probability
                    makings.setdefault(key, (words, kept))
        wholes = {text_of(self._words[row]) for row in rows}
        fitting = []
        for (text, kana), chance in chances.items():
            if chance > least / 4 and text not in wholes:
                whole, kept = makings[text, kana]
                words = [whole[index] for index in kept]
                sound, is_ordinary = _sound(words), len(words) == 1 and not words[0].is_proper
                if self._fits(rows[0], text, sound, is_ordinary):
                    fitting.append((text, kana, sound, chance, is_ordinary))
        total = math.fsum([own[3] for own in fitting])
        forms = [Form(text, kana, sound, p / total, o) for text, kana, sound, p, o in fitting if p >= least * total]
        return sorted(forms, key=lambda own: (-own.probability, own.text))

    def _choices(self, words: list[Morpheme], most: int, least: float) -> Sequence[tuple[Kept, float]]:
        if len(words) < 2 or not all(word.kana for word in words):
            return []
        choices = _native.likeliest_subsequences([len(w.text) for w in words], self._model.scores(words), most, least)
        if not (orders := _swaps(words) if self._steps.swaps else []):
            return choices
        swapped: list[tuple[Kept, float]] = [(order, _SHARE_OF_SWAPS / len(orders)) for order in orders]
        return [*((kept, probability * (1 - _SHARE_OF_SWAPS)) for kept, probability in choices), *swapped]

    def _fits(self, name: int, text: str, sound: str, is_ordinary: bool) -> bool:
        if self._steps.drop_short:
            fewest = _MIN_MORAE_OF_AN_ORDINARY_WORD if is_ordinary else _MIN_MORAE
            if len(text) == 1 or sound.endswith("ッ") or (len(sound) < 2 * fewest and morae(sound) < fewest):
                return False
        return not self._similar.has_other_than(name, sound)


def _spelling(words: Sequence[Morpheme], kept: Kept) -> tuple[str, str]:
    """The text and the kana. A space or a mark stays only between the words that it stood between."""
    text, kana, following = "", "", -1
    for index in kept:
        own_text, own_kana, _, gap = words[index]
        text += gap + own_text if index == following else own_text
        kana, following = kana + own_kana, index + 1
    return text, kana


def morae(sound: str) -> int:
    return len(_NO_MORA.sub("", sound))


def _sound(words: Sequence[Morpheme]) -> str:
    return "".join([pronounce(word.text, word.kana) for word in words])


def _swaps(words: Sequence[Morpheme]) -> list[Kept]:
    """Of two proper nouns side by side, as in the streets of a crossing."""
    proper = [index for index, word in enumerate(words) if word.kind.startswith("名詞-固有名詞")]
    return [(*range(index), index + 1, index, *range(index + 2, len(words))) for index in proper if index + 1 in proper]


def _sample_cuts(analysis: Analysis, steps: Steps) -> list[list[tuple[int, ...]]]:
    """Section 4.3. A name's random numbers come from its own text, and not from its place in the list."""
    sizes = np.diff(analysis.gaps.firsts)
    seeds = [xxhash.xxh3_64_intdigest(text_of(own).encode(), steps.seed) for own in analysis.words]
    state = np.repeat(np.array(seeds, np.uint64), sizes)
    state += (np.arange(len(state)) - np.repeat(analysis.gaps.firsts[:-1], sizes)).astype(np.uint64) << np.uint64(32)
    return [
        analysis.gaps.cuts(_uniform(state + np.uint64(sample)) < analysis.probabilities)
        for sample in range(steps.samples)
    ]


def _uniform(counters: np.ndarray) -> np.ndarray:
    """SplitMix64's mixing, from 0 to 1."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        counters = (counters ^ (counters >> np.uint64(shift))) * np.uint64(factor)
    return (counters >> np.uint64(11)) / 2.0**53
