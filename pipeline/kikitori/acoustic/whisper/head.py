"""The small network that turns an encoder's features into phone scores, and the folder that it is kept in."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kikitori.acoustic.topology import LONG
from kikitori.acoustic.whisper.download import WHISPERS, WhisperSpec
from kikitori.errors import KikitoriError
from kikitori.nn.layers import standardise
from kikitori.storage.archives import open_archive
from kikitori.storage.files import PathLike, atomic_folder, write_text
from kikitori.text.phones import SPEECH_PHONES
from kikitori.text.toml import read_toml
from kikitori.types import Floats

FORMAT_VERSION = 1
METADATA_FILE, WEIGHTS = "model.toml", "head.npz"
LABELS = (*(phone for phone in SPEECH_PHONES if LONG not in phone), LONG)
_KIND = "whisper-ctc"
_CURE = "Copy the model's folder again, or train the model again."


@dataclass(frozen=True, slots=True)
class Head:
    """A mix of the encoder's layers, and then residual blocks: each a convolution by channel and two linear layers."""

    release: WhisperSpec
    layers: tuple[int, ...]
    labels: tuple[str, ...]
    weights: Mapping[str, Floats]

    def log_probabilities(self, features: Floats) -> Floats:
        """In log10, for each frame: of the blank, and then of each label."""
        rows = self._linear("input", np.einsum("tlc,lc->tc", features, self.weights["mix"]))
        for block in range(sum(name.endswith(".filters") for name in self.weights)):
            filters = self.weights[f"blocks.{block}.filters"]
            padded = np.pad(standardise(rows), ((len(filters) // 2,) * 2, (0, 0)))
            smoothed = np.einsum("tck,kc->tc", sliding_window_view(padded, len(filters), axis=0), filters)
            rows += self._linear(f"blocks.{block}.narrow", self._linear(f"blocks.{block}.widen", smoothed).clip(0))
        logits = self._linear("output", standardise(rows))
        return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)) * np.float32(np.log10(np.exp(1.0)))

    def _linear(self, name: str, rows: Floats) -> Floats:
        return rows @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]

    def save(self, folder: PathLike, training: Mapping[str, Any]) -> None:
        import tomli_w

        metadata = {"format": FORMAT_VERSION, "kind": _KIND, "encoder": self.release.name, "layers": self.layers}
        halves: dict[str, Any] = {name: array.astype(np.float16) for name, array in self.weights.items()}
        with atomic_folder(folder) as draft:
            np.savez(draft / WEIGHTS, **halves)
            write_text(
                draft / METADATA_FILE,
                tomli_w.dumps({**metadata, "labels": " ".join(self.labels), "training": training}),
            )

    @classmethod
    def load(cls, folder: Path) -> "Head":
        release, layers, labels = _read_metadata(folder / METADATA_FILE)
        cause = f"the weights are damaged, or do not belong with {METADATA_FILE}."
        with open_archive(folder / WEIGHTS, cause, _CURE) as arrays:
            head = cls(release, layers, labels, {name: own.astype(np.float32) for name, own in arrays.items()})
            trial = head.log_probabilities(np.zeros((1, len(layers), release.width), np.float32))
            if trial.shape != (1, len(labels) + 1) or not np.isfinite(trial).all():
                raise ValueError(trial.shape)
        return head


def _read_metadata(path: Path) -> tuple[WhisperSpec, tuple[int, ...], tuple[str, ...]]:
    match read_toml(path, _CURE):
        case {"format": int(version)} if version > FORMAT_VERSION:
            raise KikitoriError(f"this release cannot read a model in format {version}.", "Upgrade kikitori.", path)
        case {"format": int(), "kind": kind, "encoder": str(name), "layers": [_, *_] as layers, "labels": str(labels)}:
            release = WHISPERS.get(name)
            if kind == _KIND and release and all(layer in range(1, release.depth + 1) for layer in layers):
                return release, tuple(map(int, layers)), tuple(labels.split())
    raise KikitoriError("the format, kind, encoder, layers or labels are missing or wrong.", _CURE, path)
