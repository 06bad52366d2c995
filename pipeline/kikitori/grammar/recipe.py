"""The options for teaching a grammar, and for using what it has learned."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from kikitori.errors import KikitoriError

Method: TypeAlias = Literal["none", "rules", "word-pairs", "class-pairs", "top-pairs", "bottom-pairs"]
Pairing: TypeAlias = Literal["joints", "beside", "alone"]
BigramKind: TypeAlias = Literal["word", "class", "none"]


@dataclass(frozen=True, slots=True)
class GrammarRecipe:
    """The options of `kikitori grammar learn`, which a learned folder keeps in its model.toml."""

    method: Method = "class-pairs"
    """What is learned from a rejected sentence."""
    pairs: Pairing = "joints"
    """Whether pairs join partial trees, predict beside the rules, or replace them."""
    unknown_words: bool = True
    """Whether out-of-vocabulary words are added to classes."""
    scfg: bool = True
    """Whether rules have probabilities. Otherwise all the words that the grammar allows next are equally likely."""
    bigram: BigramKind = "word"
    weight: float | None = None
    """The grammar's weight in its interpolation with the bigram. None asks for it to be tuned."""

    def __post_init__(self) -> None:
        for name, literal in (("method", Method), ("pairs", Pairing), ("bigram", BigramKind)):
            value = getattr(self, name)
            if value not in get_args(literal):
                raise KikitoriError(f'{name} cannot be "{value}".', f"Choose from: {', '.join(get_args(literal))}.")
        if self.weight is not None and not (isinstance(self.weight, int | float) and 0 <= self.weight < 1):
            cure = "Give one from 0 up to, but not including, 1. For the grammar alone, leave out the bigram."
            raise KikitoriError(f"the weight of the grammar cannot be {self.weight}.", cure)

    @property
    def has_pairs(self) -> bool:
        return self.method.endswith("-pairs")

    def simplified(self) -> "GrammarRecipe":
        """Return the canonical form, in which the options that the others make irrelevant are reset."""
        recipe = self if self.method in ("word-pairs", "class-pairs") else replace(self, pairs="joints")
        if recipe.bigram == "none":
            # Rule probabilities say nothing of a sentence that only pairs allow.
            return replace(recipe, scfg=recipe.scfg and not recipe.has_pairs, weight=None)
        if recipe.pairs == "alone" or recipe.weight == 0:
            return replace(recipe, scfg=False, weight=0.0)
        return recipe


AS_WRITTEN = GrammarRecipe("none", unknown_words=False, bigram="none")
"""The recipe of a grammar that has learned nothing."""
