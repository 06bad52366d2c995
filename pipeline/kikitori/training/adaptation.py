"""Speaker adaptation of an acoustic model of either kind."""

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
from kikitori.decoder.speech import Speech
from kikitori.engine.build import PipelineBuilder
from kikitori.engine.config import RecognizerConfig
from kikitori.errors import KikitoriError, OnError
from kikitori.lm.model import LanguageModel
from kikitori.storage.files import PathLike
from kikitori.text.phones import kana_to_phones
from kikitori.threads import map_in_threads
from kikitori.training.clips import Clip, Row, load_clips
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
    """Adapt the model `source` to the clips of one speaker, and save the result in `folder`.

    A row without text is adapted on without supervision: it is taken to say what `lm` recognises in it.
    """
    location = find_acoustic_model(source, preset="default")
    source_folder = model_files(location)[0].parent
    if folder.exists() and folder.samefile(source_folder):
        cause = "this is the folder of the source model, which is never changed."
        raise KikitoriError(cause, "Choose another.", folder)
    check_can_save_model(folder, is_gaussian=isinstance(location, ModelFiles))

    with tempfile.TemporaryDirectory(prefix="kikitori-") as work:
        adapter: GaussianAdapter | HeadAdapter
        if not isinstance(location, ModelFiles):
            if method:
                raise KikitoriError("MLLR and MAP are for Gaussian models.", "Leave the method out, or give --am gmm.")
            adapter = HeadAdapter(location, Path(work), jobs)
        elif isinstance(model := load_hmms(source), GaussianModel) and not model.topology.is_position_dependent:
            adapter = GaussianAdapter(model, jobs)
            method = method or "both"
        else:
            raise KikitoriError("Julius's DNN models cannot be adapted.", "Adapt a Gaussian model or a head.", source)

        rows = rows if uses_text else [(path, replace(row, text="")) for path, row in rows]
        clips = load_clips(rows, on_error, jobs=jobs, needs_text=False)
        seconds = sum(clip.duration for clip in clips)
        if seconds < _MIN_SPEECH:
            cause = f"there are {seconds:.0f} seconds of usable speech, which is too little to adapt to."
            raise KikitoriError(cause, "List about 50 sentences of one speaker.")
        unlabelled = sum(not clip.pronunciations for clip in clips)
        # A Gaussian model recognises so much better after one round that a second pays.
        for _ in range(2 if unlabelled and isinstance(adapter, GaussianAdapter) else 1):
            labelled = _with_pseudo_labels(clips, adapter.model, lm, jobs) if unlabelled else clips
            if not labelled:
                raise KikitoriError("no speech was heard in these clips.", "Check the recordings.")
            used = adapter.adapt(labelled, method or "", is_unsupervised=unlabelled > len(clips) / 2)

    minutes = round(sum(clip.duration for clip in used) / 60, 1)
    metadata = {"source": source_folder.name, "clips": len(used), "recognised": unlabelled, "minutes": minutes}
    adapter.save(folder, metadata | ({"method": method} if method else {}))
    _log.info("Adapted on %d clips, %s minutes. Use it with --am %s.", len(used), minutes, folder)


def _with_pseudo_labels(clips: Sequence[Clip], am: AcousticModel, lm: PathLike | None, jobs: int) -> list[Clip]:
    """Give each clip that has no text the words that are recognised in it. Those without any are left out."""
    pipeline = PipelineBuilder(RecognizerConfig(am=am, lm=LanguageModel(lm))).build()

    def label(clip: Clip) -> Clip:
        if clip.pronunciations:
            return clip
        words = pipeline.recognize(Speech(am, read_audio(clip.utterance.audio, rate=am.sample_rate)))[0].words
        phones_of_words = (kana_to_phones(word.reading) for word in words)
        return replace(clip, pronunciations=[[phones] for phones in phones_of_words if phones])

    return [clip for clip in map_in_threads(label, clips, "Listening", jobs) if clip.pronunciations]
