"""Taking digital silence out of a recording without losing its times."""

from dataclasses import dataclass

import numpy as np

from kikitori.types import Flags, Floats, Ints, Seconds

_HALF_A_BIT = 0.5 / 32768
_SHORTEST_RUN: Seconds = 0.01


@dataclass(frozen=True, slots=True)
class Excerpt:
    """Parts of a recording joined together, which remember where they came from."""

    samples: Floats
    rate: int
    joints: Ints
    """Where each part starts in `samples`."""
    origins: Ints
    """Where each part starts in the recording."""

    def span_in_recording(self, start: Seconds, end: Seconds) -> tuple[Seconds, Seconds]:
        first, last = round(start * self.rate), round(end * self.rate)
        # What starts at a joint lies after the cut, and what ends there lies before it.
        parts = np.searchsorted(self.joints, [first, max(last - 1, first)], "right") - 1
        shifts = self.origins[parts] - self.joints[parts]
        return float(first + shifts[0]) / self.rate, float(last + shifts[1]) / self.rate


def find_runs(flags: Flags) -> Ints:
    """A row for each run of true values: where it starts, and where the next false one is."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def without_digital_silence(samples: Floats, *, rate: int) -> Excerpt:
    """Cut out runs of zeros. No Gaussian model has heard any, and they would drag the cepstral mean."""
    runs = find_runs(np.abs(samples) < _HALF_A_BIT)
    runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_RUN * rate]
    parts = np.concatenate([[0], runs.ravel(), [len(samples)]]).reshape(-1, 2)
    lengths = parts[:, 1] - parts[:, 0]
    kept = np.concatenate([samples[start:end] for start, end in parts]) if len(runs) else samples
    return Excerpt(kept, rate, np.cumsum(lengths) - lengths, parts[:, 0])
