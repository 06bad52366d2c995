"""HTK's text format for HMMs, with one stream and diagonal covariances."""

import re
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from kikitori.acoustic.hmm.hmm_set import Gaussian, Hmm, HmmSet, Mixture
from kikitori.errors import KikitoriError
from kikitori.frontend.settings import FeatureSettings
from kikitori.types import Floats

_TOKEN = re.compile(r'<[^<>\s]*>|"[^"\n]*"|~\w|[^\s<"]+|\S')
_KIND = re.compile(r"<((?:WAVEFORM|LPC|LPREFC|LPCEPSTRA|LPDELCEP|IREFC|MFCC|FBANK|MELSPEC|USER|DISCRETE|PLP)\w*)>")
_UNSUPPORTED = ("<FULLC>", "<INVDIAGC>", "<LLTC>", "<XFORMC>", "<INVCOVAR>", "<LLTCOVAR>", "<STREAM>", "<SWEIGHTS>")
_CURE = "Copy the model again, or check it with HTK."


def parse_hmmdefs(text: str, features: FeatureSettings | None = None) -> HmmSet:
    """Parse the text of an `hmmdefs` file. `features` override whatever its header says."""
    parser = _HmmdefsParser(_TOKEN.findall(text))
    try:
        return parser.parse(features)
    except KikitoriError as error:
        last_read = next(islice(_TOKEN.finditer(text), max(parser.position - 1, 0), None), None)
        line = text.count("\n", 0, last_read.start() if last_read else len(text)) + 1
        raise KikitoriError(error.cause, error.cure, line=line) from None


