"""A cell's list of names, as a value that can go to a worker."""

from collections.abc import Sequence
from dataclasses import dataclass

from kikitori.experiment.config.settings import NameList
from kikitori.names.name_list import Names
from kikitori.transcript.hypothesis import Word


@dataclass(frozen=True, slots=True)
class Listed:
    settings: NameList
    digest: str
    """Of the tables, and of the models that shorten their names."""

    def identity(self) -> object:
        return [self.digest, self.settings.model_dump(exclude={"words"})] if self.settings.words else None

    def load(self) -> tuple[list[Names], list[str]]:
        """With a warning for each row that is left out."""
        own, warnings = self.settings, list[str]()
        if not own.words:
            return [], []
        options = own.model_dump(exclude={"words", "words_weight"})
        return [
            Names(*own.words, weight=own.words_weight, on_error=lambda e: warnings.append(str(e)), **options)
        ], warnings


def resolved(words: Sequence[Word]) -> list[str]:
    return [word.full_forms[0] for word in words if word.full_forms]
