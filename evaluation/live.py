"""Live recognition: its accuracy beside files, its delay beside Julius, its memory, and what it makes of noise."""

import json
import os
import pty
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmark import julius_lm
from kikitori import Recognizer, score
from kikitori.audio.io import read_audio
from kikitori.julius.backend.process import find_julius
from kikitori.text.manifest import read_manifest
from kikitori.types import Floats
from kikitori.vad.endpoints import DEFAULT_PAUSE, STEP, Endpointer
from peers import julius_command
from systems import KIKITORI, RATE

_SETS, _BLOCK = ("dev-jsut", "dev-commonvoice"), round(STEP * RATE)
_PACED_SECONDS, _WARMING_SECONDS = 180, 15
_LISTEN = [*KIKITORI, "listen", "-"]


def clips_of(data: Path, name: str) -> tuple[str, list[Floats]]:
    rows = read_manifest(data / "speech" / name / "manifest.tsv")
    return "".join(own.text for own in rows), [read_audio(own.audio, rate=RATE) for own in rows]


def as_pcm(samples: Floats, order: str = "<") -> bytes:
    return np.rint(samples * 32768).clip(-32768, 32767).astype(f"{order}i2").tobytes()


def finals(options: Sequence[str], samples: Floats) -> list[str]:
    output = subprocess.run([*_LISTEN, "--no-partials", *options], input=as_pcm(samples), stdout=-1, check=True).stdout
    return [json.loads(line)["text"] for line in output.splitlines()]


def accuracy(data: Path) -> None:
    """Both are scored as one text, so that a word may move from the end of one clip to the next."""
    for am in ("default", "gmm"):
        recognizer = Recognizer(am=am)
        for name in _SETS:
            said, clips = clips_of(data, name)
            apart = "".join(recognizer.transcribe(own, rate=RATE).text for own in clips)
            streamed = finals(["--am", am], np.concatenate(clips))
            rates = (score(said, own).cer for own in (apart, "".join(streamed)))
            print("{}, {}: files {:.1%}, streamed {:.1%}".format(am, name, *rates), f"in {len(streamed)} utterances")


def paced(command: Sequence[str], pcm: bytes, core: int) -> list[tuple[float, str]]:
    """All that it prints, timed on the clock of the audio, which is written at the pace of speech."""
    screen, terminal = pty.openpty()  # to a pipe Julius holds its output back
    heard: list[tuple[float, str]] = []

    def read() -> None:
        with suppress(OSError):
            while data := os.read(screen, 1 << 16):
                heard.append((time.monotonic() - start, data.decode(errors="ignore")))

    pinned, start = ["taskset", "-c", str(core), *command], time.monotonic() + _WARMING_SECONDS
    with subprocess.Popen(pinned, stdin=-1, stdout=terminal, stderr=subprocess.DEVNULL, bufsize=0) as process:
        os.close(terminal)
        (reader := threading.Thread(target=read)).start()
        for number, first in enumerate(range(0, len(pcm), 2 * _BLOCK), 1):
            time.sleep(max(start + number * STEP - time.monotonic(), 0))
            assert process.stdin
            process.stdin.write(pcm[first : first + 2 * _BLOCK])
    reader.join()
    return heard


