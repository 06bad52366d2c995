"""A decoder, with all that makes its words a transcript: the pieces of a recording, names, and punctuation."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from kikitori.decoder.interface import Decoder, LatticeMaker
from kikitori.engine.recordings import decode_recording
from kikitori.names.biased_model import BiasedLm
from kikitori.transcript.hypothesis import Hypothesis
from kikitori.transcript.postprocess.names import mark_names
from kikitori.transcript.postprocess.punctuation import punctuate
from kikitori.types import Floats


@dataclass(frozen=True, slots=True)
class Transcriber:
    decoder: Decoder
    lm: BiasedLm | None
    """None for a grammar."""
    rate: int
    punctuates: bool
    mistakes_noise: bool
    """Whether its acoustic model takes noise for words."""

    def nbest(self, blocks: Iterable[Floats], n: int, jobs: int = 1) -> list[Hypothesis]:
        hypotheses = decode_recording(self.decoder, blocks, rate=self.rate, nbest=n, jobs=jobs)
        if self.lm is None:
            hypotheses = [replace(own, matched=bool(own.matched)) for own in hypotheses]
        elif self.lm.has_names:
            hypotheses = [replace(own, words=mark_names(own.words, self.lm)) for own in hypotheses]
        return [replace(own, words=punctuate(own.words)) for own in hypotheses] if self.punctuates else hypotheses

    def guess(self, samples: Floats) -> Hypothesis:
        """Of speech that goes on. Where the decoder allows, it is neither rescored nor rejected."""
        if isinstance(self.decoder, LatticeMaker):
            return self.decoder.lattice(samples).nbest()[0]
        return self.decoder.decode(samples)[0]
