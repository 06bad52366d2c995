"""kikitori beside its peers: the same audio, one core each, whole process, in one run."""

import argparse
import json
import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import kikitori
from comparison import Result, compare, markdown, plot, table
from kikitori.acoustic.model import PRESETS
from kikitori.audio.degrade import add_noise, telephone
from kikitori.audio.io import read_audio
from kikitori.experiment.config.reader import read_config
from kikitori.experiment.versions import hardware
from kikitori.julius.backend.decoder import DICTATION_KIT_OPTIONS
from kikitori.scoring.significance import rate
from kikitori.storage.files import write_text
from kikitori.text.manifest import read_manifest
from measure import measure
from peers import julius_models
from systems import KIKITORI, RATE, FasterWhisper, Julius, Kikitori, SpeechSet, System

_TEXTS = ("tatoeba", "wikinews", "wikipedia", "chat", "hotel-dialogue")
_DEV_SETS = ("dev-jsut", "dev-commonvoice")
_CONFIGS = Path(__file__).parents[1] / "configs"
_WORK = Path("build/benchmark")
_TWO_HOURS = 2 * 3600 * RATE
CONDITIONS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "clean": lambda samples, seed: samples,
    "telephone": lambda samples, seed: telephone(samples, rate=RATE),
    "noise": lambda samples, seed: add_noise(samples, rate=RATE, snr=10, seed=seed),
}


def julius_lm(data: Path, work: Path = _WORK) -> Path:
    if not (work / "lm/model.toml").exists():
        texts = [data / f"text/general/{name}.txt.xz" for name in _TEXTS]
        measure([*KIKITORI, "lm", "train", *texts, "-o", work / "lm", "--vocab", 60000], cores=2)
    return work / "lm"


