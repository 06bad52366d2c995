"""A first pass and a detector, taken through a recording."""

from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.decoder.native import NativeDecoder
from kikitori.decoder.settings import SearchSettings
from kikitori.frontend.pitch import Pitch, track_pitch
from kikitori.lm.model import LanguageModel
from kikitori.names.biased_model import BiasedLm
from kikitori.prosody.detection import LIKELY, Candidate, check_detector, find_candidates, is_voiced
from kikitori.prosody.features import PAUSE
from kikitori.threads import submit_in_order
from kikitori.transcript.hypothesis import Word, join_words
from kikitori.types import Floats, Seconds
from kikitori.vad.pauses import Piece, split_at_pauses


@dataclass(frozen=True, slots=True)
class Boundary:
    """Between two accent phrases, timed from the start of the recording. One at a pause lies in its middle."""

    time: Seconds
    probability: float
    pause: Seconds = 0.0


@dataclass(frozen=True, slots=True)
class Phrasing:
    """All that was found in one recording."""

    duration: Seconds
    boundaries: list[Boundary]
    words: list[Word]
    pitches: list[tuple[Seconds, Pitch]]
    """Of each piece, with its start."""

    def phrases(self) -> list[tuple[Seconds, Seconds, str]]:
        """The stretches between boundaries, each with the words whose middles it holds."""
        if not self.words:
            return []
        starts = [self.words[0].start, *(own.time + own.pause / 2 for own in self.boundaries)]
        ends = [*(own.time - own.pause / 2 for own in self.boundaries), self.words[-1].end]
        texts: list[list[str]] = [[] for _ in starts]
        for word in self.words:
            texts[bisect(starts, word.start + word.duration / 2) - 1].append(word.text)
        return list(zip(starts, ends, map(join_words, texts), strict=True))


class BoundaryFinder:
    """Safe to share between threads."""

    def __init__(self, am: AcousticModel, lm: LanguageModel, detector: str) -> None:
        self.am, self.detector = am, check_detector(detector)
        settings = SearchSettings.from_preset(am.search_settings("default"), {})
        self._decoder = NativeDecoder(am, BiasedLm(lm), settings)

    def hear(self, samples: Floats, scores: FrameScores) -> tuple[list[Word], Pitch, list[Candidate]]:
        """One utterance, whose scores may be read more than once."""
        words = [word for word in self._decoder.search(scores).nbest()[0].words if word.reading]
        pitch = track_pitch(samples, rate=self.am.sample_rate)
        return words, pitch, find_candidates(self.detector, words, pitch, self.am, scores)

    def phrasing(self, blocks: Iterable[Floats], *, jobs: int = 1) -> Phrasing:
        found, reached, length = Phrasing(0, [], [], []), None, 0

        def hear(piece: Piece) -> tuple[list[Word], Pitch, list[Candidate]]:
            return self.hear(piece.samples, self.am.score(piece.samples).materialized())

        def counted() -> Iterator[Floats]:
            nonlocal length
            for block in blocks:
                length += len(block)
                yield block

        for piece, job in submit_in_order(hear, split_at_pauses(counted(), rate=self.am.sample_rate), jobs):
            heard, pitch, candidates = job.result()
            words = [replace(word, start=word.start + piece.start) for word in heard]
            if is_voiced(heard, pitch):
                if reached is not None and (pause := words[0].start - reached) >= PAUSE:
                    found.boundaries.append(Boundary(reached + pause / 2, 1.0, pause))
                reached = words[-1].end
            likely = (own for own in candidates if own.probability >= LIKELY)
            found.boundaries.extend(Boundary(piece.start + c.time, c.probability, c.start - c.end) for c in likely)
            found.words.extend(words)
            found.pitches.append((piece.start, pitch))
        return replace(found, duration=length / self.am.sample_rate)
