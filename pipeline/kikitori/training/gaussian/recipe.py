"""The choices in training a Gaussian model, and the passes that follow from them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from kikitori.frontend.presets import FRONT_ENDS
from kikitori.frontend.settings import FeatureSettings

Units: TypeAlias = Literal["triphones", "syllables", "monophones"]
_MONOPHONE_SIZES = (1, 1, 1, 2, 2, 4, 4, 8)


class Pass(NamedTuple):
    """States are tied anew if it names `units`. Then they are fitted, and the clips are aligned with them."""

    units: str
    gaussians: float
    with_copies: bool = False
    finds_misfits: bool = False


@dataclass(frozen=True, slots=True)
class GaussianRecipe:
    features: FeatureSettings = FRONT_ENDS["mfcc"]
    units: Units = "triphones"
    states: int = 2000
    """At most, for triphones."""
    gaussians: int = 10
    """In a state, on average."""
    copies: int = 5
    seed: int = 0

    def passes(self, *, is_labelled: bool) -> list[Pass]:
        first, *rest = (min(own, self.gaussians) for own in _MONOPHONE_SIZES[5 * is_labelled :])
        passes = [Pass("monophones", first), *(Pass("", own) for own in rest), Pass("", rest[-1], finds_misfits=True)]
        # The first trees only sharpen the alignment that the second are grown from.
        passes += [Pass(self.units, min(4, self.gaussians)), Pass("", min(4, self.gaussians))]
        half = max(self.gaussians / 2, 1)
        return [*passes, Pass(self.units, half, True), *[Pass("", self.gaussians, True)] * 3]
