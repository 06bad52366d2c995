"""Training a Gaussian model on manifests, and saving it in HTK's format."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import xxhash

from kikitori.acoustic.hmm.gaussian_folder import save_gaussians
from kikitori.acoustic.hmm.hmm_set import Gaussian, Hmm, HmmSet, Mixture
from kikitori.acoustic.loading import check_can_save_model
from kikitori.errors import KikitoriError, OnError
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.cache import load_arrays, pack_json, save_arrays, unpack_json
from kikitori.storage.files import PathLike, check_can_write_folder, file_for
from kikitori.text.phones import SILENCES
from kikitori.training.clips import Clip, read_clips, warn_of_misfits
from kikitori.training.gaussian.fitting import TiedStateModel, ViterbiTrainer
from kikitori.training.gaussian.frames import Frames, read_sound
from kikitori.training.gaussian.graphs import PhoneGraph
from kikitori.training.gaussian.misfits import find_misfits
from kikitori.training.gaussian.recipe import GaussianRecipe
from kikitori.training.gaussian.starts import UNALIGNED, flat_start, start_from_labels
from kikitori.training.gaussian.tying import PHONES, STATES_PER_PHONE, UNTIED_SHAPE
from kikitori.types import Ints, Seconds

_MIN_SPEECH: Seconds = 30
_ENOUGH_SPEECH: Seconds = 1800
_CALIBRATION_FRAMES = 4000
# These ratios decode best, with frames of `_REFERENCE_SHIFT`.
_LM_WEIGHT_PER_TEMPERATURE = 9.0
_WORD_PENALTY_PER_LM_WEIGHT = -0.2
_REFERENCE_SHIFT: Seconds = 0.01
_log = logging.getLogger(__name__)


def train_gaussians(
    manifests: Sequence[PathLike],
    folder: Path,
    recipe: GaussianRecipe,
    *,
    work: Path,
    labels: Path | None = None,
    jobs: int = 1,
    on_error: OnError,
) -> None:
    """Train a Gaussian model on the clips of `manifests`, and write it to `folder`.

    `work` keeps the features and the last pass, so that the same call resumes where it was stopped. `labels` is a
    folder of label files to start from, in place of a flat start.
    """
    check_can_save_model(folder, is_gaussian=True)
    check_can_write_folder(work)
    clips = read_clips(manifests, on_error, jobs=jobs)
    _check_amount(clips, manifests[0])
    frames = Frames.from_clips(clips, recipe.features, copies=recipe.copies, seed=recipe.seed, work=work, jobs=jobs)
    trainer = ViterbiTrainer(frames, [PhoneGraph.from_words(clip.pronunciations, PHONES.index) for clip in clips], jobs)
    alignment = _initial_alignment(clips, frames, recipe.features, labels, on_error)
    passes = recipe.passes(is_labelled=bool(labels))

    checkpoint = work / "checkpoint-gmm"
    inputs = [recipe, passes, [(clip.fingerprint, clip.pronunciations) for clip in clips], len(frames.origins)]
    stamp = xxhash.xxh3_128_hexdigest(repr(inputs).encode() + alignment.tobytes())
    passes_done = 0
    kept = list(range(len(clips)))
    model = None
    if saved := load_arrays(checkpoint, stamp):
        passes_done, kept = unpack_json(saved["progress"])
        alignment = saved["codes"]
        model = TiedStateModel.from_arrays(saved)
        _log.info("Going on after pass %d", passes_done)

    for number, step in enumerate(passes[passes_done:], passes_done + 1):
        if model and not step.units:
            model = trainer.fit(alignment, model.tying, model.mixtures, step.gaussians, with_copies=step.with_copies)
        else:
            tying = trainer.tie(step.units, alignment, recipe.states)
            model = trainer.fit(alignment, tying, None, step.gaussians, with_copies=step.with_copies)
        alignment, losses, score = trainer.align(model, kept, with_losses=step.finds_misfits)
        if step.finds_misfits:
            misfits = find_misfits(losses)
            for index in np.flatnonzero(misfits).tolist():
                alignment[frames.span(index)] = UNALIGNED
            kept = np.flatnonzero(~misfits).tolist()
        if (alignment == UNALIGNED).all():
            cure = "Check that each has its own."
            raise KikitoriError("no clip is long enough for its text.", cure, manifests[0])
        sizes = len(model.mixtures.sizes), len(model.mixtures.weights)
        _log.info("Pass %d of %d: %d states, %d Gaussians, %.2f for a frame", number, len(passes), *sizes, score)
        progress = pack_json([number, kept])
        save_arrays(checkpoint, stamp, {**model.to_arrays(), "codes": alignment, "progress": progress})

    assert model
    warn_of_misfits([clips[index] for index in sorted(set(range(len(clips))) - set(kept))])
    used = [clips[index] for index in kept]
    _check_amount(used, manifests[0])
    seconds = sum(clip.duration for clip in used)
    _warn_of_sparse_data(alignment, seconds)
    training = {key: value for key, value in asdict(recipe).items() if key != "features"}
    training |= {"clips": len(used), "minutes": round(seconds / 60, 1)}
    lm_weight = _estimate_lm_weight(model, frames, alignment, recipe.features)
    word_penalty = round(_WORD_PENALTY_PER_LM_WEIGHT * lm_weight, 1)
    hmm_set, logical_names = _to_hmm_set(model, recipe)
    save_gaussians(folder, hmm_set, logical_names, (lm_weight, word_penalty), {"training": training})


def _check_amount(clips: Sequence[Clip], manifest: PathLike) -> None:
    seconds = sum(clip.duration for clip in clips)
    if seconds < _MIN_SPEECH:
        cause = f"there are {seconds:.0f} seconds of usable speech, and training needs at least {_MIN_SPEECH}."
        raise KikitoriError(cause, "List more clips, or adapt a model with `kikitori am adapt`.", manifest)


def _initial_alignment(
    clips: Sequence[Clip], frames: Frames, settings: FeatureSettings, labels: Path | None, on_error: OnError
) -> Ints:
    """Return a flat start, or the labels' alignment. A clip whose labels cannot be read joins in the second pass."""
    alignment = np.full(frames.clip_frame_count, UNALIGNED, np.int32)
    for index, clip in enumerate(clips):
        span = frames.span(index)
        frame_count = len(alignment[span])
        try:
            if labels:
                path = file_for(labels, clip.utterance.id, ".lab")
                alignment[span] = start_from_labels(path, read_sound(clip, settings), settings, frame_count)
            else:
                alignment[span] = flat_start(clip.likeliest_phones, frames.speech_spans[index], frame_count)
        except KikitoriError as error:
            on_error(error)
    if (alignment == UNALIGNED).all():
        cause = "no clip has both sound and labels to start from."
        raise KikitoriError(cause, "Check the recordings and labels.", labels)
    return alignment


