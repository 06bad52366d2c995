"""Fit the network of `kikitori.prosody.network` to model-labelled speech."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn
from torch.nn.utils.rnn import pad_sequence

from kikitori.prosody.network import DILATIONS, PhraseNetwork
from kikitori.types import Floats

_NETWORKS, _WIDTH, _EPOCHS, _BATCH, _RATE, _DROPOUT, _NOISE = 4, 48, 30, 32, 4e-3, 0.2, 0.15


class _Network(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.entry, self.exit = nn.Conv1d(inputs, _WIDTH, 1), nn.Conv1d(_WIDTH, 1, 1)
        self.blocks = nn.ModuleList(nn.Conv1d(_WIDTH, _WIDTH, 3, padding=own, dilation=own) for own in DILATIONS)
        self.dropout = nn.Dropout(_DROPOUT)

    def forward(self, features: torch.Tensor, is_mora: torch.Tensor) -> torch.Tensor:
        hidden = self.entry(features.transpose(1, 2)).relu() * is_mora[:, None]
        for block in self.blocks:
            hidden = hidden + block(self.dropout(hidden)).relu() * is_mora[:, None]
        return self.exit(self.dropout(hidden))[:, 0]


def fit_network(features: Sequence[Floats], targets: Sequence[Floats], weights: Floats) -> PhraseNetwork:
    """Each utterance has a row of features and a probability for each mora, and is drawn by its weight."""
    torch.manual_seed(0)
    inputs, answers = ([torch.tensor(own, dtype=torch.float32) for own in some] for some in (features, targets))
    networks = [_fit(inputs, answers, torch.tensor(weights)) for _ in range(_NETWORKS)]
    return PhraseNetwork(
        np.array([_matrix(own.entry) for own in networks]),
        np.array([list(map(_matrix, own.blocks)) for own in networks]),
        np.array([_matrix(own.exit) for own in networks]),
    )


def _fit(inputs: list[torch.Tensor], answers: list[torch.Tensor], weights: torch.Tensor) -> _Network:
    network, steps = _Network(inputs[0].shape[1]), _EPOCHS * len(inputs) // _BATCH
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _RATE, total_steps=steps)
    for chosen in torch.multinomial(weights, steps * _BATCH, replacement=True).view(steps, -1).tolist():
        batch, wanted = (pad_sequence([own[i] for i in chosen], batch_first=True) for own in (inputs, answers))
        is_mora = batch[..., -1]
        scores = network(batch + _NOISE * torch.randn_like(batch), is_mora)
        # The first mora is no inner boundary.
        loss = nn.functional.binary_cross_entropy_with_logits(scores[:, 1:], wanted[:, 1:], is_mora[:, 1:])
        optimizer.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimizer.step()
        schedule.step()
    return network


def _matrix(layer: nn.Module) -> Floats:
    weight, bias = (own.detach().numpy() for own in layer.parameters())
    return np.vstack([weight.transpose(2, 1, 0).reshape(-1, len(bias)), bias])
