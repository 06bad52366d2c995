"""Timed accent phrases in HTS's full-context labels, and detected boundaries measured against them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_lines
from kikitori.types import Seconds

_LINE = re.compile(r"(\d+)\s+(\d+)\s+[^\s^]+\^[^\s-]+-([^\s+]+)\+\S*/F:[^\s@]+@(\w+)_\S*")
_UNITS_IN_A_SECOND = 1e7
_EXAMPLE = "A line has two times in units of 100 ns, and a full-context label: 0 3000000 xx^xx-sil+m=i/A:...@xx_xx..."


@dataclass(frozen=True, slots=True)
class Joint:
    """Where one phrase ends and the next starts. The two times differ at a pause."""

    end: Seconds
    start: Seconds

    @property
    def is_pause(self) -> bool:
        return self.start > self.end

    def distance(self, time: Seconds) -> Seconds:
        return max(self.end - time, time - self.start, 0)


@dataclass(frozen=True, slots=True)
class Detections:
    boundaries: int
    found: int
    inserted: int
    boundaries_without_pause: int
    found_without_pause: int


def read_joints(path: PathLike) -> list[Joint]:
    """The two ends of the utterance are none."""
    joints, phrase, reached, spoken_until = list[Joint](), None, 0.0, None
    for number, line in enumerate(read_lines(path), 1):
        if not line.strip():
            continue
        if not (found := _LINE.fullmatch(line.strip())):
            raise KikitoriError("this is no HTS label with accent phrases.", _EXAMPLE, path, number)
        start, end = int(found[1]) / _UNITS_IN_A_SECOND, int(found[2]) / _UNITS_IN_A_SECOND
        if not reached <= start <= end:
            raise KikitoriError("the times run backwards.", "Put the labels in order.", path, number)
        reached = end
        if found[3] in ("sil", "pau"):
            phrase = None
            continue
        if found[4] != phrase and spoken_until is not None:
            joints.append(Joint(spoken_until, start))
        phrase, spoken_until = found[4], end
    if spoken_until is None:
        raise KikitoriError("the file has no label of speech.", _EXAMPLE, path)
    return joints


def match_boundaries(joints: Sequence[Joint], times: Sequence[Seconds], *, within: Seconds) -> Detections:
    """Each time finds at most one joint. A second one in the same pause is an insertion."""
    free, found = sorted(times), list[Joint]()
    for joint in joints:
        if near := [time for time in free if joint.distance(time) <= within + 1e-9]:
            free.remove(near[0])
            found.append(joint)
    plain, found_plain = (sum(not joint.is_pause for joint in some) for some in (joints, found))
    return Detections(len(joints), len(found), len(free), plain, found_plain)
