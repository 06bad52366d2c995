"""Measure what F0 tracking and boundary detection cost beside a plain decode with the default models, on one core."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from kikitori.audio.io import read_audio
from kikitori.decoder.speech import Speech
from kikitori.engine.build import PipelineBuilder
from kikitori.engine.config import RecognizerConfig
from kikitori.frontend.pitch import track_pitch
from kikitori.prosody.detection import find_candidates
from kikitori.text.manifest import read_manifest

_DETECTORS = ("combined", "network", "hmm")


@contextmanager
def timed(seconds: dict[str, float], name: str) -> Iterator[None]:
    """Add the processor time of the block to `seconds[name]`."""
    start = time.process_time()
    yield
    seconds[name] = seconds.get(name, 0) + time.process_time() - start


def main(data: Path) -> None:
    pipeline = PipelineBuilder(RecognizerConfig()).pipeline
    am = pipeline.am
    print(f"| speech | decode, real-time factor | F0 | {' | '.join(f'F0 and {name}' for name in _DETECTORS)} |")
    for name in ("dev-jsut", "dev-commonvoice"):
        seconds: dict[str, float] = {}
        duration = 0.0
        for utterance in read_manifest(data / "speech" / name / "manifest.tsv"):
            samples = read_audio(utterance.audio, rate=am.sample_rate)
            duration += len(samples) / am.sample_rate
            with timed(seconds, "decode"):
                speech = Speech(am, samples)
                words = pipeline.recognize(speech)[0].words
            with timed(seconds, "F0"):
                pitch = track_pitch(samples, rate=am.sample_rate)
            for detector in _DETECTORS:
                with timed(seconds, detector):
                    find_candidates(detector, words, pitch, am, speech.scores)
        costs = [seconds["F0"], *(seconds["F0"] + seconds[detector] for detector in _DETECTORS)]
        shares = (f"{cost / seconds['decode']:.1%}" for cost in costs)
        print(f"| {name} | {seconds['decode'] / duration:.3f} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