def _phone_ids(untied_states: Ints) -> Ints:
    return np.unravel_index(untied_states, UNTIED_SHAPE)[1]


def _warn_of_sparse_data(alignment: Ints, seconds: Seconds) -> None:
    seen = {PHONES[phone_id] for phone_id in np.unique(_phone_ids(alignment[alignment != UNALIGNED]))}
    unseen = [phone for phone in PHONES if phone not in seen and phone not in SILENCES]
    if unseen:
        message = "No clip has the phones %s. Each borrows from a like one, and will be heard poorly."
        _log.warning(message, " ".join(unseen))
    if seconds < _ENOUGH_SPEECH:
        _log.warning("%.0f minutes are little to train on. `kikitori am adapt` will likely do better.", seconds / 60)


def _estimate_lm_weight(model: TiedStateModel, frames: Frames, alignment: Ints, settings: FeatureSettings) -> float:
    """Return an LM weight in proportion to the temperature that calibrates the states' posteriors.

    Correlated features make Gaussians overconfident, and the LM weight has to make up for that.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import logsumexp

    aligned_frames = np.flatnonzero(alignment != UNALIGNED)
    speech_frames = aligned_frames[_phone_ids(alignment[aligned_frames]) >= len(SILENCES)]
    speech_states = model.tying.ravel()[alignment[speech_frames]]
    stride = 1 + len(speech_frames) // _CALIBRATION_FRAMES
    states = speech_states[::stride]
    # Both the scores and the priors are relative to those of each frame's aligned state.
    scores = model.mixtures.scores(frames.features[speech_frames[::stride]], np.arange(len(model.mixtures.sizes)))
    scores -= scores[np.arange(len(states)), states, None]
    counts = np.bincount(speech_states, minlength=scores.shape[1]) + 1
    log_priors = np.log(counts / counts[states, None]).astype(np.float32)

    def cross_entropy(temperature: float) -> float:
        return logsumexp(scores * np.float32(np.log(10) / temperature) + log_priors, axis=1).mean()

    temperature = minimize_scalar(cross_entropy, bounds=(1, 50)).x
    lm_weight = _LM_WEIGHT_PER_TEMPERATURE * temperature * _REFERENCE_SHIFT * settings.sample_rate / settings.shift
    return round(float(lm_weight), 1)


def _to_hmm_set(model: TiedStateModel, recipe: GaussianRecipe) -> tuple[HmmSet, dict[str, str]]:
    """Return the HMMs, and the physical HMM of every logical name. Triphones that are tied alike share the first's."""
    mixtures = model.mixtures
    transitions = model.transitions()
    hmm_set = HmmSet(recipe.features)
    hmm_set.gaussians = list(map(Gaussian, mixtures.means, mixtures.variances))
    for state, (start, end) in enumerate(pairwise(mixtures.offsets.tolist())):
        hmm_set.states.append(Mixture(tuple(range(start, end)), mixtures[state].weights))
    logical_names = {}
    physical_names: dict[tuple[int, ...], str] = {}  # by the phone and its states
    contexts = product(PHONES, enumerate(PHONES), PHONES)
    tied_states = model.tying.reshape(-1, STATES_PER_PHONE).tolist()
    for (left, (phone_id, phone), right), states in zip(contexts, tied_states, strict=True):
        logical = phone if phone in SILENCES or recipe.units == "monophones" else f"{left}-{phone}+{right}"
        physical = physical_names.setdefault((phone_id, *states), logical)
        logical_names[logical] = physical
        hmm_set.hmms.setdefault(physical, Hmm(tuple(states), transitions[phone_id]))
    return hmm_set, logical_names
