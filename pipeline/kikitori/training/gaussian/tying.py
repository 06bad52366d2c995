"""Which state plays each third of each phone between any neighbours: monophones, syllables, or by decision trees.

A frame's code is its place in an array of the shape `SHAPE`. A tying is such an array of states.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from kikitori.text.phones import SILENCES, SPEECH_PHONES, VOWELS
from kikitori.types import Flags, Floats, Ints

PHONES = (*SILENCES, *SPEECH_PHONES)
STATES = 3
SHAPE = (len(PHONES), len(PHONES), len(PHONES), STATES)
"""The left neighbour, the phone, the right neighbour and the place in the phone."""
_MIN_FRAMES = 50
"""Of the clips themselves, in a state. Copies add no evidence that a context is special."""
_LABIAL, _ALVEOLAR, _VELAR = "p py b by m my f w", "t ts d dy s z n r", "k ky g gy"
_PALATAL = "ky gy ny hy by py my ry dy y sh ch j"
_CLASSES = (
    *(f"{vowel} {vowel}:" for vowel in VOWELS),
    *("a i u e o", "a: i: u: e: o:", "a i u e o a: i: u: e: o:", "a i u e o a: i: u: e: o: N y w"),
    *("i i: e e:", "u u: o o:", "i i: u u:", "e e: o o:", "a a: o o:", "a a: e e:", "u u: o o: w", "i i: y"),
    *(_LABIAL, _ALVEOLAR, _VELAR, _PALATAL, f"{_PALATAL} i i:", "ky gy ny hy by py my ry dy y", "sh ch j", "s ts z"),
    *("p py t k ky", "b by d dy g gy", "p py t k ky b by d dy g gy", "p py t k ky ts ch q", "t d", "p py b by"),
    *("s sh", "s sh z j ts ch", "ts ch", "z j", "h hy f", "s sh h hy f", "p py t k ky ts ch s sh h hy f"),
    *("m my", "n ny", "m my n ny", "m my n ny N", "m my n ny N g gy", "r ry", "r ry d dy", "y w", "k ky", "g gy"),
    *("b by d dy g gy z j", "b by d dy g gy z j m my n ny N r ry y w", "b by m my", "d dy n ny r ry z"),
    *(" ".join([*SILENCES, *more]) for more in ([], ["q"], "q p py t k ky ts ch s sh h hy f".split())),
    *SPEECH_PHONES,
)
_QUESTIONS = np.array([np.isin(PHONES, own.split()) for own in _CLASSES])
_LIKE = dict(
    own.split("=") for own in "f=h hy=sh ts=s ch=sh sh=s j=z z=s dy=j p=t b=d g=d d=t t=k q=sp N=n w=u y=i".split()
)


def monophones() -> Ints:
    """The three silences are one."""
    return np.broadcast_to(
        _dense(np.arange(len(PHONES)).clip(len(SILENCES) - 1))[:, None, None] * STATES + np.arange(STATES), SHAPE
    )


def syllables(counts: Ints) -> Ints:
    """A consonant by its vowel, and a vowel by its consonant. A syllable too rare to learn keeps the monophones."""
    is_vowel = np.array([phone[0] in VOWELS for phone in PHONES])
    is_consonant = ~is_vowel & ~np.isin(PHONES, [*SILENCES, "N", "q"])
    left, phone, right, _ = np.indices(SHAPE)
    partner = (left + 1) * (is_vowel[phone] & is_consonant[left]) + (right + 1) * (
        is_consonant[phone] & is_vowel[right]
    )
    plain = monophones() * (len(PHONES) + 1)
    is_learned = np.bincount((plain + partner).ravel(), counts)[plain + partner] >= _MIN_FRAMES
    return _dense(plain + partner * is_learned)


def stand_in(phone: str) -> str | None:
    """A phone that sounds somewhat like this one."""
    return _LIKE.get(phone) or (phone[:-1] if phone[1:] in (":", "y") else None)


@dataclass(frozen=True, slots=True)
class _Leaf:
    phone: int
    place: int
    sides: Flags
    """The left and the right neighbours that lead here."""
    rows: Ints


def grow_trees(codes: Ints, counts: Ints, sums: Floats, floor: Floats, most_states: int) -> Ints:
    """A tree for each third of each phone. Of all leaves, the one that gains most by a question is split next.

    For each of `codes`, `counts` has its frames in the clips, and `sums` the powers of all its frames.
    """
    left, phones, right, places = np.unravel_index(codes, SHAPE)
    tying, queue = monophones().copy(), list[tuple[float, int, _Leaf, Flags]]()

    def offer(state: int, leaf: _Leaf) -> None:
        answers = np.concatenate([_QUESTIONS[:, side[leaf.rows]] for side in (left, right)]).astype(float)
        heard, yes, whole = answers @ counts[leaf.rows], answers @ sums[leaf.rows], sums[leaf.rows].sum(axis=0)
        if len(usable := np.flatnonzero(np.minimum(heard, counts[leaf.rows].sum() - heard) >= _MIN_FRAMES)):
            gains = _likelihood(yes[usable], floor) + _likelihood(whole - yes[usable], floor)
            side, question = divmod(int(usable[gains.argmax()]), len(_QUESTIONS))
            asked = np.ones_like(leaf.sides)
            asked[side] = _QUESTIONS[question]
            heapq.heappush(queue, (float(_likelihood(whole[None], floor)[0] - gains.max()), state, leaf, asked))

    for phone, place in np.ndindex(len(PHONES), STATES):
        if phone >= len(SILENCES):
            rows = np.flatnonzero((phones == phone) & (places == place))
            offer(int(tying[0, phone, 0, place]), _Leaf(phone, place, np.ones((2, len(PHONES)), bool), rows))
    for new_state in range(tying.max() + 1, most_states):
        if not queue:
            break
        _, state, leaf, asked = heapq.heappop(queue)
        says_yes = asked[0][left[leaf.rows]] & asked[1][right[leaf.rows]]
        tying[:, leaf.phone, :, leaf.place][np.outer(*(leaf.sides & asked))] = new_state
        others = np.where(asked.all(axis=1, keepdims=True), leaf.sides, leaf.sides & ~asked)
        offer(new_state, _Leaf(leaf.phone, leaf.place, leaf.sides & asked, leaf.rows[says_yes]))
        offer(state, _Leaf(leaf.phone, leaf.place, others, leaf.rows[~says_yes]))
    return tying


def _likelihood(sums: Floats, floor: Floats) -> Floats:
    """Under one Gaussian for each row, less a constant."""
    means, squares = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
    return -0.5 * sums[:, 0] * np.log(np.maximum(squares - means**2, floor)).sum(axis=1)


def _dense(keys: Ints) -> Ints:
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
