"""What F0, loudness and timing say of each mora. None of it tells which word the mora is in."""

from collections.abc import Sequence

import numpy as np

from kikitori.frontend.pitch import FRAME, Pitch
from kikitori.prosody.morae import KINDS, Mora
from kikitori.types import Floats, Ints, Seconds

PAUSE: Seconds = 0.1
_POINTS = 6
_AROUND_A_JOINT = np.arange(-9, 10, 3)
_QUIET_DB, _DEFAULT_RANGE_DB = -30, 20


def frames_of(morae: Sequence[Mora], pitch: Pitch, *, points: int) -> Ints:
    """So many frames of each mora, evenly spread."""
    starts, ends = np.array([(mora.start, mora.end) for mora in morae]).T[..., None]
    return _frames(starts + (ends - starts) * (np.arange(points) + 0.5) / points, pitch)


def gaps_after(morae: Sequence[Mora]) -> Floats:
    return np.array([mora.start for mora in morae[1:]] + [np.inf]) - [mora.end for mora in morae]


def mora_features(morae: Sequence[Mora], pitch: Pitch) -> Floats:
    frames, starts = frames_of(morae, pitch, points=_POINTS), np.array([mora.start for mora in morae])
    contour, loudness = pitch.contour[frames], pitch.loudness / _DEFAULT_RANGE_DB
    levels = contour[:, _POINTS // 2 :].mean(axis=1)
    lengths = np.log(np.array([mora.end - mora.start for mora in morae]) + 2 * FRAME)
    joints = _frames(starts[:, None] + FRAME * _AROUND_A_JOINT, pitch)
    quiet = np.cumsum(pitch.loudness < _QUIET_DB)[_frames(starts + 3 * FRAME, pitch)]
    gaps = np.append(0, gaps_after(morae)[:-1])
    columns = [
        levels,
        2 * (contour - levels[:, None]),
        2 * np.diff(levels, prepend=levels[0]),
        pitch.is_voiced[frames],
        loudness[frames],
        loudness[joints],
        2 * (lengths - np.median(lengths)),
        np.full(len(morae), np.median(lengths) + 2),
        np.log1p(gaps.clip(0, 1) / PAUSE),
        np.log1p(np.diff(quiet, prepend=quiet[0]).clip(0, 100) * FRAME / PAUSE),
        [[mora.kind == kind for kind in KINDS] for mora in morae],
        np.ones(len(morae)),  # against the zeros that pad the two ends
    ]
    return np.column_stack(columns).astype(np.float32)


def _frames(times: Floats, pitch: Pitch) -> Ints:
    return np.rint(times / FRAME).astype(np.int64).clip(0, len(pitch.hertz) - 1)
