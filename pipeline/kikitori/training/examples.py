"""What the network is shown: each clip as it is, altered copies of clips alone or joined, and sounds with no speech."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xxhash
from numpy.random import Generator

from kikitori.frontend.log_mel import RATE
from kikitori.training.augmentation import augment
from kikitori.training.clips import Clip
from kikitori.training.noises import any_noise
from kikitori.types import Floats, Seconds

# Raise this whenever the same example would sound different, so that its cached features are not used.
_VERSION = 1
_LONGEST_JOINED: Seconds = 15
_CLIPS_OF_A_MINOR_SPEAKER = 100
_CLIPS_FOR_EACH_NOISE = 100


@dataclass(frozen=True, slots=True)
class Example:
    clips: tuple[int, ...]
    """Their places in the list of all clips."""
    seed: int | None = None
    """None for a clip as it is."""

    def key(self, clips: Sequence[Clip]) -> str:
        return xxhash.xxh3_64_hexdigest(
            repr([_VERSION, self.seed, *(clips[i].fingerprint for i in self.clips)]).encode()
        )

    def samples(self, clips: Sequence[Clip]) -> Floats:
        if self.seed is None:
            return clips[self.clips[0]].samples()
        rng = np.random.default_rng(self.seed)
        if not self.clips:
            length = int(rng.uniform(1, 8) * RATE)
            sound = sum((any_noise(length, rng) * rng.random() ** 3 for _ in range(2)), np.zeros(length))
        else:
            sound = np.concatenate([_with_new_edges(clips[index].samples(), rng) for index in self.clips])
        return augment(sound, rng, lambda: clips[int(rng.integers(len(clips)))].samples())


def plan_examples(clips: Sequence[Clip], *, copies: int, seed: int) -> list[Example]:
    """The clips come first, in order."""
    chances = chances_of_a_copy(clips)
    examples = [Example((index,)) for index in range(len(clips))]
    for copy in range(copies):
        rng = np.random.default_rng([seed, copy])
        chosen = [int(index) for index in rng.permutation(len(clips)) if rng.random() < chances[index]]
        groups = [*_join_some(chosen, clips, rng), *[()] * math.ceil(len(clips) / _CLIPS_FOR_EACH_NOISE)]
        examples += [Example(group, int(rng.integers(2**62))) for group in groups]
    return examples


def chances_of_a_copy(clips: Sequence[Clip]) -> Floats:
    """A speaker who has many clips gets fewer copies of each, so as not to drown the rest."""
    sizes = Counter(clip.utterance.speaker for clip in clips)
    sizes[""] = 1
    shares = np.array([max(sizes[clip.utterance.speaker], _CLIPS_OF_A_MINOR_SPEAKER) ** -0.5 for clip in clips])
    return shares / shares.max()


def _join_some(chosen: Sequence[int], clips: Sequence[Clip], rng: Generator) -> Iterator[tuple[int, ...]]:
    """A piece of a long recording holds several sentences, and perhaps several voices."""
    group: list[int] = []
    for index in chosen:
        if group and (rng.random() < 0.6 or sum(clips[i].duration for i in [*group, index]) > _LONGEST_JOINED):
            yield tuple(group)
            group = []
        group.append(index)
    if group:
        yield tuple(group)


def loud_span(samples: Floats) -> tuple[int, int]:
    """The samples between the quiet at the start and that at the end."""
    step = RATE // 50
    loudness = np.diff(samples[: len(samples) // step * step].reshape(-1, step)).std(axis=1)
    floor, peak = np.quantile(loudness, 0.05), loudness.max()
    loud = np.flatnonzero(loudness >= max(min(3 * floor, peak / 30), peak / 300))
    return int(loud[0]) * step, int(loud[-1] + 1) * step


def new_edges(samples: Floats, rng: Generator) -> slice:
    """With any part of the quiet at each end. Long silences cost time and teach little."""
    (start, end), (before, after) = loud_span(samples), (int(rng.uniform(0.06, 0.6) * RATE) for _ in range(2))
    return slice(max(start - before, 0), end + after)


def _with_new_edges(samples: Floats, rng: Generator) -> Floats:
    kept = samples[new_edges(samples, rng)]
    return kept * rng.uniform(0.4, 1) / (np.abs(kept).max() + 1e-10)
