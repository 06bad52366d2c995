"""How a grammar learns, and how what it learned is used."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from kikitori.errors import KikitoriError

Method: TypeAlias = Literal["none", "rules", "word-pairs", "class-pairs", "top-pairs", "bottom-pairs"]
Pairing: TypeAlias = Literal["joints", "beside", "alone"]
BigramKind: TypeAlias = Literal["word", "class", "none"]


@dataclass(frozen=True, slots=True)
class GrammarRecipe:
    method: Method = "class-pairs"
    pairs: Pairing = "joints"
    """Pairs join partial trees, or predict beside the grammar, or take its place."""
    unknown_words: bool = True
    scfg: bool = True
    """Otherwise all the words that the grammar allows next are equally likely."""
    bigram: BigramKind = "word"
    weight: float | None = None
    """That of the grammar beside the bigram. None is to be tuned."""

    def __post_init__(self) -> None:
        for name, kind in (("method", Method), ("pairs", Pairing), ("bigram", BigramKind)):
            if (value := getattr(self, name)) not in get_args(kind):
                raise KikitoriError(f'{name} cannot be "{value}".', f"Choose from: {', '.join(get_args(kind))}.")
        if self.weight is not None and not (isinstance(self.weight, int | float) and 0 <= self.weight < 1):
            cure = "Give one from 0 up to, but not including, 1. For the grammar alone, leave out the bigram."
            raise KikitoriError(f"the weight of the grammar cannot be {self.weight}.", cure)

    @property
    def has_pairs(self) -> bool:
        return self.method.endswith("-pairs")

    def simplified(self) -> "GrammarRecipe":
        """Without what its other settings leave no use for."""
        own = self if self.method in ("word-pairs", "class-pairs") else replace(self, pairs="joints")
        if own.bigram == "none":
            # Rule probabilities say nothing of a sentence that only pairs allow.
            return replace(own, scfg=own.scfg and not own.has_pairs, weight=None)
        return replace(own, scfg=False, weight=0.0) if own.pairs == "alone" or own.weight == 0 else own


AS_WRITTEN = GrammarRecipe("none", unknown_words=False, bigram="none")
