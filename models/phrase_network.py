"""Fit the network of `kikitori.prosody.network` to model-labelled speech."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn
from torch.nn.utils.rnn import pad_sequence

from kikitori.prosody.network import DILATIONS, PhraseNetwork
from kikitori.types import Floats

_ENSEMBLE_SIZE = 4
_CHANNELS = 48
_EPOCHS = 30
_BATCH_SIZE = 32
_MAX_LEARNING_RATE = 4e-3
_WEIGHT_DECAY = 0.1
_DROPOUT = 0.2
_INPUT_NOISE = 0.15


class _ResidualConvNet(nn.Module):
    def __init__(self, feature_count: int) -> None:
        super().__init__()
        self.input_proj = nn.Conv1d(feature_count, _CHANNELS, 1)
        self.output_proj = nn.Conv1d(_CHANNELS, 1, 1)
        self.blocks = nn.ModuleList(
            nn.Conv1d(_CHANNELS, _CHANNELS, 3, padding=dilation, dilation=dilation) for dilation in DILATIONS
        )
        self.dropout = nn.Dropout(_DROPOUT)

    def forward(self, features: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        """Map features of shape (batch, morae, features) to logits of shape (batch, morae). `mask` is 0 in padding."""
        hidden = self.input_proj(features.transpose(1, 2)).relu() * mask[:, None]
        for block in self.blocks:
            hidden = hidden + block(self.dropout(hidden)).relu() * mask[:, None]
        return self.output_proj(self.dropout(hidden))[:, 0]


def fit_network(features: Sequence[Floats], targets: Sequence[Floats], weights: Floats) -> PhraseNetwork:
    """Train an ensemble that predicts a phrase boundary before each mora.

    Each utterance has features of shape (morae, features), boundary probabilities of shape (morae,), and a weight by
    which it is sampled.
    """
    torch.manual_seed(0)
    inputs = [torch.tensor(array, dtype=torch.float32) for array in features]
    labels = [torch.tensor(array, dtype=torch.float32) for array in targets]
    networks = [_train_one(inputs, labels, torch.tensor(weights)) for _ in range(_ENSEMBLE_SIZE)]
    return PhraseNetwork(
        np.array([_to_matrix(network.input_proj) for network in networks]),
        np.array([list(map(_to_matrix, network.blocks)) for network in networks]),
        np.array([_to_matrix(network.output_proj) for network in networks]),
    )


def _train_one(inputs: list[torch.Tensor], labels: list[torch.Tensor], weights: torch.Tensor) -> _ResidualConvNet:
    network = _ResidualConvNet(inputs[0].shape[1])
    steps = _EPOCHS * len(inputs) // _BATCH_SIZE
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _MAX_LEARNING_RATE, total_steps=steps)
    batches = torch.multinomial(weights, steps * _BATCH_SIZE, replacement=True).view(steps, -1).tolist()
    for indices in batches:
        features = pad_sequence([inputs[index] for index in indices], batch_first=True)
        targets = pad_sequence([labels[index] for index in indices], batch_first=True)
        mask = features[..., -1]  # the last feature is 1 for every mora, and so 0 only in the padding
        logits = network(features + _INPUT_NOISE * torch.randn_like(features), mask)
        # The first mora is no inner boundary.
        loss = nn.functional.binary_cross_entropy_with_logits(logits[:, 1:], targets[:, 1:], mask[:, 1:])
        optimizer.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimizer.step()
        schedule.step()
    return network


def _to_matrix(layer: nn.Module) -> Floats:
    """Return a convolution's weights as a matrix of shape (taps * inputs + 1, outputs), whose last row is the bias."""
    weight, bias = (parameter.detach().numpy() for parameter in layer.parameters())
    return np.vstack([weight.transpose(2, 1, 0).reshape(-1, len(bias)), bias])
