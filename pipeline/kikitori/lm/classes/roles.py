"""The three classes of a word."""

from dataclasses import dataclass

from kikitori.types import Ints

ROLES = ("to", "from", "back")
"""The names of the roles in files, by how far the word comes before the predicted one."""


@dataclass(frozen=True, slots=True)
class WordClasses:
    """The class of each word or unit in each role. In every role the markers have the first classes, one each."""

    to_class: Ints
    """The class as the predicted word."""
    from_class: Ints
    """The class as the word just before the predicted one."""
    back_class: Ints
    """The class as the word two before the predicted one."""

    def by_role(self) -> tuple[Ints, Ints, Ints]:
        """Return the three arrays in the order of `ROLES`."""
        return self.to_class, self.from_class, self.back_class

    def for_units(self, first_words: Ints, last_words: Ints) -> "WordClasses":
        """Return the classes of strings of words: the to-class of the first word, and the other classes of the last."""
        return WordClasses(self.to_class[first_words], self.from_class[last_words], self.back_class[last_words])
