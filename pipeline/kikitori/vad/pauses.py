"""Cutting a recording of any length into pieces that a decoder can take, by its loudness alone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from kikitori.audio.silence import find_runs
from kikitori.types import Floats, Seconds

_FRAMES_PER_SECOND = 100
# Julius dies at 150 words, and a cepstral mean suits one speaker in one place.
LONGEST_PIECE: Seconds = 15
_SHORTEST_PAUSE: Seconds = 0.5
_MARGIN: Seconds = 0.5
_QUIET_SHARE_OF_RANGE = 0.4
DIGITAL_SILENCE_DB = -100
# Silence, steady noise and tones keep their loudness, and speech never does.
_MIN_RANGE_DB = 6
# What seems a pause beside a loud voice may hold a soft one. Breaths and rustling should not pass for that.
_MIN_RANGE_IN_A_PAUSE_DB = 15


@dataclass(frozen=True, slots=True)
class Piece:
    start: Seconds
    samples: Floats


def split_at_pauses(blocks: Iterable[Floats], *, rate: int) -> Iterator[Piece]:
    """Pieces in order, however the samples come in blocks. A short recording stays whole.

    Long pauses, and pieces that can hold no speech, are left out.
    """
    longest, start = int(LONGEST_PIECE * rate), 0
    pending: Floats = np.zeros(0, np.float32)

    def cut(end: int, resume: int) -> Iterator[Piece]:
        nonlocal pending, start
        for first, last, least_range in ((0, end, _MIN_RANGE_DB), (end, resume, _MIN_RANGE_IN_A_PAUSE_DB)):
            if _range_of_loudness(pending[first:last], rate) >= least_range:
                yield Piece((start + first) / rate, pending[first:last])
        pending, start = pending[resume:], start + resume

    for block in blocks:
        pending = np.concatenate([pending, block]) if len(pending) else block
        while len(pending) > longest:
            yield from cut(*(_first_pause(pending[:longest], rate) or [quietest_moment(pending[:longest], rate)] * 2))
    while start and (pause := _first_pause(pending, rate)):
        yield from cut(*pause)
    yield from cut(len(pending), len(pending))


def _loudness(samples: Floats, rate: int) -> Floats:
    """In decibels for each frame, of the differences between samples, which leave out hum and rumble."""
    step = rate // _FRAMES_PER_SECOND
    frames = samples[: len(samples) - len(samples) % step].reshape(-1, step)
    if not len(frames):
        return np.zeros(0)
    power = np.pad(np.square(np.diff(frames)).mean(axis=1), 2, "edge")
    return 10 * np.log10(np.convolve(power, np.ones(5) / 5, "valid") + 1e-20)


def _floor_and_peak(loudness: Floats) -> tuple[float, float]:
    sound = loudness[loudness > DIGITAL_SILENCE_DB]
    return (float(np.sort(sound)[len(sound) // 10]), float(sound.max())) if len(sound) else (0.0, 0.0)


def _range_of_loudness(samples: Floats, rate: int) -> float:
    floor, peak = _floor_and_peak(_loudness(samples, rate))
    return peak - floor


def _first_pause(samples: Floats, rate: int) -> tuple[int, int] | None:
    """Where the first piece ends and the next begins. Each keeps a margin of the pause between them."""
    loudness = _loudness(samples, rate)
    floor, peak = _floor_and_peak(loudness)
    is_quiet = loudness < floor + _QUIET_SHARE_OF_RANGE * (peak - floor)
    step, margin = rate // _FRAMES_PER_SECOND, int(_MARGIN * rate)
    for first, end in find_runs(is_quiet) * step:
        middle = (first + end) // 2
        if first == 0 and end > 4 * margin:
            return 0, end - margin
        # A pause that runs to the end may be nearly over, and the next piece needs its margin.
        shortest = _SHORTEST_PAUSE * rate if end + step <= len(samples) else 2 * margin
        if first > 0 and end - first >= shortest:
            return min(first + margin, middle), max(end - margin, middle)
    return None


def quietest_moment(samples: Floats, rate: int) -> int:
    """For speech that never pauses for long. Neither side of the cut is left very short."""
    loudness, width = _loudness(samples, rate), _FRAMES_PER_SECOND // 4
    first, last = len(loudness) // 3, len(loudness) * 9 // 10
    quietest = first + int(np.convolve(loudness[first:last], np.ones(width), "valid").argmin()) + width // 2
    return quietest * (rate // _FRAMES_PER_SECOND)
