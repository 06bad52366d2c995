"""The library's face of prosody: boundaries in a recording, and transitions in a manifest."""

from collections.abc import Iterator

from kikitori.acoustic.model import AcousticModel
from kikitori.audio.io import Audio, audio_blocks, load_samples
from kikitori.decoder.speech import Speech
from kikitori.engine.build import PipelineBuilder
from kikitori.engine.config import NO_RESCORER, RecognizerConfig
from kikitori.errors import KikitoriError, OnError
from kikitori.lm.model import LanguageModel
from kikitori.lm.switch.transitions import DETECTORS, Transitions
from kikitori.progress import progress
from kikitori.prosody.listener import Boundary, BoundaryFinder
from kikitori.prosody.marking import TOLERANCE, align_morae, mark_transcript
from kikitori.storage.files import PathLike
from kikitori.text.accent import MarkedText
from kikitori.text.manifest import Utterance, read_manifest
from kikitori.threads import submit_in_order
from kikitori.types import Seconds


class PhraseDetector:
    """Finds accent-phrase boundaries in audio. Safe to share between threads.

    `am` and `lm` make the first pass, which times the morae. The `detector` "network" reads F0, loudness, lengths and
    pauses, "hmm" F0 and pauses, and "combined" adds to the network what the words of the first pass suggest.

    >>> [round(boundary.time, 1) for boundary in PhraseDetector().detect("talk.wav")]  # doctest: +SKIP
    [0.5, 1.4, 2.1]
    """

    def __init__(self, *, am: PathLike | None = None, lm: PathLike | None = None, detector: str = "combined") -> None:
        self._finder = build_boundary_finder(am, lm, detector)

    def detect(self, audio: Audio, *, rate: int | None = None) -> list[Boundary]:
        """Return the inner boundaries of a file, or of an array of samples at `rate` Hz."""
        return self._finder.phrasing(audio_blocks(audio, rate, self._finder.am.sample_rate)).boundaries


def build_boundary_finder(am: PathLike | AcousticModel | None, lm: PathLike | None, detector: str) -> BoundaryFinder:
    """Join a detector to the first pass of a default pipeline."""
    pipeline = PipelineBuilder(RecognizerConfig(am=am, lm=LanguageModel(lm), rescorer=NO_RESCORER)).build()
    return BoundaryFinder(pipeline.am, pipeline.decoder, pipeline.vad, detector)


def count_transitions(
    manifest: PathLike,
    *,
    am: PathLike | None = None,
    detector: str = DETECTORS[0],
    tolerance: Seconds = TOLERANCE,
    jobs: int = 1,
    on_error: OnError | None = None,
) -> Transitions:
    """Count where boundaries fall in transcribed speech, as the `boundaries` to pass to `train_lm`.

    A boundary counts if it lies within `tolerance` seconds of the joint of two words. A bad row raises, unless
    `on_error` is given: that receives the error, and the other rows are counted.
    """
    texts = mark_manifest(manifest, am=am, detector=detector, tolerance=tolerance, jobs=jobs, on_error=on_error)
    return Transitions.count(texts, detector).validate(manifest)


def mark_manifest(
    manifest: PathLike, *, am: PathLike | None, detector: str, tolerance: Seconds, jobs: int, on_error: OnError | None
) -> Iterator[MarkedText]:
    """Yield the transcripts, marked with the boundaries that are detected in their recordings."""
    if not 0 <= tolerance <= 1:
        raise KikitoriError(f"a tolerance of {tolerance} cannot be used.", "Give it in seconds, such as 0.04.")
    utterances = read_manifest(manifest, required=("id", "audio", "text"), on_error=on_error)
    finder = build_boundary_finder(am, None, detector)

    def mark(utterance: Utterance) -> MarkedText:
        speech = Speech(finder.am, load_samples(utterance.audio, None, finder.am.sample_rate))
        morae = align_morae(utterance.text, finder.am, speech.scores)
        if not morae:
            cure = "Check that the text belongs to this recording."
            raise KikitoriError("the text is empty, or too long for its audio.", cure, manifest, utterance.line)
        return mark_transcript(utterance.text, morae, finder.analyse(speech).candidates, tolerance)

    with progress("Listening", len(utterances)) as advance:
        for _, job in submit_in_order(mark, utterances, jobs):
            try:
                yield job.result()
            except KikitoriError as error:
                if on_error is None:
                    raise
                on_error(error)
            advance(1)