@dataclass
class Bench:
    work: Path
    demo: Path
    data: Path | None
    rounds: int

    @cached_property
    def clips(self) -> dict[str, list[tuple[str, np.ndarray]]]:
        manifests = {"synthetic": self.demo / "speech/manifest.tsv"}
        if self.data:
            manifests = {name: self.data / "speech" / name / "manifest.tsv" for name in _DEV_SETS}
        return {
            name: [(utterance.text, read_audio(utterance.audio, rate=RATE)) for utterance in read_manifest(manifest)]
            for name, manifest in manifests.items()
        }

    @cached_property
    def julius_lm(self) -> Path:
        return julius_lm(self.data, self.work) if self.data else self.demo / "lm"

    def whisper(self) -> str:
        """The bundled models beside faster-whisper and Julius, on clips and on long files."""
        small, base = (FasterWhisper(self.work, size) for size in ("small", "base"))
        fast, default, accurate = (Kikitori(preset) for preset in PRESETS)
        rounds: list[tuple[System, int]] = [
            (fast, self.rounds),
            (default, self.rounds),
            (accurate, 1),
            (base, 1),
            (small, 1),
        ]
        on_clips = compare([*rounds, (Julius(self.julius_lm, "default"), 1)], self._sets(), self.work)
        joined = [
            SpeechSet.from_samples(f"{name}, joined", [_joined(own)], self.work) for name, own in self.clips.items()
        ]
        results = [*on_clips, *compare([own for own in rounds if own[0] != base], joined, self.work)]
        self._save("whisper", results, on_clips)
        for own in on_clips:
            write_text(self._kept(own.family, own.setting, f"{own.speech}-clean"), json.dumps(own.transcripts))
        return table(results, small)

    def julius(self) -> str:
        """Our decoder beside Julius's, with the same Gaussian model and language model."""
        lm = self.julius_lm
        peer, models = Julius(lm, "default"), ["--am", str(julius_models()), "--lm", str(lm)]
        systems: list[System] = [
            Julius(lm, "-b 300", ["-b", "300"]),
            peer,
            Julius(lm, "dictation kit", DICTATION_KIT_OPTIONS),
        ]
        systems += [Kikitori(preset, models) for preset in PRESETS]
        rounds = [(system, self.rounds if system.setting == "default" else 1) for system in systems]
        results = compare(rounds, self._sets(), self.work)
        self._save("julius", results, results)
        return table(results, peer)

    def conditions(self) -> str:
        """CER alone, by telephone and in noise. In brackets, no clip counts more errors than it has characters."""
        systems: list[System] = [
            *map(Kikitori, PRESETS),
            *(FasterWhisper(self.work, size) for size in ("base", "small")),
        ]
        systems.append(Julius(self.julius_lm, "default"))
        rows = [["speech", "system", *CONDITIONS]]
        for name, clips in self.clips.items():
            sets = [
                SpeechSet.from_samples(
                    f"{name}-{kind}", [(t, alter(s, i)) for i, (t, s) in enumerate(clips)], self.work
                )
                for kind, alter in CONDITIONS.items()
            ]
            for system in systems:
                scores = [kikitori.score(speech.references, self._transcripts(system, speech)) for speech in sets]
                capped = [rate(np.minimum(own, own[:, 1:])) for own in (s.table("characters") for s in scores)]
                cells = (f"{100 * score.cer:.1f} [{100 * own:.1f}]" for score, own in zip(scores, capped, strict=True))
                rows.append([name, f"{system.family}, {system.setting}", *cells])
        return markdown(rows)

    def memory(self) -> str:
        """The peak for two hours of speech in one file, and for the first run, which fills an empty cache."""
        text, samples = _joined([clip for own in self.clips.values() for clip in own])
        short, long = (
            Kikitori("default").command(SpeechSet.from_samples(name, [(text, np.resize(samples, size))], self.work))
            for name, size in (("one-second", RATE), ("two-hours", _TWO_HOURS))
        )
        measure(short)  # so that the download is not timed
        with tempfile.TemporaryDirectory() as cache:
            first = measure(["env", f"KIKITORI_CACHE={cache}", *short])
        return (
            f"The first run: {first.seconds:.0f} s and {first.peak_megabytes:.0f} MB\n"
            f"Two hours at the defaults: {measure(long).peak_megabytes:.0f} MB"
        )

    def experiments(self) -> str:
        """A sweep of 25 points beside a single decode, and the demo experiment, each from an empty cache of stages."""
        config = _CONFIGS / ("sweep.toml" if self.data else "demo-sweep.toml")
        manifest = read_config(config).cells[0].corpora.test

        def run_twice(config: Path, cores: int) -> list[float]:
            with tempfile.TemporaryDirectory() as cache:
                command = [*KIKITORI, "run", config, "--cache", cache, "-o", self.work / config.stem]
                return [measure(command, cores=cores).seconds for _ in range(2)]

        rows = [["one decode s", "sweep s", "in single decodes", "demo, on two cores s", "demo again s"]]
        for _ in range(self.rounds):
            single, sweep = measure([*KIKITORI, "transcribe", manifest]).seconds, run_twice(config, 1)[0]
            rows.append(
                [f"{own:.1f}" for own in (single, sweep, sweep / single, *run_twice(_CONFIGS / "demo.toml", 2))]
            )
        return markdown(rows)

    def _sets(self) -> list[SpeechSet]:
        return [SpeechSet.from_samples(name, clips, self.work) for name, clips in self.clips.items()]

    def _transcripts(self, system: System, speech: SpeechSet) -> list[str]:
        """The peers are slow, and do not change, so what they heard is kept, here and in the suite of Whisper."""
        kept = self._kept(system.family, system.setting, speech.name)
        if isinstance(system, Kikitori) or not kept.exists():
            write_text(kept, json.dumps(system.transcripts(measure(system.command(speech)).output)))
        return json.loads(kept.read_text())

    def _kept(self, family: str, setting: str, speech: str) -> Path:
        return self.work / "transcripts" / f"{family}-{setting}-{speech}.json"

    def _save(self, name: str, results: Sequence[Result], plotted: Sequence[Result]) -> None:
        write_text(
            self.work / f"beside-{name}.json", json.dumps(list(map(asdict, results)), indent=1, ensure_ascii=False)
        )
        plot(plotted, self.work / f"beside-{name}.png")


SUITES: dict[str, Callable[[Bench], str]] = {
    suite.__name__: suite for suite in (Bench.whisper, Bench.julius, Bench.conditions, Bench.memory, Bench.experiments)
}


def _joined(clips: Sequence[tuple[str, np.ndarray]]) -> tuple[str, np.ndarray]:
    return "".join(text for text, _ in clips), np.concatenate([samples for _, samples in clips])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", nargs="+", choices=list(SUITES), default=list(SUITES))
    parser.add_argument("--work", type=Path, default=_WORK)
    parser.add_argument("--demo", type=Path, default=Path("build/demo"))
    parser.add_argument("--rounds", type=int, default=3, help="for the quick systems")
    options = parser.parse_args()

    if not (data := os.environ.get("KIKITORI_DATA")):
        print("KIKITORI_DATA is not set, so this is the demo's synthetic speech: a smoke test, and no benchmark.")
    bench = Bench(options.work, options.demo, Path(data) if data else None, options.rounds)
    for name in options.suite:
        print(f"{SUITES[name].__doc__}\n\n{SUITES[name](bench)}\n", flush=True)
    print(hardware())


if __name__ == "__main__":
    main()
