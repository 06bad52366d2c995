"""The features of every clip and of its altered copies, computed once and kept on disk."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soxr
import xxhash

from kikitori.audio.io import read_audio
from kikitori.audio.silence import Excerpt, without_digital_silence
from kikitori.frontend.features import compute_features
from kikitori.frontend.log_mel import RATE
from kikitori.frontend.settings import FeatureSettings
from kikitori.storage.cache import Arrays, stamped_arrays
from kikitori.threads import map_in_threads
from kikitori.training.augmentation import FASTEST, SLOWEST, change_speed, distort
from kikitori.training.clips import SHORTEST, Clip
from kikitori.training.examples import chances_of_a_copy, loud_span, new_edges
from kikitori.types import Floats, Ints

# Raise this whenever the same clips would give other frames.
_VERSION = 1
_CLIPS_IN_A_FILE = 50
_LARGEST_HALF_FLOAT = 60000


@dataclass(frozen=True, slots=True)
class Frames:
    features: Floats
    """Those of the clips, one after another, and then those of the copies."""
    starts: Ints
    """Of each clip, and where the last one ends."""
    origins: Ints
    """For each frame, the frame of a clip that has the same speech. Copies are never aligned: they borrow by this."""
    loud: Ints
    """For each clip, the frames where its speech seems to start and end."""

    @classmethod
    def from_clips(
        cls, clips: Sequence[Clip], settings: FeatureSettings, *, copies: int, seed: int, work: Path, jobs: int
    ) -> "Frames":
        counts = np.random.default_rng(seed).binomial(copies, chances_of_a_copy(clips)).tolist()

        def stored(first: int) -> Arrays:
            own = slice(first, first + _CLIPS_IN_A_FILE)
            stamp = repr([_VERSION, settings, seed, counts[own], [clip.fingerprint for clip in clips[own]]])
            path = work / f"frames-{xxhash.xxh3_64_hexdigest(stamp.encode())}"
            return stamped_arrays(path, stamp, partial(_compute, clips[own], counts[own], settings, [seed, first]))

        parts = map_in_threads(stored, firsts := range(0, len(clips), _CLIPS_IN_A_FILE), "Features", jobs)
        starts = np.cumsum([0, *(length for part in parts for length in part["lengths"].tolist())])
        origins = (part["origins"] + starts[first] for part, first in zip(parts, firsts, strict=True))
        features = np.concatenate([part[name] for name in ("clips", "copies") for part in parts])
        loud = np.concatenate([part["loud"] for part in parts])
        return cls(features, starts, np.concatenate([np.arange(starts[-1]), *origins]), loud)

    def span(self, clip: int) -> slice:
        return slice(self.starts[clip], self.starts[clip + 1])


def sound_of(clip: Clip, settings: FeatureSettings) -> Excerpt:
    """As the decoders hear it. The distortions are made for 16 kHz, so it has at least that rate."""
    rate = max(RATE, settings.sample_rate)
    return without_digital_silence(read_audio(clip.utterance.audio, rate=rate), rate=rate)


def _compute(clips: Sequence[Clip], counts: Sequence[int], settings: FeatureSettings, seed: Sequence[int]) -> Arrays:
    sounds, rng = [sound_of(clip, settings) for clip in clips], np.random.default_rng(seed)
    rate = sounds[0].rate
    shift, middle = (own * rate / settings.sample_rate for own in (settings.shift, settings.window / 2))

    def analyse(samples: Floats) -> Floats:
        samples = samples if rate == settings.sample_rate else soxr.resample(samples, rate, settings.sample_rate)
        return compute_features(samples, settings).clip(-_LARGEST_HALF_FLOAT, _LARGEST_HALF_FLOAT).astype(np.float16)

    plain, loud = [analyse(own.samples) for own in sounds], np.zeros((len(clips), 2), np.int64)
    copies, origins, first = [plain[0][:0]], [np.zeros(0, np.int64)], 0
    for number, (sound, count, own) in enumerate(zip(sounds, counts, plain, strict=True)):
        if len(own) and len(sound.samples) >= SHORTEST * rate:
            loud[number] = np.array(loud_span(sound.samples)) / shift
            for _ in range(count):
                kept = new_edges(sound.samples, rng) if rng.random() < 0.5 else slice(0, None)
                altered = change_speed(sound.samples[kept], speed := rng.uniform(SLOWEST, FASTEST))
                altered = distort(altered, rng, lambda: sounds[rng.integers(len(sounds))].samples, often=0.8)
                copies.append(analyse(altered * np.abs(sound.samples).max()))
                places = ((np.arange(len(copies[-1])) * shift + middle) * speed + kept.start - middle) / shift
                origins.append(first + np.rint(places).astype(np.int64).clip(0, len(own) - 1))
        first += len(own)
    joined = {"clips": np.concatenate(plain), "copies": np.concatenate(copies), "origins": np.concatenate(origins)}
    return {"lengths": np.array(list(map(len, plain))), "loud": loud, **joined}