def delay(data: Path) -> None:
    """Each has a core to itself. Each delay counts from that system's own detection of the end."""
    julius = [*julius_command(find_julius(), julius_lm(data)), *"-input stdin -cutsilence -realtime -progout".split()]
    for name in _SETS:
        samples = np.concatenate(clips_of(data, name)[1])[: _PACED_SECONDS * RATE]
        endpointer = Endpointer(RATE, DEFAULT_PAUSE)
        blocks = enumerate(np.split(samples, len(samples) // _BLOCK), 1)
        ends = np.array([number * STEP for number, own in blocks if list(endpointer.feed(own))])
        with ThreadPoolExecutor() as pool:
            jobs = ([*_LISTEN, "--json"], as_pcm(samples), 0), (julius, as_pcm(samples, ">"), 1)
            ours, theirs = pool.map(lambda own: paced(*own), jobs)

        def times(output: list[tuple[float, str]], pattern: str) -> Floats:
            return np.array([at for at, text in output for _ in re.findall(pattern, text)])

        # Julius says that it has detected an end by closing its first pass.
        systems = {
            "kikitori": [ends, times(ours, '"final": true'), times(ours, '"final": false')],
            "Julius": [times(theirs, own) for own in ("pass1_best_wordseq", "sentence1:", "\rpass1_best:")],
        }
        for system, (detected, final, partial) in systems.items():
            lags = _since(detected, final[final < _PACED_SECONDS])
            gaps = np.diff(partial)[np.diff(np.searchsorted(final, partial)) == 0]
            figures = (f"{np.median(own):.2f} s (90%: {np.quantile(own, 0.9):.2f})" for own in (lags, gaps))
            report = "after the detected end {}, between partials {}".format(*figures)
            print(f"{name}, {system}: {len(final)} results, {report}, of which {np.mean(gaps > 1):.1%} over 1 s")


def _since(marks: Floats, moments: Floats) -> Floats:
    """For each mark, the time to the next moment, if that comes before the next mark."""
    following = np.append(moments, np.inf)[np.searchsorted(moments, marks)]
    return (following - marks)[following < np.append(marks[1:], 1e9)]


def memory(data: Path) -> None:
    pcm, minute = as_pcm(np.concatenate([own for name in _SETS for own in clips_of(data, name)[1]])), 120 * RATE
    for options in (["--no-partials"], ["--preset", "fast"]):
        with subprocess.Popen([*_LISTEN, *options], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
            sizes = []
            for number in range(120):
                assert process.stdin
                process.stdin.write(pcm[number * minute % (len(pcm) // minute * minute) :][:minute])
                status = Path(f"/proc/{process.pid}/status").read_text()
                sizes.append(int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) >> 10)
        print(*options, "peak MB after 10, 30, 60 and 120 minutes:", *(sizes[n - 1] for n in (10, 30, 60, 120)))


def _noises() -> Iterator[Floats]:
    """A minute of each kind. They are synthetic."""
    rng, clock = np.random.default_rng(0), np.arange(60 * RATE) / RATE

    def coloured(slope: float) -> Floats:
        spectrum = np.fft.rfft(rng.normal(size=len(clock)))
        own = np.fft.irfft(spectrum / (np.fft.rfftfreq(len(clock), 1 / RATE) + 20) ** slope)
        return own / own.std()

    def steps(seconds: float, levels: Iterable[float]) -> Floats:
        return rng.choice(list(levels), round(60 / seconds)).repeat(round(seconds * RATE))

    yield from (0.003 * coloured(0), 0.1 * coloured(0), 0.03 * coloured(0.5), 0.05 * coloured(1))
    yield 0.003 * coloured(0.5) + sum(0.05 / n * np.sin(2 * np.pi * 50 * n * clock) for n in range(1, 12))
    yield 0.03 * coloured(0.5) * (1.1 + np.sin(clock))
    yield 0.003 * coloured(0.5) * steps(0.5, (1, 1, 1, 20))
    yield 0.002 * coloured(0.5) + 0.2 * coloured(0.3) * steps(0.25, (0, 0, 1)) * np.exp(-60 * (clock % 0.25))
    yield 0.002 * coloured(0) + 0.1 * np.sin(2 * np.pi * clock * steps(0.4, (0, 0, 440, 880, 2000)))
    yield 0.02 * coloured(0.5) * steps(3, (0, 1))


def noise(data: Path) -> None:
    samples = np.concatenate(list(_noises()))
    for am in ("default", "gmm"):
        print(f"{am}: ten minutes of noise gave", finals(["--am", am], samples))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, noise, delay, memory)}
    for chosen in sys.argv[2:] or parts:
        parts[chosen](Path(sys.argv[1]))
