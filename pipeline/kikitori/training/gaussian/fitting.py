"""The steps of Viterbi training: tying states, fitting them to their frames, and aligning the clips again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from kikitori.storage.cache import Arrays
from kikitori.text.phones import SILENCES
from kikitori.threads import map_in_threads
from kikitori.training.gaussian.frames import Frames
from kikitori.training.gaussian.graphs import PhoneGraph
from kikitori.training.gaussian.misfits import alignment_loss
from kikitori.training.gaussian.mixtures import Mixtures, fit_mixture, frame_stats
from kikitori.training.gaussian.starts import UNALIGNED
from kikitori.training.gaussian.tying import (
    PHONES,
    STATES_PER_PHONE,
    UNTIED_SHAPE,
    similar_phone,
    tie_by_trees,
    tie_monophones,
    tie_syllables,
)
from kikitori.types import Floats, Ints

_VARIANCE_FLOOR = 0.05  # as a share of the variance of all frames
_MIN_FRAMES_PER_GAUSSIAN = 15
# A state that has more frames than this is subsampled. A mixture counts as at least `_MIN_SUBSAMPLED_SIZE` Gaussians.
_MAX_FRAMES_PER_GAUSSIAN = 1500
_MIN_SUBSAMPLED_SIZE = 8
_OCCUPANCY_POWER = 0.4  # a state's number of Gaussians grows as this power of its number of frames
_MIN_STATE_FRAMES = 5
# Self-loop probabilities are smoothed as if by 3 loops in 5 more frames.
_PRIOR_SELF_LOOPS, _PRIOR_FRAMES = 3, 5
_MIN_SELF_LOOP, _MAX_SELF_LOOP = 0.1, 0.95
_UNTIED_STATE_COUNT = int(np.prod(UNTIED_SHAPE))
_CHUNK_FRAMES = 1 << 17


@dataclass(frozen=True, slots=True)
class TiedStateModel:
    """A Gaussian model as it is held during training."""

    tying: Ints
    """The tied state of each untied state, in `UNTIED_SHAPE`."""
    mixtures: Mixtures
    self_loops: Floats
    """The probability of staying in each state of each phone, in the shape (phones, `STATES_PER_PHONE`)."""

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "TiedStateModel":
        return cls(arrays["tying"], Mixtures(*(arrays[name] for name in Mixtures.__match_args__)), arrays["loops"])

    def to_arrays(self) -> Arrays:
        mixtures: Arrays = {name: getattr(self.mixtures, name) for name in Mixtures.__match_args__}
        return {"tying": self.tying, "loops": self.self_loops, **mixtures}

    def transitions(self) -> Floats:
        """Return each phone's transition matrix, with an entry and an exit state, as HTK lays them out."""
        matrices = np.zeros((len(PHONES), STATES_PER_PHONE + 2, STATES_PER_PHONE + 2))
        states = np.arange(1, STATES_PER_PHONE + 1)
        matrices[:, 0, 1] = 1
        matrices[:, states, states] = self.self_loops
        matrices[:, states, states + 1] = 1 - self.self_loops
        return matrices


