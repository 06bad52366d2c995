"""The steps of Viterbi training: tying states, fitting them to their frames, and aligning the clips again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from kikitori.storage.cache import Arrays
from kikitori.text.phones import SILENCES
from kikitori.threads import map_in_threads
from kikitori.training.gaussian import tying
from kikitori.training.gaussian.frames import Frames
from kikitori.training.gaussian.graphs import PhoneGraph
from kikitori.training.gaussian.misfits import loss_for_a_frame
from kikitori.training.gaussian.mixtures import Mixtures, fit_mixture, powers_of
from kikitori.training.gaussian.starts import UNALIGNED
from kikitori.training.gaussian.tying import PHONES, SHAPE, STATES
from kikitori.types import Floats, Ints

_VARIANCE_FLOOR = 0.05
"""As a share of the variance of all frames."""
_FRAMES_FOR_A_GAUSSIAN, _MAX_FRAMES_FOR_A_GAUSSIAN = 15, 1500
_SIZE_POWER = 0.4
_MIN_FRAMES = 5
_CODES, _CHUNK = int(np.prod(SHAPE)), 1 << 17


@dataclass(frozen=True, slots=True)
class Model:
    tying: Ints
    mixtures: Mixtures
    loops: Floats
    """For each third of each phone, the chance of staying in it."""

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Model":
        return cls(arrays["tying"], Mixtures(*(arrays[name] for name in Mixtures.__match_args__)), arrays["loops"])

    def to_arrays(self) -> Arrays:
        mixtures: Arrays = {name: getattr(self.mixtures, name) for name in Mixtures.__match_args__}
        return {"tying": self.tying, "loops": self.loops, **mixtures}

    def transitions(self) -> Floats:
        """A matrix for each phone, as HTK lays them out."""
        matrices, states = np.zeros((len(PHONES), STATES + 2, STATES + 2)), np.arange(1, STATES + 1)
        matrices[:, 0, 1], matrices[:, states, states], matrices[:, states, states + 1] = 1, self.loops, 1 - self.loops
        return matrices


class Fitter:
    def __init__(self, frames: Frames, graphs: Sequence[PhoneGraph], jobs: int) -> None:
        self._frames, self._graphs, self._jobs = frames, graphs, jobs
        self._sample = frames.features[: frames.starts[-1] : 1 + frames.starts[-1] // _CHUNK]
        self._floor = _VARIANCE_FLOOR * self._sample.astype(np.float32).var(axis=0) + 1e-6

    def tie(self, units: str, codes: Ints, most_states: int) -> Ints:
        """`codes` are those of the clips' frames."""
        counts = np.bincount(codes[codes != UNALIGNED], minlength=_CODES)
        if units != "triphones":
            return tying.syllables(counts) if units == "syllables" else tying.monophones()
        seen, rows = np.unique(codes, return_inverse=True)
        sums = np.zeros((len(seen), 1 + 2 * len(self._floor)))
        for first in range(0, len(self._frames.origins), _CHUNK):
            own = rows[self._frames.origins[first : first + _CHUNK]]
            members = csc_array((np.ones(len(own), np.float32), own, np.arange(len(own) + 1)), (len(seen), len(own)))
            sums += members @ powers_of(self._frames.features[first : first + _CHUNK])
        is_code = seen != UNALIGNED
        return tying.grow_trees(seen[is_code], counts[seen[is_code]], sums[is_code], self._floor, most_states)

    def fit(self, codes: Ints, tied: Ints, start: Mixtures | None, gaussians: float, *, with_copies: bool) -> Model:
        """A state has so many `gaussians` on average, and more the more frames it has."""
        count = int(tied.max()) + 1
        states = np.append(tied.ravel(), count).astype(np.int32)[codes]
        heard = np.bincount(states, minlength=count)[:count]
        states = states[self._frames.origins] if with_copies else states
        order, firsts = np.argsort(states), np.append(0, np.bincount(states, minlength=count).cumsum())
        shares = heard**_SIZE_POWER / (heard**_SIZE_POWER).mean() if gaussians > 1 else 1
        sizes = np.minimum(np.rint(gaussians * shares), heard // _FRAMES_FOR_A_GAUSSIAN).clip(1).astype(int)
        lenders = _lenders(tied, heard)

        def fit_state(state: int) -> Mixtures:
            if (lender := lenders[state]) is None:
                return fit_mixture(self._sample, None, 1, self._floor)
            own, size = np.sort(order[firsts[lender] : firsts[lender + 1]]), int(sizes[lender])
            frames = self._frames.features[own[:: 1 + len(own) // (max(size, 8) * _MAX_FRAMES_FOR_A_GAUSSIAN)]]
            return fit_mixture(frames, start and start[lender], size, self._floor)

        return Model(
            tied, Mixtures.joined(map_in_threads(fit_state, range(count), "Fitting", self._jobs)), _loops(codes)
        )

    def align(self, model: Model, clips: Sequence[int], *, judges: bool) -> tuple[Ints, Floats, float]:
        """The codes of all frames, the loss of each of `clips` if it `judges`, and the mean score of a frame."""
        with np.errstate(divide="ignore"):
            transitions = np.log10(model.transitions()).astype(np.float32)
        codes, all_states = np.full(self._frames.starts[-1], UNALIGNED, np.int32), np.arange(len(model.mixtures.sizes))
        is_silence = np.isin(all_states, model.tying[0, 0, 0])

        def align_clip(clip: int) -> tuple[float, float]:
            graph, span = self._graphs[clip], self._frames.span(clip)
            states = model.tying[*graph.contexts.T]
            needed = all_states if judges else np.unique(states)
            columns, count = np.searchsorted(needed, states), len(states)
            units = np.column_stack(
                [[STATES] * count, STATES * np.arange(count), graph.contexts[:, 1] * transitions[0].size]
            )
            arrays = {"units": units.astype(np.uint32).view(np.uint8), "columns": columns.astype(np.uint32)}
            scores = model.mixtures.scores(self._frames.features[span], needed)
            if not (path := graph.best_path({**arrays, "transitions": transitions}, scores)):
                return np.inf, 0
            codes[span] = np.ravel_multi_index([*graph.contexts[path.nodes].T, path.places], SHAPE)
            return loss_for_a_frame(scores, columns[path.nodes, path.places], is_silence) if judges else 0, path.score

        losses, scores = np.array(map_in_threads(align_clip, clips, "Aligning", self._jobs)).reshape(-1, 2).T
        return codes, losses, float(scores.sum() / max(np.count_nonzero(codes != UNALIGNED), 1))


def _lenders(tied: Ints, heard: Ints) -> list[int | None]:
    """The state whose frames each learns from: itself, or the commonest of its phone, or else that of a like phone."""
    lenders: list[int | None] = list(range(len(heard)))
    for state in np.flatnonzero(heard < _MIN_FRAMES).tolist():
        _, number, _, place = np.argwhere(tied == state)[0]
        phone, lenders[state] = PHONES[number], None
        while phone and lenders[state] is None:
            own = np.unique(tied[:, PHONES.index(phone), :, place])
            lenders[state] = int(own[heard[own].argmax()]) if heard[own].max() >= _MIN_FRAMES else None
            phone = tying.stand_in(phone)
    return lenders


def _loops(codes: Ints) -> Floats:
    codes = codes[codes != UNALIGNED]
    _, phones, _, places = np.unravel_index(codes, SHAPE)
    frames, stays = (np.zeros((len(PHONES), STATES)) for _ in range(2))
    np.add.at(frames, (phones, places), 1)
    np.add.at(stays, (phones[1:], places[1:]), codes[1:] == codes[:-1])
    frames[: len(SILENCES)], stays[: len(SILENCES)] = frames[: len(SILENCES)].sum(0), stays[: len(SILENCES)].sum(0)
    return ((stays + 3) / (frames + 5)).clip(0.1, 0.95)
