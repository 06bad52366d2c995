"""The removal of digital silence from a recording, without loss of its times."""

from dataclasses import dataclass

import numpy as np

from kikitori.types import Flags, Floats, Ints, Seconds

_SILENCE_THRESHOLD = 0.5 / 32768  # half a step of 16-bit PCM
_MIN_SILENCE: Seconds = 0.01


@dataclass(frozen=True, slots=True)
class Excerpt:
    """Parts of a recording joined together, with the position that each had in it."""

    samples: Floats
    rate: int
    joints: Ints
    """The index at which each part starts in `samples`."""
    origins: Ints
    """The index at which each part starts in the recording."""

    def span_in_recording(self, start: Seconds, end: Seconds) -> tuple[Seconds, Seconds]:
        """Map a span of the excerpt to its times in the recording."""
        start_sample, end_sample = round(start * self.rate), round(end * self.rate)
        # What starts at a joint lies after the cut, and what ends there lies before it.
        parts = np.searchsorted(self.joints, [start_sample, max(end_sample - 1, start_sample)], "right") - 1
        shifts = self.origins[parts] - self.joints[parts]
        return float(start_sample + shifts[0]) / self.rate, float(end_sample + shifts[1]) / self.rate


def find_runs(flags: Flags) -> Ints:
    """Return the start and the exclusive end of each run of true values, in an array of shape (runs, 2)."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def without_digital_silence(samples: Floats, *, rate: int) -> Excerpt:
    """Cut out runs of zeros. No Gaussian model was trained on any, and they would drag the cepstral mean."""
    runs = find_runs(np.abs(samples) < _SILENCE_THRESHOLD)
    runs = runs[runs[:, 1] - runs[:, 0] >= _MIN_SILENCE * rate]
    parts = np.concatenate([[0], runs.ravel(), [len(samples)]]).reshape(-1, 2)
    lengths = parts[:, 1] - parts[:, 0]
    kept = np.concatenate([samples[start:end] for start, end in parts]) if len(runs) else samples
    return Excerpt(kept, rate, np.cumsum(lengths) - lengths, parts[:, 0])
