"""From manifests to the folder of a neural acoustic model."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

from kikitori.acoustic.loading import check_can_save_model
from kikitori.acoustic.topology import Topology, ctc_labels
from kikitori.acoustic.whisper.ctc_model import frame_scores
from kikitori.acoustic.whisper.download import WHISPERS, WhisperSpec
from kikitori.acoustic.whisper.head import LABELS, Head
from kikitori.decoder.alignment import choose_phones
from kikitori.errors import KikitoriError, OnError
from kikitori.extras import require
from kikitori.storage.cache import load_arrays, pack_json, save_arrays, unpack_json
from kikitori.storage.files import PathLike, check_can_write_folder
from kikitori.training.clips import Clip, name_misfits, read_clips
from kikitori.training.examples import Example, plan_examples
from kikitori.training.head.features import FeatureStore

# A clip is taken to be misread when its text scores this far, in log10, below what the head hears: in all, and a phone.
_WORST_MISFIT, _WORST_MISFIT_OF_A_PHONE = 5.0, 0.25
# Past this share it is more likely the head that is wrong.
_MAX_LEFT_OUT = 0.1
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class HeadRecipe:
    encoder: str = "whisper-small"
    copies: int = 5
    """How many altered copies of a clip are learned from, beside the clip itself."""
    epochs: int = 8
    seed: int = 0

    @property
    def release(self) -> WhisperSpec:
        return WHISPERS[self.encoder]


def train_head(
    manifests: Sequence[PathLike],
    folder: Path,
    recipe: HeadRecipe,
    *,
    work: Path,
    dev: PathLike | None = None,
    jobs: int = 1,
    on_error: OnError,
) -> None:
    """`work` keeps the features and a checkpoint, so that the same call goes on from where it was stopped."""
    require("torch", "training")
    from kikitori.training.head.fitting import Fitter

    check_can_save_model(folder, is_gaussian=False)
    check_can_write_folder(work)
    if not (clips := read_clips(manifests, on_error, jobs=jobs)):
        raise KikitoriError("there is no clip to learn from.", "List some, with id, audio and text.", manifests[0])
    dev_clips = read_clips([dev], on_error) if dev else []
    examples = plan_examples(clips, copies=recipe.copies, seed=recipe.seed)
    store, dev_store = (FeatureStore(work, recipe.release, own) for own in (clips, dev_clips))
    store.fill(examples, jobs=jobs)
    dev_store.fill([Example((index,)) for index in range(len(dev_clips))], jobs=jobs)

    fitter = Fitter(store, examples, epochs=recipe.epochs, seed=recipe.seed, jobs=jobs)
    checkpoint = work / f"checkpoint-{recipe.encoder}"
    stamp = repr([recipe, [e.key(clips) for e in examples], [clip.pronunciations for clip in clips]])
    done, phones = 0, [clip.likeliest_phones for clip in clips]
    if saved := load_arrays(checkpoint, stamp):
        fitter.restore(saved)
        done, phones = unpack_json(saved["progress"])
        _log.info("Going on after epoch %d", done)

    def head() -> Head:
        return Head(recipe.release, recipe.release.layers, LABELS, fitter.network.exported())

    for epoch in range(done, recipe.epochs):
        usable = (example for example in examples if all(phones[index] for index in example.clips))
        loss = fitter.run_epoch(epoch, [(e, [phone for index in e.clips for phone in phones[index]]) for e in usable])
        errors = f", {_error_rate(head(), dev_clips, dev_store):.2%} of dev phones wrong" if dev_clips else ""
        _log.info("Epoch %d of %d: loss %.3f%s", epoch + 1, recipe.epochs, loss, errors)
        if epoch == 0:  # the head can hear by now, and has not yet learned the transcripts' mistakes by heart
            phones = choose_readings(head(), clips, store)
        save_arrays(checkpoint, stamp, {**fitter.state(), "progress": pack_json([epoch + 1, phones])})

    used = [clip for clip, own in zip(clips, phones, strict=True) if own]
    minutes = round(sum(clip.duration for clip in used) / 60, 1)
    head().save(folder, {**asdict(recipe), "clips": len(used), "minutes": minutes})


def choose_readings(
    head: Head,
    clips: Sequence[Clip],
    store: FeatureStore,
    *,
    most_left_out: float = _MAX_LEFT_OUT,
    tolerance: float = 1,
) -> list[list[str]]:
    """For each clip, the phones of the readings that were spoken, or none if no reading of its text was."""
    topology = Topology.for_ctc(head.labels)
    chosen, misfits = list[list[str]](), np.full(len(clips), np.inf)
    for index, clip in enumerate(clips):
        heard = head.log_probabilities(store.features(Example((index,))))
        try:
            phones, score = choose_phones(
                clip.pronunciations, topology, frame_scores(heard, clip.duration), lm_weight=1
            )
            misfits[index] = (heard.max(axis=1).sum() - score) / max(
                _WORST_MISFIT, _WORST_MISFIT_OF_A_PHONE * len(phones)
            )
        except KikitoriError:
            phones = []
        chosen.append(phones)
    changed = sum(phones != clip.likeliest_phones for clip, phones in zip(clips, chosen, strict=True) if phones)
    for index in np.argsort(-misfits)[: int(most_left_out * len(clips))]:
        if misfits[index] > tolerance:
            chosen[index] = []
    _log.info("Alignment chose other readings in %d clips.", changed)
    name_misfits([clip for clip, phones in zip(clips, chosen, strict=True) if not phones])
    return chosen


def _error_rate(head: Head, clips: Sequence[Clip], store: FeatureStore) -> float:
    """Of the likeliest label on each frame, against the likeliest reading of the text."""
    errors = total = 0
    for index, clip in enumerate(clips):
        best = head.log_probabilities(store.features(Example((index,)))).argmax(axis=1)
        heard = [head.labels[column - 1] for column in best[np.diff(best, prepend=0) != 0] if column]
        expected = ctc_labels(clip.likeliest_phones)
        errors, total = errors + Levenshtein.distance(expected, heard), total + len(expected)
    return errors / total
