"""The Julius binary as the `Backend` of a config."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from kikitori.acoustic.hmm.model import HmmModel
from kikitori.acoustic.loading import load_hmms
from kikitori.acoustic.model import AcousticModel
from kikitori.decoder.interface import Decoder
from kikitori.engine.config import RecognizerConfig
from kikitori.errors import KikitoriError
from kikitori.julius.backend.decoder import JuliusDecoder, JuliusModel
from kikitori.names.biased_model import BiasedLm
from kikitori.storage.files import PathLike

if TYPE_CHECKING:
    from kikitori.grammar.folder import LoadedGrammar


@dataclass(frozen=True, slots=True)
class JuliusBackend:
    binary: PathLike | None = None
    """None means the one that `find_julius` finds."""

    def load_acoustic_model(self, name: PathLike | None) -> HmmModel:
        return _require_hmms(load_hmms(name))

    def decoder(self, am: AcousticModel, lm: "BiasedLm | LoadedGrammar", config: RecognizerConfig) -> Decoder:
        hmms = _require_hmms(am)
        if isinstance(lm, BiasedLm):
            return JuliusDecoder(hmms, partial(JuliusModel.from_ngram, hmms, lm), self.binary, config)
        from kikitori.julius.backend.grammar_decoder import JuliusGrammarDecoder

        return JuliusGrammarDecoder(hmms, lm, self.binary, config)


def _require_hmms(am: AcousticModel | None) -> HmmModel:
    if isinstance(am, HmmModel):
        return am
    cure = "Leave --am out, or give it the folder of a model that is in Julius's formats."
    raise KikitoriError("Julius needs a Gaussian acoustic model, or a DNN of its own kind.", cure)
