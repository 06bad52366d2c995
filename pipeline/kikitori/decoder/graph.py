"""The interface between a language model of any kind and the search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from kikitori import _native
from kikitori.lm.lexicon.tree import Lexicon


class SearchGraph(Protocol):
    """What the search walks: lexicons, and a scorer of the tokens that their entries name.

    N-grams with their names, the boundary switch, grammars and forced alignment each give one.
    """

    @property
    def lexicons(self) -> Sequence[Lexicon]:
        """The prefix trees, whose words may follow one another freely."""

    def new_scorer(self) -> _native.LanguageModel:
        """Return the scorer for one more search. A scorer without state may be the same one each time."""


@dataclass(frozen=True, slots=True)
class StaticGraph:
    """A `SearchGraph` whose scorer has no state."""

    scorer: _native.LanguageModel
    lexicons: Sequence[Lexicon]

    def new_scorer(self) -> _native.LanguageModel:
        return self.scorer
