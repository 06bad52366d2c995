"""A head on Whisper's encoder, adapted to one speaker by a few small steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from kikitori.acoustic.whisper.ctc_model import CtcModel
from kikitori.acoustic.whisper.head import LABELS, Head
from kikitori.errors import KikitoriError
from kikitori.extras import require
from kikitori.training.clips import Clip
from kikitori.training.examples import plan_examples
from kikitori.training.head.features import FeatureStore
from kikitori.training.head.train import choose_readings

_COPIES, _EPOCHS, _RATE = 1, 2, 3e-4
# Going only part of the way keeps much of what the head knew of other voices, and of phones that the clips lack.
_SHARE, _SHARE_OF_A_GUESS = 0.7, 0.5
# A new voice fits worse than those of training, and its hardest clips teach the most.
_TOLERANCE = 2.5


class HeadAdapter:
    def __init__(self, source: Path, work: Path, jobs: int) -> None:
        require("torch", "adapting a head")
        self._source = self._head = Head.load(source)
        if (self._source.layers, self._source.labels) != (self._source.release.layers, LABELS):
            raise KikitoriError(
                "this head was not made by `am train`, and cannot be adapted.", "Use one that was.", source
            )
        self.model, self._work, self._jobs = CtcModel(source), work, jobs

    def adapt(self, clips: Sequence[Clip], method: str, *, is_guessed: bool) -> list[Clip]:
        """Returns the clips that it used."""
        from kikitori.training.head.fitting import Fitter

        examples = plan_examples(clips, copies=_COPIES, seed=0)
        store = FeatureStore(self._work, self._source.release, clips)
        store.fill(examples, jobs=self._jobs)
        phones = choose_readings(self._source, clips, store, most_left_out=1, tolerance=_TOLERANCE)
        usable = [own for own in examples if all(phones[index] for index in own.clips)]
        if not any(phones):
            raise KikitoriError("no clip says its text.", "Check that each text is in the row of its own audio.")
        fitter = Fitter(store, examples, epochs=_EPOCHS, seed=0, jobs=self._jobs, rate=_RATE)
        fitter.network.start_from(self._source.weights)
        for epoch in range(_EPOCHS):
            fitter.run_epoch(
                epoch, [(own, [phone for index in own.clips for phone in phones[index]]) for own in usable]
            )
        old, share = self._source.weights, _SHARE_OF_A_GUESS if is_guessed else _SHARE
        weights = {name: old[name] + share * (new - old[name]) for name, new in fitter.network.exported().items()}
        self._head = replace(self._source, weights=weights)
        return [clip for clip, own in zip(clips, phones, strict=True) if own]

    def save(self, folder: Path, metadata: Mapping[str, Any]) -> None:
        self._head.save(folder, metadata)