class _HmmdefsParser:
    """A recursive-descent parser. Methods that are named after a part of the format read that part."""

    def __init__(self, tokens: list[str]) -> None:
        self._tokens = tokens
        self.position = 0
        self._macros: dict[tuple[str, str], Any] = {}
        self._model = HmmSet(FeatureSettings())
        self._kind: str | None = None
        self._dimensions = 0

    def parse(self, features: FeatureSettings | None) -> HmmSet:
        readers: dict[str, Callable[[], Any]] = {
            "~t": self._transitions,
            "~s": self._state,
            "~m": self._gaussian,
            "~u": self._mean,
            "~v": self._variance,
        }
        while self._peek():
            macro = self._take()
            if macro == "~o":
                self._options()
            elif macro == "~h":
                name = self._name()
                self._model.hmms[name] = self._hmm()
            elif macro in readers:
                name = self._name()
                self._macros[macro, name] = readers[macro]()
            else:
                raise self._unexpected(macro, "one of ~o, ~h, ~s, ~m, ~t, ~u and ~v")
        if not self._kind or not self._model.hmms:
            raise KikitoriError("the file defines no HMM, or does not name its features.", _CURE)
        self._model.features = features or FeatureSettings(self._kind, self._dimensions)
        if len(self._model.state_ids) != len(self._model.states):
            self._model.state_ids = []
        return self._model

    def _peek(self) -> str:
        return self._tokens[self.position].upper() if self.position < len(self._tokens) else ""

    def _take(self) -> str:
        if self.position >= len(self._tokens):
            raise KikitoriError("the acoustic model is cut off.", "Copy or download it again.")
        self.position += 1
        return self._tokens[self.position - 1]

    def _accept(self, keyword: str) -> bool:
        """Take the next token if it is `keyword`, and return whether it was."""
        if self._peek() != keyword.upper():
            return False
        self.position += 1
        return True

    def _expect(self, keyword: str) -> None:
        if not self._accept(keyword):
            raise self._unexpected(self._take(), keyword)

    def _unexpected(self, token: str, expected: str) -> KikitoriError:
        if token.upper() in _UNSUPPORTED:
            return KikitoriError(f"{token} is not supported.", "Use a model with one stream and diagonal covariances.")
        return KikitoriError(f'"{token[:40]}" stands where {expected} should.', _CURE)

    def _name(self) -> str:
        return self._take().strip('"')

    def _float(self, token: str) -> float:
        try:
            return float(token)
        except ValueError:
            raise self._unexpected(token, "a number") from None

    def _count(self, token: str | None = None) -> int:
        token = self._take() if token is None else token
        if not re.fullmatch("[0-9]{1,5}", token):
            raise self._unexpected(token, "a count")
        return int(token)

    def _floats(self, count: int) -> Floats:
        return np.array([self._float(self._take()) for _ in range(count)])

    def _macro(self, kind: str, name: str | None = None) -> Any:
        """Return what a macro was defined as. Without `name`, the next token names it."""
        name = self._name() if name is None else name
        if (kind, name) not in self._macros:
            raise KikitoriError(
                f'{kind} "{name}" is used but not defined.', "Put all macros in this file, ahead of their use."
            )
        return self._macros[kind, name]

    def _options(self) -> None:
        while True:
            if self._accept("<STREAMINFO>"):
                if self._count() != 1:
                    raise self._unexpected("<STREAM>", "one stream")
                self._dimensions = self._count()
            elif self._accept("<VECSIZE>"):
                self._dimensions = self._count()
            elif self._accept("<HMMSETID>"):
                self._take()
            elif kind := _KIND.fullmatch(self._peek()):
                self._kind = kind[1]
                self._take()
            elif not (self._accept("<DIAGC>") or self._accept("<NULLD>")):
                return

    def _hmm(self) -> Hmm:
        self._expect("<BEGINHMM>")
        self._options()
        self._expect("<NUMSTATES>")
        size = self._count()
        self._options()
        states = []
        for _ in range(size - 2):
            self._expect("<STATE>")
            self._count()
            states.append(self._state())
        transitions = self._transitions()
        self._expect("<ENDHMM>")
        return Hmm(tuple(states), transitions)

    def _state(self) -> int:
        """Read a state, or a reference to one, and return its index."""
        if self._accept("~s"):
            return self._macro("~s")
        self._state_id()
        size = self._count() if self._accept("<NUMMIXES>") else 1
        self._state_id()
        self._model.states.append(self._tied_mixture(size) if self._accept("<TMIX>") else self._mixture())
        return len(self._model.states) - 1

    def _state_id(self) -> None:
        if self._accept("<SID>"):
            self._model.state_ids.append(self._count())

    def _mixture(self) -> Mixture:
        if self._peek() != "<MIXTURE>":
            return Mixture((self._gaussian(),), np.ones(1))
        weights = []
        gaussians = []
        while self._accept("<MIXTURE>"):
            self._count()
            weights.append(self._float(self._take()))
            gaussians.append(self._gaussian())
        return Mixture(tuple(gaussians), np.array(weights))

    def _tied_mixture(self, size: int) -> Mixture:
        """Read a codebook's name and its weights, among which `w*n` stands for n weights of w."""
        codebook = self._name()
        weights: list[float] = []
        while len(weights) < size:
            weight, star, repeats = self._take().partition("*")
            weights += [self._float(weight)] * (self._count(repeats) if star else 1)
        # If the codebook has no Gaussian at all, asking for the first raises the error.
        present = [index for index in range(size) if ("~m", f"{codebook}{index + 1}") in self._macros] or [0]
        gaussians = tuple(self._macro("~m", f"{codebook}{index + 1}") for index in present)
        return Mixture(gaussians, np.array(weights or [1.0])[present])

    def _gaussian(self) -> int:
        """Read a Gaussian, or a reference to one, and return its index."""
        if self._accept("~m"):
            return self._macro("~m")
        if self._accept("<RCLASS>"):
            self._count()
        self._model.gaussians.append(Gaussian(self._mean(), self._variance()))
        if self._accept("<GCONST>"):
            self._take()
        return len(self._model.gaussians) - 1

    def _vector(self, macro: str, keyword: str) -> Floats:
        if self._accept(macro):
            return self._macro(macro)
        self._expect(keyword)
        return self._floats(self._count())

    def _mean(self) -> Floats:
        return self._vector("~u", "<MEAN>")

    def _variance(self) -> Floats:
        return self._vector("~v", "<VARIANCE>")

    def _transitions(self) -> Floats:
        if self._accept("~t"):
            return self._macro("~t")
        self._expect("<TRANSP>")
        size = self._count()
        return self._floats(size * size).reshape(size, size)
