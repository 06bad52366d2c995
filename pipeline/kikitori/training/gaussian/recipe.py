"""The choices in training a Gaussian model, and the passes that follow from them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from kikitori.frontend.presets import FRONT_ENDS
from kikitori.frontend.settings import FeatureSettings

Units: TypeAlias = Literal["triphones", "syllables", "monophones"]
# The Gaussians per state in each pass over monophones. A start from labels skips the first passes.
_MONOPHONE_GAUSSIANS = (1, 1, 1, 2, 2, 4, 4, 8)
_PASSES_SKIPPED_WITH_LABELS = 5
_FIRST_TYING_GAUSSIANS = 4
_FINAL_PASSES = 3


class Pass(NamedTuple):
    """A pass of Viterbi training, which may tie the states anew, then fits them, and then realigns the clips."""

    units: str
    """The `Units` to tie the states by, or "" to keep the last tying."""
    gaussians: float
    """The mean number of Gaussians in a state."""
    with_copies: bool = False
    """Whether the augmented copies are trained on too."""
    finds_misfits: bool = False
    """Whether clips that do not match their transcripts are left out after this pass."""


@dataclass(frozen=True, slots=True)
class GaussianRecipe:
    """The choices in training a Gaussian model."""

    features: FeatureSettings = FRONT_ENDS["mfcc"]
    units: Units = "triphones"
    states: int = 2000
    """The most tied states that triphones may have."""
    gaussians: int = 10
    """The mean number of Gaussians in a state."""
    copies: int = 5
    """The number of augmented copies of a clip."""
    seed: int = 0

    def passes(self, *, is_labelled: bool) -> list[Pass]:
        """Return the training schedule, for a flat start or for one from label files."""
        skipped = _PASSES_SKIPPED_WITH_LABELS if is_labelled else 0
        initial_size, *later_sizes = (min(size, self.gaussians) for size in _MONOPHONE_GAUSSIANS[skipped:])
        first_tying_size = min(_FIRST_TYING_GAUSSIANS, self.gaussians)
        return [
            Pass("monophones", initial_size),
            *(Pass("", size) for size in later_sizes),
            Pass("", later_sizes[-1], finds_misfits=True),
            # The first trees only sharpen the alignment that the second are grown from.
            Pass(self.units, first_tying_size),
            Pass("", first_tying_size),
            Pass(self.units, max(self.gaussians / 2, 1), with_copies=True),
            *[Pass("", self.gaussians, with_copies=True)] * _FINAL_PASSES,
        ]
