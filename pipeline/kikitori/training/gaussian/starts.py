"""The first alignment of a clip: even shares of its loud part, or the times in a label file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kikitori.audio.silence import Excerpt
from kikitori.errors import KikitoriError
from kikitori.frontend.htk import TICKS_IN_A_SECOND
from kikitori.frontend.settings import FeatureSettings
from kikitori.text.encoding import read_lines
from kikitori.text.phones import END_SILENCE, PAUSE, START_SILENCE
from kikitori.training.clips import LONGEST
from kikitori.training.gaussian.tying import PHONES, SHAPE, STATES
from kikitori.types import Floats, Ints

UNALIGNED = -1
_OTHER_NAMES = {"sil": PAUSE, "pau": PAUSE, "cl": "q", "v": "b", "ty": "ch", **{own.upper(): own for own in "aiueo"}}


def flat_start(phones: Sequence[str], loud: Ints, count: int) -> Ints:
    """The code of each of `count` frames."""
    start, end = loud.clip(0, count).tolist()
    edges = np.concatenate([[0], np.linspace(start, end, len(phones) + 1), [count]])
    return _codes([START_SILENCE, *phones, END_SILENCE], edges, np.arange(count) + 0.5)


def labelled_start(path: Path, sound: Excerpt, settings: FeatureSettings, count: int) -> Ints:
    """Each line has a start, an end and a phone, in seconds or in HTK's ticks. A phone may be named in its context."""
    rows = []
    for line, text in enumerate(read_lines(path), 1):
        if fields := text.split():
            try:
                start, end, name = float(fields[0]), float(fields[1]), fields[2].split("+")[0].rpartition("-")[2]
                rows.append((start, end, PHONES[PHONES.index(_OTHER_NAMES.get(name, name))]))
            except (ValueError, IndexError):
                cure = "Write lines such as 0.25 0.31 ky, as `kikitori align --format lab` does."
                raise KikitoriError(
                    "this is not a start, an end and one of Julius's phones.", cure, path, line
                ) from None
    edges = np.array([*(start for start, _, _ in rows), *(end for _, end, _ in rows[-1:])])
    if not rows or not (np.diff(edges) >= 0).all():
        raise KikitoriError("the labels are missing, or are out of order.", "Align the clip again.", path)
    edges /= TICKS_IN_A_SECOND if edges[-1] > 100 * LONGEST else 1
    times = [np.mean(sound.span_in_recording(*map(settings.frame_start, (n, n + 1)))) for n in range(count)]
    return _codes([phone for _, _, phone in rows], edges, np.array(times))


def _codes(phones: Sequence[str], edges: Floats, times: Floats) -> Ints:
    thirds = np.interp(times, edges, STATES * np.arange(len(edges))).astype(int).clip(0, STATES * len(phones) - 1)
    numbers = np.array(list(map(PHONES.index, [START_SILENCE, *phones, END_SILENCE])))
    return np.ravel_multi_index([*(numbers[thirds // STATES + side] for side in range(3)), thirds % STATES], SHAPE)
