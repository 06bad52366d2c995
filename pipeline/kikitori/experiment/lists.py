"""A cell's list of names, as a value that can go to a worker."""

from collections.abc import Sequence
from dataclasses import dataclass

from kikitori.experiment.config.settings import NameList
from kikitori.names.name_list import Names
from kikitori.transcript.hypothesis import Word


@dataclass(frozen=True, slots=True)
class BiasListSpec:
    """A biasing list that is not loaded yet: the `[names]` table, and a digest of its files."""

    settings: NameList
    digest: str
    """The digest of the tables, and of the models that abbreviate their names."""

    def identity(self) -> object:
        """Return what the list adds to a stage's cache key, or None if it has no files."""
        if not self.settings.words:
            return None
        return [self.digest, self.settings.model_dump(exclude={"words"})]

    def load(self) -> tuple[list[Names], list[str]]:
        """Load the names, and return them with a warning for each row that is left out."""
        settings = self.settings
        if not settings.words:
            return [], []
        warnings: list[str] = []
        names = Names(
            *settings.words,
            weight=settings.words_weight,
            on_error=lambda error: warnings.append(str(error)),
            **settings.model_dump(exclude={"words", "words_weight"}),
        )
        return [names], warnings


def resolved_names(words: Sequence[Word]) -> list[str]:
    """Return the first full form of each word that is a listed name."""
    return [word.full_forms[0] for word in words if word.full_forms]
