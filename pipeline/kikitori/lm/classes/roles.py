"""The three classes of a word."""

from dataclasses import dataclass

from kikitori.types import Ints


@dataclass(frozen=True, slots=True)
class Classes:
    """Of each word or token. In every role the markers have the first classes, one each."""

    to: Ints
    source: Ints
    """The paper's from-class."""
    back: Ints
    """For the position two back."""

    def of(self, firsts: Ints, lasts: Ints) -> "Classes":
        """For strings of words that begin and end with these."""
        return Classes(self.to[firsts], self.source[lasts], self.back[lasts])
