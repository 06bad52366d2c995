"""Finding the accent-phrase boundaries of a whole recording, by a first pass and a detector."""

from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from kikitori.acoustic.model import AcousticModel
from kikitori.decoder.interface import Decoder
from kikitori.decoder.speech import Speech
from kikitori.frontend.pitch import Pitch, track_pitch
from kikitori.prosody.detection import BOUNDARY_THRESHOLD, Candidate, check_detector, find_candidates, is_voiced
from kikitori.prosody.features import MIN_PAUSE
from kikitori.threads import submit_in_order
from kikitori.transcript.hypothesis import Word, join_words
from kikitori.types import Floats, Seconds
from kikitori.vad.detector import VoiceDetectorFactory
from kikitori.vad.segmenter import SpeechRegion, segment_recording


@dataclass(frozen=True, slots=True)
class Boundary:
    """A boundary of two accent phrases, timed from the start of the recording. One at a pause lies in its middle."""

    time: Seconds
    probability: float
    pause: Seconds = 0.0


@dataclass(frozen=True, slots=True)
class Phrasing:
    """The boundaries of one recording, with the words and the F0 that they were found from."""

    duration: Seconds
    boundaries: list[Boundary]
    words: list[Word]
    pitches: list[tuple[Seconds, Pitch]]
    """The start and the F0 track of each utterance."""

    def phrases(self) -> list[tuple[Seconds, Seconds, str]]:
        """Return the stretches between boundaries, each with the words whose middles it holds."""
        if not self.words:
            return []
        starts = [self.words[0].start, *(boundary.time + boundary.pause / 2 for boundary in self.boundaries)]
        ends = [*(boundary.time - boundary.pause / 2 for boundary in self.boundaries), self.words[-1].end]
        texts: list[list[str]] = [[] for _ in starts]
        for word in self.words:
            texts[bisect(starts, word.start + word.duration / 2) - 1].append(word.text)
        return list(zip(starts, ends, map(join_words, texts), strict=True))


@dataclass(frozen=True, slots=True)
class UtteranceProsody:
    """What the first pass and the detector find in one utterance, timed from its start."""

    words: list[Word]
    pitch: Pitch
    candidates: list[Candidate]


class BoundaryFinder:
    """Runs a decoder to time the morae, and a detector over them. Safe to share between threads."""

    def __init__(self, am: AcousticModel, decoder: Decoder, vad: VoiceDetectorFactory, detector: str) -> None:
        self.am = am
        self.detector = check_detector(detector)
        self._decoder = decoder
        self._vad = vad

    def analyse(self, speech: Speech) -> UtteranceProsody:
        words = [word for word in self._decoder.decode(speech)[0].words if not word.is_punctuation]
        pitch = track_pitch(speech.samples, rate=self.am.sample_rate)
        return UtteranceProsody(words, pitch, find_candidates(self.detector, words, pitch, self.am, speech.scores))

    def phrasing(self, blocks: Iterable[Floats], *, jobs: int = 1) -> Phrasing:
        """Find the boundaries in a recording, given as blocks of samples. A pause between utterances is one too."""
        rate = self.am.sample_rate
        sample_count = 0

        def counted_blocks() -> Iterator[Floats]:
            nonlocal sample_count
            for block in blocks:
                sample_count += len(block)
                yield block

        def analyse(region: SpeechRegion) -> UtteranceProsody:
            return self.analyse(Speech(self.am, region.samples))

        phrasing = Phrasing(0, [], [], [])
        speech_end = None
        regions = segment_recording(counted_blocks(), self._vad(rate), rate=rate, pause=self.am.file_pause)
        for region, job in submit_in_order(analyse, regions, jobs):
            utterance = job.result()
            words = [replace(word, start=word.start + region.start) for word in utterance.words]
            if is_voiced(utterance.words, utterance.pitch):
                if speech_end is not None and (pause := words[0].start - speech_end) >= MIN_PAUSE:
                    phrasing.boundaries.append(Boundary(speech_end + pause / 2, 1.0, pause))
                speech_end = words[-1].end
            phrasing.boundaries.extend(
                Boundary(region.start + candidate.time, candidate.probability, candidate.start - candidate.end)
                for candidate in utterance.candidates
                if candidate.probability >= BOUNDARY_THRESHOLD
            )
            phrasing.words.extend(words)
            phrasing.pitches.append((region.start, utterance.pitch))
        return replace(phrasing, duration=sample_count / rate)
