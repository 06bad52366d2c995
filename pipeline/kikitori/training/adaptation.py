"""From a model and some clips of one speaker to the folder of a model for that speaker."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kikitori.acoustic.hmm.gaussian_model import GaussianModel
from kikitori.acoustic.hmm.model import ModelFiles
from kikitori.acoustic.loading import check_can_save_model, find_acoustic_model, load_hmms, model_files
from kikitori.acoustic.model import AcousticModel
from kikitori.audio.io import read_audio
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.settings import SearchSettings
from kikitori.errors import KikitoriError, OnError
from kikitori.lm.model import LanguageModel
from kikitori.names.biased_model import BiasedLm
from kikitori.storage.files import PathLike
from kikitori.text.phones import kana_to_phones
from kikitori.threads import map_in_threads
from kikitori.training.clips import Clip, Row, clips_of
from kikitori.training.gaussian.adaptation import GaussianAdapter
from kikitori.training.head.adaptation import HeadAdapter
from kikitori.types import Seconds

_MIN_SPEECH: Seconds = 5
_log = logging.getLogger(__name__)


def adapt_model(
    source: PathLike | None,
    rows: Sequence[Row],
    folder: Path,
    *,
    method: str | None = None,
    uses_text: bool = True,
    lm: PathLike | None = None,
    jobs: int = 1,
    on_error: OnError,
) -> None:
    """A row without text is recognised with `lm`, and taken to say what was heard."""
    found = find_acoustic_model(source, preset="default")
    if folder.exists() and folder.samefile(model_files(found)[0].parent):
        raise KikitoriError(
            "this is the folder of the source model, which is never changed.", "Choose another.", folder
        )
    check_can_save_model(folder, is_gaussian=isinstance(found, ModelFiles))
    with tempfile.TemporaryDirectory(prefix="kikitori-") as work:
        adapter: GaussianAdapter | HeadAdapter
        if not isinstance(found, ModelFiles):
            if method:
                raise KikitoriError("MLLR and MAP are for Gaussian models.", "Leave the method out, or give --am gmm.")
            adapter = HeadAdapter(found, Path(work), jobs)
        elif isinstance(model := load_hmms(source), GaussianModel) and not model.topology.is_tagged:
            adapter, method = GaussianAdapter(model, jobs), method or "both"
        else:
            raise KikitoriError("Julius's DNN models cannot be adapted.", "Adapt a Gaussian model or a head.", source)
        rows = rows if uses_text else [(path, replace(row, text="")) for path, row in rows]
        clips = clips_of(rows, on_error, jobs=jobs, needs_text=False)
        if (seconds := sum(clip.duration for clip in clips)) < _MIN_SPEECH:
            cause = f"there are {seconds:.0f} seconds of usable speech, which is too little to adapt to."
            raise KikitoriError(cause, "List about 50 sentences of one speaker.")
        guesses = sum(not clip.pronunciations for clip in clips)
        # A Gaussian model hears so much better after one round that a second pays.
        for _ in range(2 if guesses and isinstance(adapter, GaussianAdapter) else 1):
            if not (spoken := _with_guesses(clips, adapter.model, lm, jobs) if guesses else clips):
                raise KikitoriError("no speech was heard in these clips.", "Check the recordings.")
            used = adapter.adapt(spoken, method or "", is_guessed=guesses > len(clips) / 2)
    metadata = {"source": model_files(found)[0].parent.name, "clips": len(used), "recognised": guesses}
    metadata |= {
        "minutes": round(sum(clip.duration for clip in used) / 60, 1),
        **({"method": method} if method else {}),
    }
    adapter.save(folder, metadata)
    _log.info("Adapted on %d clips, %s minutes. Use it with --am %s.", len(used), metadata["minutes"], folder)


def _with_guesses(clips: Sequence[Clip], am: AcousticModel, lm: PathLike | None, jobs: int) -> list[Clip]:
    settings = SearchSettings.from_preset(am.search_settings("default"), {})
    decoder = NativeDecoder(am, BiasedLm(LanguageModel(lm), []), settings)

    def heard(clip: Clip) -> Clip:
        if clip.pronunciations:
            return clip
        words = decoder.decode(read_audio(clip.utterance.audio, rate=am.sample_rate))[0].words
        return replace(clip, pronunciations=[[phones] for word in words if (phones := kana_to_phones(word.reading))])

    return [clip for clip in map_in_threads(heard, clips, "Listening", jobs) if clip.pronunciations]
