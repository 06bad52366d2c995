"""Training examples: each clip as it is, augmented copies of clips alone or concatenated, and noise without speech."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xxhash
from numpy.random import Generator

from kikitori.frontend.log_mel import RATE
from kikitori.training.augmentation import augment
from kikitori.training.clips import Clip
from kikitori.training.noises import random_noise
from kikitori.types import Floats, Seconds

# Raise this whenever the same example would sound different, so that its cached features are not used.
_VERSION = 2
_MAX_CONCATENATED_DURATION: Seconds = 15
_GROUP_END_PROBABILITY = 0.6
# A speaker who has more clips than this gets fewer copies of each.
_MAX_FULLY_COPIED_CLIPS = 100
_CLIPS_PER_NOISE_EXAMPLE = 100
# People trim short clips to the very edge of the speech.
_TIGHT_CROP_PROBABILITY = 0.3
_MIN_CROP_LENGTH = RATE // 10
_LEVEL_FRAME_LENGTH = RATE // 50


@dataclass(frozen=True, slots=True)
class Example:
    """A training example, as the clips and the seed from which its audio is made when needed."""

    clip_indices: tuple[int, ...]
    """The indices of its clips in the list of all clips. An example of noise has none."""
    seed: int | None = None
    """The seed of its augmentation, or None for one clip as it is."""

    def key(self, clips: Sequence[Clip]) -> str:
        """Return a hash of all that determines the example's audio."""
        fingerprints = (clips[index].fingerprint for index in self.clip_indices)
        return xxhash.xxh3_64_hexdigest(repr([_VERSION, self.seed, *fingerprints]).encode())

    def samples(self, clips: Sequence[Clip]) -> Floats:
        """Make the example's audio, at `RATE`."""
        if self.seed is None:
            return clips[self.clip_indices[0]].samples()
        rng = np.random.default_rng(self.seed)
        if self.clip_indices:
            sound = np.concatenate([_crop_and_scale(clips[index].samples(), rng) for index in self.clip_indices])
        else:
            sound = _mix_noises(rng)
        return augment(sound, rng, lambda: clips[int(rng.integers(len(clips)))].samples())


LabelledExample: TypeAlias = tuple[Example, Sequence[str]]
"""An example and its phones."""


def label_examples(examples: Sequence[Example], clip_phones: Sequence[Sequence[str]]) -> list[LabelledExample]:
    """Pair each example with the phones of its clips. An example is left out if one of its clips has no phones."""
    return [
        (example, [phone for index in example.clip_indices for phone in clip_phones[index]])
        for example in examples
        if all(clip_phones[index] for index in example.clip_indices)
    ]


def plan_examples(clips: Sequence[Clip], *, copies: int, seed: int) -> list[Example]:
    """Return an example for each clip, in order, and then `copies` rounds of augmented examples."""
    probabilities = copy_probabilities(clips)
    noise_count = math.ceil(len(clips) / _CLIPS_PER_NOISE_EXAMPLE)
    examples = [Example((index,)) for index in range(len(clips))]
    for copy in range(copies):
        rng = np.random.default_rng([seed, copy])
        chosen = [int(index) for index in rng.permutation(len(clips)) if rng.random() < probabilities[index]]
        groups = list(_group_clips(chosen, clips, rng))
        groups += [()] * noise_count
        examples += [Example(group, int(rng.integers(2**62))) for group in groups]
    return examples


def copy_probabilities(clips: Sequence[Clip]) -> Floats:
    """Return each clip's probability of being copied in one round of augmentation.

    A speaker who has many clips gets fewer copies of each, so as not to outweigh the rest.
    """
    clip_counts = Counter(clip.utterance.speaker for clip in clips)
    clip_counts[""] = 1  # clips that name no speaker are not all of one speaker
    weights = np.array([max(clip_counts[clip.utterance.speaker], _MAX_FULLY_COPIED_CLIPS) ** -0.5 for clip in clips])
    return weights / weights.max()


def _group_clips(chosen: Sequence[int], clips: Sequence[Clip], rng: Generator) -> Iterator[tuple[int, ...]]:
    """Yield groups of clips to concatenate, since a real segment holds several sentences, and perhaps voices."""
    group: list[int] = []
    for index in chosen:
        duration = sum(clips[member].duration for member in [*group, index])
        if group and (rng.random() < _GROUP_END_PROBABILITY or duration > _MAX_CONCATENATED_DURATION):
            yield tuple(group)
            group = []
        group.append(index)
    if group:
        yield tuple(group)


def find_speech_span(samples: Floats) -> tuple[int, int]:
    """Return the samples at which the leading silence ends and the trailing silence starts, judged by energy."""
    frame_count = len(samples) // _LEVEL_FRAME_LENGTH
    frames = samples[: frame_count * _LEVEL_FRAME_LENGTH].reshape(-1, _LEVEL_FRAME_LENGTH)
    levels = np.diff(frames).std(axis=1)
    noise_floor = np.quantile(levels, 0.05)
    peak = levels.max()
    threshold = max(min(3 * noise_floor, peak / 30), peak / 300)
    speech_frames = np.flatnonzero(levels >= threshold)
    return int(speech_frames[0]) * _LEVEL_FRAME_LENGTH, int(speech_frames[-1] + 1) * _LEVEL_FRAME_LENGTH


def random_crop(samples: Floats, rng: Generator) -> slice:
    """Return a slice of the speech, with a random margin at each end. Long silences cost time and teach little."""
    start, end = find_speech_span(samples)
    before, after = (int(rng.uniform(0.06, 0.6) * RATE) for _ in range(2))
    return slice(max(start - before, 0), end + after)


def _crop_and_scale(samples: Floats, rng: Generator) -> Floats:
    if rng.random() < _TIGHT_CROP_PROBABILITY:
        start, end = find_speech_span(samples)
        cropped = samples[start : max(end, start + _MIN_CROP_LENGTH)]
    else:
        cropped = samples[random_crop(samples, rng)]
    return cropped * rng.uniform(0.4, 1) / (np.abs(cropped).max() + 1e-10)


def _mix_noises(rng: Generator) -> Floats:
    length = int(rng.uniform(1, 8) * RATE)
    return sum((random_noise(length, rng) * rng.random() ** 3 for _ in range(2)), np.zeros(length))
