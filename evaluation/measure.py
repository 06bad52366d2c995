"""Measure the time and memory of a whole process.

A child starts with its parent's peak memory, so commands are launched through this small script.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Run:
    """The wall-clock time, peak resident memory and standard output of a finished command."""

    seconds: float
    peak_megabytes: float
    output: str


def measure(command: Sequence[object], *, cores: int = 1) -> Run:
    """Run a command on so many cores, and return what it cost. If it fails, exit with the end of its output."""
    launcher = [sys.executable, "-S", __file__, str(cores), *map(str, command)]
    result = subprocess.run(launcher, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if result.returncode:
        sys.exit(f"{command[0]} failed:\n{result.stdout[-1000:]}\n{result.stderr[-1000:]}")
    seconds, peak_megabytes = json.loads(result.stderr.splitlines()[-1])
    return Run(seconds, peak_megabytes, result.stdout)


def _launch(cores: int, command: Sequence[str]) -> int:
    """Run a command, and print its seconds and peak megabytes as the last line of standard error."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    start = time.perf_counter()
    status = subprocess.call(command)
    seconds = time.perf_counter() - start
    peak_megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6
    print(f"\n{json.dumps([seconds, peak_megabytes])}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(_launch(int(sys.argv[1]), sys.argv[2:]))
