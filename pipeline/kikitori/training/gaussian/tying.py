"""State tying: by monophones, by syllables, or by phonetic decision trees.

An untied state is a (left neighbour, phone, right neighbour, position in the phone), and its id is its flat index in an
array of the shape `UNTIED_SHAPE`. A tying is such an array, which holds the tied state of each. An alignment is an
array that holds the untied state of each frame.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from kikitori.text.phones import SILENCES, SPEECH_PHONES, VOWELS
from kikitori.types import Flags, Floats, Ints

PHONES = (*SILENCES, *SPEECH_PHONES)
STATES_PER_PHONE = 3
UNTIED_SHAPE = (len(PHONES), len(PHONES), len(PHONES), STATES_PER_PHONE)
_MIN_STATE_FRAMES = 50
"""The least occupancy of a tied state. Augmented copies do not count: they are no evidence that a context differs."""
_LABIAL = "p py b by m my f w"
_ALVEOLAR = "t ts d dy s z n r"
_VELAR = "k ky g gy"
_PALATAL = "ky gy ny hy by py my ry dy y sh ch j"
_PHONE_CLASSES = (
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
_QUESTIONS = np.array([np.isin(PHONES, phone_class.split()) for phone_class in _PHONE_CLASSES])
"""Whether each phone is in each class, in the shape (questions, phones)."""
_SIMILAR_PHONES = dict(
    pair.split("=") for pair in "f=h hy=sh ts=s ch=sh sh=s j=z z=s dy=j p=t b=d g=d d=t t=k q=sp N=n w=u y=i".split()
)


def tie_monophones() -> Ints:
    """Return the tying that ignores context. The three silences share their states."""
    phone_ids = _renumber(np.arange(len(PHONES)).clip(len(SILENCES) - 1))
    states = phone_ids[:, None, None] * STATES_PER_PHONE + np.arange(STATES_PER_PHONE)
    return np.broadcast_to(states, UNTIED_SHAPE)


def tie_syllables(frame_counts: Ints) -> Ints:
    """Return the tying in which a consonant depends on the vowel after it, and a vowel on the consonant before it.

    `frame_counts` is by untied state. A syllable too rare to learn backs off to the monophones.
    """
    is_vowel = np.array([phone[0] in VOWELS for phone in PHONES])
    is_consonant = ~is_vowel & ~np.isin(PHONES, [*SILENCES, "N", "q"])
    left, phone, right, _ = np.indices(UNTIED_SHAPE)
    # The partner is the other half of the syllable, counted from 1, or 0 if there is none.
    partner = np.where(is_vowel[phone] & is_consonant[left], left + 1, 0)
    partner = np.where(is_consonant[phone] & is_vowel[right], right + 1, partner)
    monophone_keys = tie_monophones() * (len(PHONES) + 1)
    syllable_keys = monophone_keys + partner
    has_enough_frames = np.bincount(syllable_keys.ravel(), frame_counts)[syllable_keys] >= _MIN_STATE_FRAMES
    return _renumber(np.where(has_enough_frames, syllable_keys, monophone_keys))


def similar_phone(phone: str) -> str | None:
    """Return a phone that sounds somewhat like this one, if there is any."""
    return _SIMILAR_PHONES.get(phone) or (phone[:-1] if phone[1:] in (":", "y") else None)


@dataclass(frozen=True, slots=True)
class _Leaf:
    phone: int
    position: int
    neighbours: Flags
    """The left and the right neighbours that lead here, in the shape (2, phones)."""
    rows: Ints
    """The rows of the statistics that belong here."""


def tie_by_trees(
    untied_states: Ints, frame_counts: Ints, stats: Floats, variance_floor: Floats, max_states: int
) -> Ints:
    """Return the tying of a decision tree for each position in each phone. The best split of any leaf is made next.

    For each of `untied_states`, `frame_counts` has its number of frames in the clips themselves, and `stats` has the
    sufficient statistics of all its frames, augmented ones included.
    """
    left, phones, right, positions = np.unravel_index(untied_states, UNTIED_SHAPE)
    tying = tie_monophones().copy()
    queue: list[tuple[float, int, _Leaf, Flags]] = []

    def queue_best_split(state: int, leaf: _Leaf) -> None:
        answers = np.concatenate([_QUESTIONS[:, side[leaf.rows]] for side in (left, right)]).astype(float)
        yes_counts = answers @ frame_counts[leaf.rows]
        no_counts = frame_counts[leaf.rows].sum() - yes_counts
        usable = np.flatnonzero(np.minimum(yes_counts, no_counts) >= _MIN_STATE_FRAMES)
        if not len(usable):
            return
        leaf_stats = stats[leaf.rows].sum(axis=0)
        yes_stats = (answers @ stats[leaf.rows])[usable]
        no_stats = leaf_stats - yes_stats
        split_likelihoods = _log_likelihood(yes_stats, variance_floor) + _log_likelihood(no_stats, variance_floor)
        gain = split_likelihoods.max() - _log_likelihood(leaf_stats[None], variance_floor)[0]
        side, question = divmod(int(usable[split_likelihoods.argmax()]), len(_QUESTIONS))
        says_yes = np.ones_like(leaf.neighbours)  # the side that is not asked about admits every phone
        says_yes[side] = _QUESTIONS[question]
        heapq.heappush(queue, (-float(gain), state, leaf, says_yes))

    for phone, position in np.ndindex(len(PHONES), STATES_PER_PHONE):
        if phone >= len(SILENCES):
            rows = np.flatnonzero((phones == phone) & (positions == position))
            root = _Leaf(phone, position, np.ones((2, len(PHONES)), bool), rows)
            queue_best_split(int(tying[0, phone, 0, position]), root)
    for new_state in range(tying.max() + 1, max_states):
        if not queue:
            break
        _, state, leaf, says_yes = heapq.heappop(queue)
        is_yes_row = says_yes[0][left[leaf.rows]] & says_yes[1][right[leaf.rows]]
        yes_neighbours = leaf.neighbours & says_yes
        is_unasked_side = says_yes.all(axis=1, keepdims=True)
        no_neighbours = np.where(is_unasked_side, leaf.neighbours, leaf.neighbours & ~says_yes)
        tying[:, leaf.phone, :, leaf.position][np.outer(*yes_neighbours)] = new_state
        queue_best_split(new_state, _Leaf(leaf.phone, leaf.position, yes_neighbours, leaf.rows[is_yes_row]))
        queue_best_split(state, _Leaf(leaf.phone, leaf.position, no_neighbours, leaf.rows[~is_yes_row]))
    return tying


def _log_likelihood(stats: Floats, variance_floor: Floats) -> Floats:
    """Return the log likelihood of each row's frames under one Gaussian fitted to them, less a constant."""
    means, mean_squares = np.split(stats[:, 1:] / stats[:, :1], 2, axis=1)
    return -0.5 * stats[:, 0] * np.log(np.maximum(mean_squares - means**2, variance_floor)).sum(axis=1)


def _renumber(keys: Ints) -> Ints:
    """Replace the distinct keys with 0, 1, 2 and so on, in their order."""
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
