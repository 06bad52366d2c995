"""The discriminative detector: a few small convolutional networks over the morae, averaged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kikitori.frontend.pitch import Pitch
from kikitori.prosody.features import mora_features
from kikitori.prosody.morae import Mora
from kikitori.types import Floats

DILATIONS = (1, 1, 2, 3)


@dataclass(frozen=True, slots=True)
class PhraseNetwork:
    """An ensemble of networks, each with an input layer, residual blocks of dilated convolutions and an output layer.

    The first axis of each array runs over the networks, and the last row of each matrix is its bias.
    """

    entry: Floats
    blocks: Floats
    exit: Floats

    def log_odds(self, morae: Sequence[Mora], pitch: Pitch) -> Floats:
        """Return the log odds that a phrase begins at each mora."""
        hidden = np.maximum(_affine(mora_features(morae, pitch), self.entry), 0)
        for block, dilation in enumerate(DILATIONS):
            padded = np.pad(hidden, ((0, 0), (dilation, dilation), (0, 0)))
            window = np.concatenate([padded[:, : -2 * dilation], hidden, padded[:, 2 * dilation :]], axis=2)
            hidden = hidden + np.maximum(_affine(window, self.blocks[:, block]), 0)
        return _affine(hidden, self.exit).mean(axis=0)[:, 0]


def _affine(rows: Floats, matrices: Floats) -> Floats:
    return rows @ matrices[:, :-1] + matrices[:, -1:]
