"""The initial alignment of a clip: a flat start, or the times in a label file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kikitori.audio.silence import Excerpt
from kikitori.errors import KikitoriError
from kikitori.frontend.htk import TICKS_PER_SECOND
from kikitori.frontend.settings import FeatureSettings
from kikitori.text.encoding import read_lines
from kikitori.text.phones import END_SILENCE, PAUSE, START_SILENCE
from kikitori.training.clips import MAX_CLIP_DURATION
from kikitori.training.gaussian.tying import PHONES, STATES_PER_PHONE, UNTIED_SHAPE
from kikitori.types import Floats, Ints

UNALIGNED = -1
"""What an alignment holds for a frame that is not trained on."""
_DEVOICED_VOWELS = {vowel.upper(): vowel for vowel in "aiueo"}
_PHONE_ALIASES = {"sil": PAUSE, "pau": PAUSE, "cl": "q", "v": "b", "ty": "ch", **_DEVOICED_VOWELS}
_MAX_SECONDS = 100 * MAX_CLIP_DURATION  # a label file that ends later than this is in ticks


def flat_start(phones: Sequence[str], speech_span: Ints, frame_count: int) -> Ints:
    """Return an alignment that shares the frames of `speech_span` evenly among the phones. The rest are silence."""
    start, end = speech_span.clip(0, frame_count).tolist()
    boundaries = np.concatenate([[0], np.linspace(start, end, len(phones) + 1), [frame_count]])
    return _align_to_boundaries([START_SILENCE, *phones, END_SILENCE], boundaries, np.arange(frame_count) + 0.5)


def start_from_labels(path: Path, sound: Excerpt, settings: FeatureSettings, frame_count: int) -> Ints:
    """Return the alignment that a label file gives the frames of `sound`.

    Each line has a start, an end and a phone, in seconds or in HTK's ticks. A phone may be named with its context.
    """
    phones, boundaries = _read_labels(path)
    frame_centres = [
        np.mean(sound.span_in_recording(settings.frame_start(frame), settings.frame_start(frame + 1)))
        for frame in range(frame_count)
    ]
    return _align_to_boundaries(phones, boundaries, np.array(frame_centres))


def _read_labels(path: Path) -> tuple[list[str], Floats]:
    """Return the phones, and in seconds where each starts and where the last ends."""
    phones = []
    starts = []
    ends = []
    for line, text in enumerate(read_lines(path), 1):
        if fields := text.split():
            try:
                starts.append(float(fields[0]))
                ends.append(float(fields[1]))
                name = fields[2].split("+")[0].rpartition("-")[2]
                phones.append(_PHONE_ALIASES.get(name, name))
                if phones[-1] not in PHONES:
                    raise ValueError(name)
            except (ValueError, IndexError):
                cause = "this is not a start, an end and one of Julius's phones."
                cure = "Write lines such as 0.25 0.31 ky, as `kikitori align --format lab` does."
                raise KikitoriError(cause, cure, path, line) from None
    boundaries = np.array([*starts, *ends[-1:]])
    if not phones or not (np.diff(boundaries) >= 0).all():
        raise KikitoriError("the labels are missing, or are out of order.", "Align the clip again.", path)
    if boundaries[-1] > _MAX_SECONDS:
        boundaries /= TICKS_PER_SECOND
    return phones, boundaries


def _align_to_boundaries(phones: Sequence[str], boundaries: Floats, times: Floats) -> Ints:
    """Return the untied state at each of `times`, where the states of a phone share its time evenly."""
    states = np.interp(times, boundaries, STATES_PER_PHONE * np.arange(len(boundaries))).astype(int)
    states = states.clip(0, STATES_PER_PHONE * len(phones) - 1)
    indices, positions = np.divmod(states, STATES_PER_PHONE)
    padded_ids = np.array([PHONES.index(phone) for phone in (START_SILENCE, *phones, END_SILENCE)])
    left, centre, right = (padded_ids[indices + offset] for offset in range(3))
    return np.ravel_multi_index([left, centre, right, positions], UNTIED_SHAPE)
