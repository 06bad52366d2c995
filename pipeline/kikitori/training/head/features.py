"""The encoder's output for every example, computed once and kept on disk in 8 bits."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kikitori.acoustic.whisper.download import WhisperSpec, encoder_arrays
from kikitori.acoustic.whisper.encoder import WhisperEncoder
from kikitori.progress import progress
from kikitori.storage.files import atomic_file
from kikitori.threads import submit_in_order
from kikitori.training.clips import Clip
from kikitori.training.examples import Example
from kikitori.types import Floats, Ints

# A file is one array of bytes, frames by layers by channels. Its last frames hold two floats for each channel.
_RANGE_FRAMES = 8
_log = logging.getLogger(__name__)


class FeatureStore:
    def __init__(self, folder: Path, release: WhisperSpec, clips: Sequence[Clip]) -> None:
        self._folder = folder / "-".join([release.name, *map(str, release.layers)])
        self._release = release
        self._clips = clips

    def fill(self, examples: Sequence[Example], *, jobs: int) -> None:
        if not (missing := [example for example in examples if not self._is_stored(example)]):
            return
        _log.info("Computing features for %d of %d examples, in %s", len(missing), len(examples), self._folder)
        encoder = WhisperEncoder(encoder_arrays(self._release), self._release.depth)

        def compute(example: Example) -> None:
            features = encoder.features(example.samples(self._clips), self._release.layers)
            with atomic_file(self._path(example)) as file:
                np.save(file, _pack(features))

        with progress("Features", len(missing)) as advance:
            for _, job in submit_in_order(compute, missing, jobs):
                job.result()
                advance(1)

    def frame_count(self, example: Example) -> int:
        return len(self._open(example)) - _RANGE_FRAMES

    def codes(self, example: Example) -> tuple[Ints, Floats, Floats]:
        """The features are the second plus the first times the third."""
        packed = self._open(example)
        lowest, step = packed[-_RANGE_FRAMES:].ravel().view(np.float32).reshape(2, *packed.shape[1:])
        return packed[:-_RANGE_FRAMES], lowest, step

    def features(self, example: Example) -> Floats:
        codes, lowest, step = self.codes(example)
        return lowest + codes * step

    def _path(self, example: Example) -> Path:
        return self._folder / f"{example.key(self._clips)}.npy"

    def _open(self, example: Example) -> Ints:
        return np.asarray(np.load(self._path(example), mmap_mode="r", allow_pickle=False))

    def _is_stored(self, example: Example) -> bool:
        try:
            return self.frame_count(example) > 0
        except (OSError, ValueError, EOFError):
            return False


def _pack(features: Floats) -> Ints:
    lowest = features.min(axis=0)
    step = (features.max(axis=0) - lowest) / 255 + 1e-12
    ranges = np.stack([lowest, step]).view(np.uint8).reshape(_RANGE_FRAMES, *lowest.shape)
    return np.concatenate([np.rint((features - lowest) / step).astype(np.uint8), ranges])
