"""Timed accent phrases in HTS's full-context labels, and detected boundaries measured against them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_lines
from kikitori.types import Seconds

# The start, the end, the phone, and the number of its accent phrase within the breath group.
_LINE = re.compile(r"(\d+)\s+(\d+)\s+[^\s^]+\^[^\s-]+-([^\s+]+)\+\S*/F:[^\s@]+@(\w+)_\S*")
_UNITS_PER_SECOND = 1e7
_ROUNDING_ERROR = 1e-9
_EXAMPLE = "A line has two times in units of 100 ns, and a full-context label: 0 3000000 xx^xx-sil+m=i/A:...@xx_xx..."


@dataclass(frozen=True, slots=True)
class Junction:
    """The junction at which one phrase ends and the next starts. The two times differ at a pause."""

    end: Seconds
    start: Seconds

    @property
    def is_pause(self) -> bool:
        return self.start > self.end

    def distance(self, time: Seconds) -> Seconds:
        """Return how far a time is from the junction, which is 0 anywhere inside a pause."""
        return max(self.end - time, time - self.start, 0)


@dataclass(frozen=True, slots=True)
class Detections:
    """The counts of reference boundaries, of those that were found, and of false alarms."""

    boundaries: int
    found: int
    inserted: int
    boundaries_without_pause: int
    found_without_pause: int


def read_junctions(path: PathLike) -> list[Junction]:
    """Read the junctions between accent phrases from a label file. The two ends of the utterance are not among them."""
    joints = []
    current_phrase = None
    label_end = 0.0
    speech_end = None
    for line_number, line in enumerate(read_lines(path), 1):
        if not line.strip():
            continue
        label = _LINE.fullmatch(line.strip())
        if not label:
            raise KikitoriError("this is no HTS label with accent phrases.", _EXAMPLE, path, line_number)
        start, end = int(label[1]) / _UNITS_PER_SECOND, int(label[2]) / _UNITS_PER_SECOND
        phone, phrase = label.group(3, 4)
        if not label_end <= start <= end:
            raise KikitoriError("the times run backwards.", "Put the labels in order.", path, line_number)
        label_end = end
        if phone in ("sil", "pau"):
            current_phrase = None
            continue
        if phrase != current_phrase and speech_end is not None:
            joints.append(Junction(speech_end, start))
        current_phrase = phrase
        speech_end = end
    if speech_end is None:
        raise KikitoriError("the file has no label of speech.", _EXAMPLE, path)
    return joints


def match_boundaries(joints: Sequence[Junction], times: Sequence[Seconds], *, within: Seconds) -> Detections:
    """Score detected `times` against reference junctions, with a tolerance of `within`.

    Each time finds at most one junction. A second one in the same pause is an insertion.
    """
    unmatched_times = sorted(times)
    matched = []
    for joint in joints:
        if near := [time for time in unmatched_times if joint.distance(time) <= within + _ROUNDING_ERROR]:
            unmatched_times.remove(near[0])
            matched.append(joint)
    return Detections(
        boundaries=len(joints),
        found=len(matched),
        inserted=len(unmatched_times),
        boundaries_without_pause=sum(not joint.is_pause for joint in joints),
        found_without_pause=sum(not joint.is_pause for joint in matched),
    )
