"""The features of every clip and of its augmented copies, computed once and kept on disk."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soxr
import xxhash
from numpy.random import Generator

from kikitori.audio.io import read_audio
from kikitori.audio.silence import Excerpt, without_digital_silence
from kikitori.frontend.features import compute_features
from kikitori.frontend.log_mel import RATE
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.cache import Arrays, stamped_arrays
from kikitori.threads import map_in_threads
from kikitori.training.augmentation import MAX_SPEED, MIN_SPEED, change_speed, distort
from kikitori.training.clips import MIN_CLIP_DURATION, Clip
from kikitori.training.examples import copy_probabilities, find_speech_span, random_crop
from kikitori.types import Floats, Ints

# Raise this whenever the same clips would give other frames.
_VERSION = 1
_CLIPS_PER_SHARD = 50
_MAX_FLOAT16 = 60000
_CROP_PROBABILITY = 0.5
_DISTORTION_CHANCE_SCALE = 0.8


@dataclass(frozen=True, slots=True)
class Frames:
    """All the frames of a training set."""

    features: Floats
    """The float16 features of the clips, one after another, and then of the copies: (frames, dimensions)."""
    starts: Ints
    """The first frame of each clip, and then where the last clip ends."""
    origins: Ints
    """The frame of a clip that each frame was made from. Copies are never aligned: they take their origins' states."""
    speech_spans: Ints
    """The frames at which each clip's speech seems to start and end, counted from the clip's start: (clips, 2)."""

    @classmethod
    def from_clips(
        cls, clips: Sequence[Clip], settings: FeatureSettings, *, copies: int, seed: int, work: Path, jobs: int
    ) -> "Frames":
        """Compute the features of the clips and of up to `copies` copies of each, or load them from `work`."""
        copy_counts = np.random.default_rng(seed).binomial(copies, copy_probabilities(clips)).tolist()

        def load_shard(first_clip: int) -> Arrays:
            shard_clips = clips[first_clip : first_clip + _CLIPS_PER_SHARD]
            shard_counts = copy_counts[first_clip : first_clip + _CLIPS_PER_SHARD]
            stamp = repr([_VERSION, settings, seed, shard_counts, [clip.fingerprint for clip in shard_clips]])
            path = work / f"frames-{xxhash.xxh3_64_hexdigest(stamp.encode())}"
            compute = partial(_compute_shard, shard_clips, shard_counts, settings, [seed, first_clip])
            return stamped_arrays(path, stamp, compute)

        first_clips = range(0, len(clips), _CLIPS_PER_SHARD)
        shards = map_in_threads(load_shard, first_clips, "Features", jobs)
        starts = np.cumsum([0, *(length for shard in shards for length in shard["lengths"].tolist())])
        copy_origins = (shard["origins"] + starts[clip] for shard, clip in zip(shards, first_clips, strict=True))
        return cls(
            features=np.concatenate([shard[name] for name in ("clips", "copies") for shard in shards]),
            starts=starts,
            origins=np.concatenate([np.arange(starts[-1]), *copy_origins]),
            speech_spans=np.concatenate([shard["loud"] for shard in shards]),
        )

    @property
    def clip_frame_count(self) -> int:
        """The number of frames in all the clips, without their copies."""
        return int(self.starts[-1])

    def span(self, clip: int) -> slice:
        """Return the frames of the clip that has this index."""
        return slice(self.starts[clip], self.starts[clip + 1])


def read_sound(clip: Clip, settings: FeatureSettings) -> Excerpt:
    """Read a clip as the decoders do, without digital silence. The rate is at least the 16 kHz of the distortions."""
    rate = max(RATE, settings.sample_rate)
    return without_digital_silence(read_audio(clip.utterance.audio, rate=rate), rate=rate)


def _compute_shard(
    clips: Sequence[Clip], copy_counts: Sequence[int], settings: FeatureSettings, seed: Sequence[int]
) -> Arrays:
    rng = np.random.default_rng(seed)
    sounds = [read_sound(clip, settings) for clip in clips]
    rate = sounds[0].rate
    # Both are in samples at `rate`.
    shift = settings.shift * rate / settings.sample_rate
    half_window = settings.window / 2 * rate / settings.sample_rate

    def analyse(samples: Floats) -> Floats:
        samples = samples if rate == settings.sample_rate else soxr.resample(samples, rate, settings.sample_rate)
        return compute_features(samples, settings).clip(-_MAX_FLOAT16, _MAX_FLOAT16).astype(np.float16)

    clip_features = [analyse(sound.samples) for sound in sounds]
    speech_spans = np.zeros((len(clips), 2), np.int64)
    # The empty arrays give the shapes and types, in case there are no copies.
    copy_features = [clip_features[0][:0]]
    origins = [np.zeros(0, np.int64)]
    first_frame = 0
    for index, (sound, copy_count, features) in enumerate(zip(sounds, copy_counts, clip_features, strict=True)):
        if len(features) and len(sound.samples) >= MIN_CLIP_DURATION * rate:
            speech_spans[index] = np.array(find_speech_span(sound.samples)) / shift
            for _ in range(copy_count):
                augmented, crop_start, speed = _augment(sound.samples, sounds, rng)
                copy_features.append(analyse(augmented))
                centres = np.arange(len(copy_features[-1])) * shift + half_window
                source_frames = (centres * speed + crop_start - half_window) / shift
                origins.append(first_frame + np.rint(source_frames).astype(np.int64).clip(0, len(features) - 1))
        first_frame += len(features)
    return {
        "lengths": np.array(list(map(len, clip_features))),
        "loud": speech_spans,
        "clips": np.concatenate(clip_features),
        "copies": np.concatenate(copy_features),
        "origins": np.concatenate(origins),
    }


def _augment(samples: Floats, babble_sources: Sequence[Excerpt], rng: Generator) -> tuple[Floats, int, float]:
    """Return an augmented copy with the same peak, the sample of the original at which it starts, and its speed."""

    def draw_speech() -> Floats:
        return babble_sources[int(rng.integers(len(babble_sources)))].samples

    crop = random_crop(samples, rng) if rng.random() < _CROP_PROBABILITY else slice(0, None)
    speed = rng.uniform(MIN_SPEED, MAX_SPEED)
    distorted = distort(change_speed(samples[crop], speed), rng, draw_speech, chance_scale=_DISTORTION_CHANCE_SCALE)
    return distorted * np.abs(samples).max(), crop.start, speed
