"""From manifests to the folder of a Gaussian model."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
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
from kikitori.training.clips import Clip, name_misfits, read_clips
from kikitori.training.gaussian.fitting import Fitter, Model
from kikitori.training.gaussian.frames import Frames, sound_of
from kikitori.training.gaussian.graphs import PhoneGraph
from kikitori.training.gaussian.misfits import find_misfits
from kikitori.training.gaussian.recipe import GaussianRecipe
from kikitori.training.gaussian.starts import UNALIGNED, flat_start, labelled_start
from kikitori.training.gaussian.tying import PHONES, SHAPE, STATES
from kikitori.types import Ints, Seconds

_MIN_SPEECH: Seconds = 30
_ENOUGH_SPEECH: Seconds = 1800
_FRAMES_FOR_THE_SCALE = 4000
# The best LM weight over the temperature of the states, and the best word penalty over that weight.
_WEIGHT, _PENALTY = 9.0, -0.2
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
    """`work` keeps the features and the last pass, so that the same call goes on from where it was stopped."""
    check_can_save_model(folder, is_gaussian=True)
    check_can_write_folder(work)
    clips = read_clips(manifests, on_error, jobs=jobs)
    _check_amount(clips, manifests[0])
    frames = Frames.from_clips(clips, recipe.features, copies=recipe.copies, seed=recipe.seed, work=work, jobs=jobs)
    fitter = Fitter(frames, [PhoneGraph.from_words(clip.pronunciations, PHONES.index) for clip in clips], jobs)
    codes = _first_codes(clips, frames, recipe.features, labels, on_error)
    passes = recipe.passes(is_labelled=bool(labels))
    inputs = [recipe, passes, [(own.fingerprint, own.pronunciations) for own in clips], len(frames.origins)]
    stamp, checkpoint = xxhash.xxh3_128_hexdigest(repr(inputs).encode() + codes.tobytes()), work / "checkpoint-gmm"
    done, kept, model = 0, list(range(len(clips))), None
    if saved := load_arrays(checkpoint, stamp):
        (done, kept), codes, model = unpack_json(saved["progress"]), saved["codes"], Model.from_arrays(saved)
        _log.info("Going on after pass %d", done)

    for number, step in enumerate(passes[done:], done + 1):
        tied = model.tying if model and not step.units else fitter.tie(step.units, codes, recipe.states)
        start = model.mixtures if model and not step.units else None
        model = fitter.fit(codes, tied, start, step.gaussians, with_copies=step.with_copies)
        codes, losses, score = fitter.align(model, kept, judges=step.finds_misfits)
        if step.finds_misfits:
            misfits = find_misfits(losses)
            for clip in np.flatnonzero(misfits).tolist():
                codes[frames.span(clip)] = UNALIGNED
            kept = np.flatnonzero(~misfits).tolist()
        if not (codes != UNALIGNED).any():
            cure = "Check that each has its own."
            raise KikitoriError("no clip is long enough for its text.", cure, manifests[0])
        sizes = len(model.mixtures.sizes), len(model.mixtures.weights)
        _log.info("Pass %d of %d: %d states, %d Gaussians, %.2f for a frame", number, len(passes), *sizes, score)
        progress = pack_json([number, kept])
        save_arrays(checkpoint, stamp, {**model.to_arrays(), "codes": codes, "progress": progress})

    assert model
    name_misfits([clips[index] for index in sorted(set(range(len(clips))) - set(kept))])
    _check_amount(used := [clips[index] for index in kept], manifests[0])
    _warn_of_gaps(codes, seconds := sum(clip.duration for clip in used))
    training = {key: value for key, value in asdict(recipe).items() if key != "features"}
    training |= {"clips": len(used), "minutes": round(seconds / 60, 1)}
    weight = _lm_weight(model, frames, codes, recipe.features)
    save_gaussians(folder, *_as_hmms(model, recipe), (weight, round(_PENALTY * weight, 1)), {"training": training})


def _check_amount(clips: Sequence[Clip], manifest: PathLike) -> None:
    if (seconds := sum(clip.duration for clip in clips)) < _MIN_SPEECH:
        cause = f"there are {seconds:.0f} seconds of usable speech, and training needs at least {_MIN_SPEECH}."
        raise KikitoriError(cause, "List more clips, or adapt a model with `kikitori am adapt`.", manifest)


def _first_codes(
    clips: Sequence[Clip], frames: Frames, settings: FeatureSettings, labels: Path | None, on_error: OnError
) -> Ints:
    """A clip whose labels cannot be read joins in from the second pass."""
    codes = np.full(frames.starts[-1], UNALIGNED, np.int32)
    for index, clip in enumerate(clips):
        own = codes[frames.span(index)]
        try:
            if labels:
                path = file_for(labels, clip.utterance.id, ".lab")
                own[:] = labelled_start(path, sound_of(clip, settings), settings, len(own))
            else:
                own[:] = flat_start(clip.likeliest_phones, frames.loud[index], len(own))
        except KikitoriError as error:
            on_error(error)
    if not (codes != UNALIGNED).any():
        raise KikitoriError(
            "no clip has both sound and labels to start from.", "Check the recordings and labels.", labels
        )
    return codes


def _warn_of_gaps(codes: Ints, seconds: Seconds) -> None:
    heard = {PHONES[number] for number in np.unique(np.unravel_index(codes[codes != UNALIGNED], SHAPE)[1])}
    if unheard := [own for own in PHONES if own not in heard and own not in SILENCES]:
        _log.warning(
            "No clip has the phones %s. Each borrows from a like one, and will be heard poorly.", " ".join(unheard)
        )
    if seconds < _ENOUGH_SPEECH:
        _log.warning("%.0f minutes are little to train on. `kikitori am adapt` will likely do better.", seconds / 60)


def _lm_weight(model: Model, frames: Frames, codes: Ints, settings: FeatureSettings) -> float:
    """Correlated features make Gaussians too sure. The temperature that undoes that tells how to weigh the LM."""
    from scipy.optimize import minimize_scalar
    from scipy.special import logsumexp

    speech = np.flatnonzero(codes >= 0)
    speech = speech[np.unravel_index(codes[speech], SHAPE)[1] >= len(SILENCES)]
    chosen = speech[:: 1 + len(speech) // _FRAMES_FOR_THE_SCALE]
    states = model.tying.ravel()[codes[chosen]]
    scores = model.mixtures.scores(frames.features[chosen], np.arange(len(model.mixtures.sizes)))
    scores -= scores[np.arange(len(states)), states, None]
    counts = np.bincount(model.tying.ravel()[codes[speech]], minlength=scores.shape[1]) + 1
    priors = np.log(counts / counts[states, None]).astype(np.float32)
    best = minimize_scalar(
        lambda t: logsumexp(scores * np.float32(np.log(10) / t) + priors, axis=1).mean(), bounds=(1, 50)
    )
    return round(float(_WEIGHT * best.x * 0.01 * settings.sample_rate / settings.shift), 1)


def _as_hmms(model: Model, recipe: GaussianRecipe) -> tuple[HmmSet, dict[str, str]]:
    """With a name for every phone between any two. Those that are tied alike share the HMM of the first."""
    mixtures, transitions, hmms = model.mixtures, model.transitions(), HmmSet(recipe.features)
    hmms.gaussians = list(map(Gaussian, mixtures.means, mixtures.variances))
    for state, first in enumerate(mixtures.firsts[:-1].tolist()):
        hmms.states.append(Mixture(tuple(range(first, first + mixtures.sizes[state])), mixtures[state].weights))
    names, physical, tying = {}, dict[tuple[int, ...], str](), model.tying.reshape(-1, STATES).tolist()
    for states, (left, (number, phone), right) in zip(tying, product(PHONES, enumerate(PHONES), PHONES), strict=True):
        name = phone if phone in SILENCES or recipe.units == "monophones" else f"{left}-{phone}+{right}"
        names[name] = own = physical.setdefault((number, *states), name)
        hmms.hmms.setdefault(own, Hmm(tuple(states), transitions[number]))
    return hmms, names
