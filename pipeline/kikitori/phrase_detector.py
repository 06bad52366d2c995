"""What the library offers of prosody: boundaries in a recording, and transitions in a manifest."""

from collections.abc import Iterator

from kikitori.acoustic.loading import load_acoustic_model
from kikitori.audio.io import Audio, audio_blocks, load_samples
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

    >>> [round(own.time, 1) for own in PhraseDetector().detect("talk.wav")]  # doctest: +SKIP
    [0.5, 1.4, 2.1]
    """

    def __init__(self, *, am: PathLike | None = None, lm: PathLike | None = None, detector: str = "combined") -> None:
        self._listener = BoundaryFinder(load_acoustic_model(am), LanguageModel(lm), detector)

    def detect(self, audio: Audio, *, rate: int | None = None) -> list[Boundary]:
        """The inner boundaries of a file, or of an array of samples at `rate` Hz."""
        return self._listener.phrasing(audio_blocks(audio, rate, self._listener.am.sample_rate)).boundaries


def count_transitions(
    manifest: PathLike,
    *,
    am: PathLike | None = None,
    detector: str = DETECTORS[0],
    tolerance: Seconds = TOLERANCE,
    jobs: int = 1,
    on_error: OnError | None = None,
) -> Transitions:
    """The `boundaries` for `train_lm`, from transcribed speech. One counts within `tolerance` of a joint of two words.

    A bad row raises, unless `on_error` is given: that hears of the row, and the rest are counted.
    """
    texts = mark_manifest(manifest, am=am, detector=detector, tolerance=tolerance, jobs=jobs, on_error=on_error)
    return Transitions.count(texts, detector).checked(manifest)


def mark_manifest(
    manifest: PathLike, *, am: PathLike | None, detector: str, tolerance: Seconds, jobs: int, on_error: OnError | None
) -> Iterator[MarkedText]:
    """The transcripts, with the boundaries that are heard in their recordings."""
    if not 0 <= tolerance <= 1:
        raise KikitoriError(f"a tolerance of {tolerance} cannot be used.", "Give it in seconds, such as 0.04.")
    utterances = read_manifest(manifest, required=("id", "audio", "text"), on_error=on_error)
    listener = BoundaryFinder(load_acoustic_model(am), LanguageModel(), detector)

    def mark(utterance: Utterance) -> MarkedText:
        samples = load_samples(utterance.audio, None, listener.am.sample_rate)
        scores = listener.am.score(samples).materialized()
        if not (morae := align_morae(utterance.text, listener.am, scores)):
            cure = "Check that the text belongs to this recording."
            raise KikitoriError("the text is empty, or too long for its audio.", cure, manifest, utterance.line)
        return mark_transcript(utterance.text, morae, listener.hear(samples, scores)[2], tolerance)

    with progress("Listening", len(utterances)) as advance:
        for _, job in submit_in_order(mark, utterances, jobs):
            try:
                yield job.result()
            except KikitoriError as error:
                if on_error is None:
                    raise
                on_error(error)
            advance(1)
