"""The recognisers that the benchmark compares, each as a command over the same WAV files."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import soundfile

import whisper_peer
from kikitori.julius.backend.process import find_julius
from kikitori.storage.files import write_text
from kikitori.text.tables import format_row
from peers import julius_command

RATE = 16000
KIKITORI = [sys.executable, "-m", "kikitori"]


@dataclass(frozen=True, slots=True)
class SpeechSet:
    """Recordings as 16 kHz WAV, which is all that Julius reads. Converting them is not timed."""

    name: str
    folder: Path
    references: list[str]
    seconds: float

    @classmethod
    def from_samples(cls, name: str, clips: Sequence[tuple[str, np.ndarray]], work: Path) -> "SpeechSet":
        folder = (work / name).resolve()
        paths = [folder / f"{number}.wav" for number in range(len(clips))]
        write_text(folder / "manifest.tsv", "".join(map(format_row, [("id", "audio"), *enumerate(paths)])))
        write_text(folder / "files.txt", "".join(f"{path}\n" for path in paths))
        for path, (_, samples) in zip(paths, clips, strict=True):
            soundfile.write(path, samples.clip(-1, 1), RATE, "PCM_16")
        return cls(name, folder, [text for text, _ in clips], sum(len(samples) for _, samples in clips) / RATE)


class System(Protocol):
    @property
    def family(self) -> str: ...

    @property
    def setting(self) -> str: ...

    def command(self, speech: SpeechSet) -> list[str]: ...

    def transcripts(self, output: str) -> list[str]: ...


@dataclass(frozen=True, slots=True)
class Kikitori:
    setting: str
    models: Sequence[str] = ()
    family: str = "kikitori"

    def command(self, speech: SpeechSet) -> list[str]:
        options = [*self.models, "--preset", self.setting, "--jobs", "1", "--format", "txt"]
        return [*KIKITORI, "transcribe", str(speech.folder / "manifest.tsv"), *options]

    def transcripts(self, output: str) -> list[str]:
        return output.splitlines()


@dataclass(frozen=True, slots=True)
class FasterWhisper:
    work: Path
    setting: str
    family: str = "faster-whisper"

    def command(self, speech: SpeechSet) -> list[str]:
        model = whisper_peer.convert(self.setting, self.work / f"faster-whisper-{self.setting}")
        return [sys.executable, whisper_peer.__file__, str(model), str(speech.folder / "files.txt")]

    def transcripts(self, output: str) -> list[str]:
        return output.splitlines()


@dataclass(frozen=True, slots=True)
class Julius:
    lm: Path
    setting: str
    options: Sequence[str] = ()
    family: str = "Julius"

    def command(self, speech: SpeechSet) -> list[str]:
        return [*julius_command(find_julius(), self.lm), "-filelist", str(speech.folder / "files.txt"), *self.options]

    def transcripts(self, output: str) -> list[str]:
        """Where the second pass fails, Julius is credited with its first."""
        results = (
            re.findall(r"^(?:pass1_best|sentence1):(.*)", part, re.M) for part in output.split("input speechfile")[1:]
        )
        return [found[-1] if found else "" for found in results]