class ViterbiTrainer:
    """The frames and graphs of a training set, and the steps of a pass over them.

    An `alignment` has the untied state of each frame of the clips, or `UNALIGNED`.
    """

    def __init__(self, frames: Frames, graphs: Sequence[PhoneGraph], jobs: int) -> None:
        self._frames = frames
        self._graphs = graphs
        self._jobs = jobs
        stride = 1 + frames.clip_frame_count // _CHUNK_FRAMES
        self._global_sample = frames.features[: frames.clip_frame_count : stride]
        self._variance_floor = _VARIANCE_FLOOR * self._global_sample.astype(np.float32).var(axis=0) + 1e-6

    def tie(self, units: str, alignment: Ints, max_states: int) -> Ints:
        """Return a tying for `units`, which is one of `Units`. `max_states` limits only triphones."""
        frame_counts = np.bincount(alignment[alignment != UNALIGNED], minlength=_UNTIED_STATE_COUNT)
        if units != "triphones":
            return tie_syllables(frame_counts) if units == "syllables" else tie_monophones()
        seen, stats = self._accumulate_untied_stats(alignment)
        return tie_by_trees(seen, frame_counts[seen], stats, self._variance_floor, max_states)

    def _accumulate_untied_stats(self, alignment: Ints) -> tuple[Ints, Floats]:
        """Return the untied states that have frames, and the sufficient statistics of each, copies included."""
        seen, row_of_frame = np.unique(alignment, return_inverse=True)
        stats = np.zeros((len(seen), 1 + 2 * len(self._variance_floor)))
        for start in range(0, len(self._frames.origins), _CHUNK_FRAMES):
            chunk = slice(start, start + _CHUNK_FRAMES)
            rows = row_of_frame[self._frames.origins[chunk]]
            ones = np.ones(len(rows), np.float32)
            one_hot = csc_array((ones, rows, np.arange(len(rows) + 1)), (len(seen), len(rows)))
            stats += one_hot @ frame_stats(self._frames.features[chunk])
        is_aligned = seen != UNALIGNED
        return seen[is_aligned], stats[is_aligned]

    def fit(
        self, alignment: Ints, tying: Ints, initial: Mixtures | None, gaussians: float, *, with_copies: bool
    ) -> TiedStateModel:
        """Fit each tied state to its frames. States have `gaussians` on average, and more the more frames they have."""
        state_count = int(tying.max()) + 1
        # `UNALIGNED` is -1, and so picks the appended state, which is never fitted.
        states = np.append(tying.ravel(), state_count).astype(np.int32)[alignment]
        occupancies = np.bincount(states, minlength=state_count)[:state_count]
        sizes = _mixture_sizes(occupancies, gaussians)
        donors = _choose_donors(tying, occupancies)
        if with_copies:
            states = states[self._frames.origins]
        frames_by_state = np.argsort(states)
        offsets = np.append(0, np.bincount(states, minlength=state_count).cumsum())

        def fit_state(state: int) -> Mixtures:
            donor = donors[state]
            if donor is None:
                return fit_mixture(self._global_sample, None, 1, self._variance_floor)
            size = int(sizes[donor])
            frames = np.sort(frames_by_state[offsets[donor] : offsets[donor + 1]])
            stride = 1 + len(frames) // (max(size, _MIN_SUBSAMPLED_SIZE) * _MAX_FRAMES_PER_GAUSSIAN)
            features = self._frames.features[frames[::stride]]
            return fit_mixture(features, initial[donor] if initial else None, size, self._variance_floor)

        mixtures = Mixtures.concatenate(map_in_threads(fit_state, range(state_count), "Fitting", self._jobs))
        return TiedStateModel(tying, mixtures, _estimate_self_loops(alignment))

    def align(self, model: TiedStateModel, clips: Sequence[int], *, with_losses: bool) -> tuple[Ints, Floats, float]:
        """Align the clips of these indices, and return the alignment, each clip's loss, and the mean score of a frame.

        A clip with no path has an infinite loss. The others have their `alignment_loss` only `with_losses`, and
        otherwise 0, since that needs the scores of all states.
        """
        with np.errstate(divide="ignore"):
            transitions = np.log10(model.transitions()).astype(np.float32)
        alignment = np.full(self._frames.clip_frame_count, UNALIGNED, np.int32)
        all_states = np.arange(len(model.mixtures.sizes))
        is_silence = np.isin(all_states, model.tying[0, 0, 0])

        def align_clip(clip: int) -> tuple[float, float]:
            graph = self._graphs[clip]
            span = self._frames.span(clip)
            node_states = model.tying[*graph.contexts.T]
            scored_states = all_states if with_losses else np.unique(node_states)
            columns = np.searchsorted(scored_states, node_states)
            scores = model.mixtures.scores(self._frames.features[span], scored_states)
            path = graph.best_path(_node_units(graph, columns, transitions), scores)
            if path is None:
                return np.inf, 0
            alignment[span] = np.ravel_multi_index([*graph.contexts[path.nodes].T, path.positions], UNTIED_SHAPE)
            loss = alignment_loss(scores, columns[path.nodes, path.positions], is_silence) if with_losses else 0
            return loss, path.score

        losses, scores = np.array(map_in_threads(align_clip, clips, "Aligning", self._jobs)).reshape(-1, 2).T
        aligned_frames = np.count_nonzero(alignment != UNALIGNED)
        return alignment, losses, float(scores.sum() / max(aligned_frames, 1))


def _node_units(graph: PhoneGraph, columns: Ints, transitions: Floats) -> Arrays:
    """Return a unit for each node, as `PhoneGraph.best_path` takes them. `columns` is by node and position."""
    state_counts = np.full(len(columns), STATES_PER_PHONE)
    column_offsets = STATES_PER_PHONE * np.arange(len(columns))
    transition_offsets = graph.contexts[:, 1] * transitions[0].size
    units = np.column_stack([state_counts, column_offsets, transition_offsets]).astype(np.uint32)
    return {"units": units.view(np.uint8), "columns": columns.astype(np.uint32), "transitions": transitions}


def _mixture_sizes(occupancies: Ints, gaussians: float) -> Ints:
    """Share out Gaussians among the states, `gaussians` each on average, as far as their frames allow."""
    powers = occupancies**_OCCUPANCY_POWER
    shares = powers / powers.mean() if gaussians > 1 else 1
    return np.minimum(np.rint(gaussians * shares), occupancies // _MIN_FRAMES_PER_GAUSSIAN).clip(1).astype(int)


def _choose_donors(tying: Ints, occupancies: Ints) -> list[int | None]:
    """Return the state whose frames each state is fitted to, or None if there is none.

    That is the state itself, or if it has too few frames the commonest state of its phone, or else of a similar phone.
    """
    donors: list[int | None] = list(range(len(occupancies)))
    for state in np.flatnonzero(occupancies < _MIN_STATE_FRAMES).tolist():
        _, phone_id, _, position = np.argwhere(tying == state)[0]
        donors[state] = None
        phone = PHONES[phone_id]
        while phone:
            candidates = np.unique(tying[:, PHONES.index(phone), :, position])
            commonest = int(candidates[occupancies[candidates].argmax()])
            if occupancies[commonest] >= _MIN_STATE_FRAMES:
                donors[state] = commonest
                break
            phone = similar_phone(phone)
    return donors


def _estimate_self_loops(alignment: Ints) -> Floats:
    """Return the self-loop probability of each state of each phone. The silences pool their counts."""
    alignment = alignment[alignment != UNALIGNED]
    _, phones, _, positions = np.unravel_index(alignment, UNTIED_SHAPE)
    frame_counts = np.zeros((len(PHONES), STATES_PER_PHONE))
    loop_counts = np.zeros((len(PHONES), STATES_PER_PHONE))
    np.add.at(frame_counts, (phones, positions), 1)
    np.add.at(loop_counts, (phones[1:], positions[1:]), alignment[1:] == alignment[:-1])
    for counts in (frame_counts, loop_counts):
        counts[: len(SILENCES)] = counts[: len(SILENCES)].sum(axis=0)
    return ((loop_counts + _PRIOR_SELF_LOOPS) / (frame_counts + _PRIOR_FRAMES)).clip(_MIN_SELF_LOOP, _MAX_SELF_LOOP)
