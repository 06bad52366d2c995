"""Features of each mora from F0, loudness and timing. None of them tells which word the mora is in."""

from collections.abc import Sequence

import numpy as np

from kikitori.frontend.pitch import FRAME, Pitch
from kikitori.prosody.morae import KINDS, Mora
from kikitori.types import Floats, Ints, Seconds

MIN_PAUSE: Seconds = 0.1
"""The shortest silence that counts as a pause."""
_POINTS = 6
_ONSET_OFFSETS = np.arange(-9, 10, 3)  # in frames
_QUIET_DB = -30
_LOUDNESS_SCALE_DB = 20


def frames_of(morae: Sequence[Mora], pitch: Pitch, *, points: int) -> Ints:
    """Return pitch frames that are evenly spread over each mora, of shape (morae, points)."""
    starts, ends = np.array([(mora.start, mora.end) for mora in morae]).T[..., None]
    return _nearest_frames(starts + (ends - starts) * (np.arange(points) + 0.5) / points, pitch)


def gaps_after(morae: Sequence[Mora]) -> Floats:
    """Return the seconds from each mora to the next. After the last, the gap is infinite."""
    next_starts = np.array([mora.start for mora in morae[1:]] + [np.inf])
    return next_starts - [mora.end for mora in morae]


def mora_features(morae: Sequence[Mora], pitch: Pitch) -> Floats:
    """Return the input of the phrase network, of shape (morae, features)."""
    frames = frames_of(morae, pitch, points=_POINTS)
    starts = np.array([mora.start for mora in morae])
    onset_frames = _nearest_frames(starts[:, None] + FRAME * _ONSET_OFFSETS, pitch)
    contour = pitch.contour[frames]
    levels = contour[:, _POINTS // 2 :].mean(axis=1)
    loudness = pitch.loudness / _LOUDNESS_SCALE_DB
    log_durations = np.log(np.array([mora.end - mora.start for mora in morae]) + 2 * FRAME)
    median_log_duration = np.median(log_durations)
    gaps_before = np.append(0, gaps_after(morae)[:-1])
    quiet_so_far = np.cumsum(pitch.loudness < _QUIET_DB)[_nearest_frames(starts + 3 * FRAME, pitch)]
    quiet_frames_before = np.diff(quiet_so_far, prepend=quiet_so_far[0])
    columns = [
        levels,
        2 * (contour - levels[:, None]),
        2 * np.diff(levels, prepend=levels[0]),
        pitch.is_voiced[frames],
        loudness[frames],
        loudness[onset_frames],
        2 * (log_durations - median_log_duration),
        np.full(len(morae), median_log_duration + 2),  # the speaking rate
        np.log1p(gaps_before.clip(0, 1) / MIN_PAUSE),
        np.log1p(quiet_frames_before.clip(0, 100) * FRAME / MIN_PAUSE),
        [[mora.kind == kind for kind in KINDS] for mora in morae],
        np.ones(len(morae)),  # tells a mora from the zeros that pad the two ends
    ]
    return np.column_stack(columns).astype(np.float32)


def _nearest_frames(times: Floats, pitch: Pitch) -> Ints:
    return np.rint(times / FRAME).astype(np.int64).clip(0, len(pitch.hertz) - 1)
