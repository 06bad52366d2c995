"""The head in torch, to be trained. `acoustic/head.py` runs the same network in NumPy."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional

from kikitori.types import Floats

KERNEL = 11
_WIDTH, _HIDDEN, _BLOCKS = 256, 384, 3
_INPUT_DROPOUT, _DROPOUT = 0.2, 0.1
_FIRST_BLANK_LOGIT = 5


def _standardise(rows: Tensor) -> Tensor:
    return functional.layer_norm(rows, rows.shape[-1:])


class _Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.filters = nn.Parameter(torch.randn(KERNEL, _WIDTH) * torch.hann_window(KERNEL + 2, False)[1:-1, None] / 2)
        self.widen, self.narrow = nn.Linear(_WIDTH, _HIDDEN), nn.Linear(_HIDDEN, _WIDTH)
        nn.init.normal_(self.narrow.weight, std=0.003)
        nn.init.zeros_(self.narrow.bias)

    def forward(self, rows: Tensor, is_frame: Tensor) -> Tensor:
        # As an image with its channels last, which is the layout that torch convolves quickly on a CPU.
        image = (_standardise(rows) * is_frame)[None, None].permute(0, 3, 1, 2)
        image = functional.conv2d(image, self.filters.T[:, None, None], padding=(0, KERNEL // 2), groups=_WIDTH)
        hidden = self.widen(image.permute(0, 2, 3, 1)[0, 0]).relu()
        return rows + functional.dropout(self.narrow(hidden), _DROPOUT, self.training)


class Network(nn.Module):
    def __init__(self, mean: Floats, deviation: Floats, outputs: int) -> None:
        """The mean and deviation are those of the features, as layers by channels."""
        super().__init__()
        self.mean, self.deviation = (torch.tensor(array, dtype=torch.float32) for array in (mean, deviation))
        self.mix = nn.Parameter(torch.full(mean.shape, 1 / len(mean)))
        self.input, self.output = nn.Linear(mean.shape[1], _WIDTH), nn.Linear(_WIDTH, outputs)
        self.blocks = nn.ModuleList(_Block() for _ in range(_BLOCKS))
        # Started at random, CTC settles on labels that ignore the sound. So it starts by saying blank.
        nn.init.normal_(self.output.weight, std=0.01)
        nn.init.constant_(self.output.bias[0], _FIRST_BLANK_LOGIT)

    def forward(self, features: Tensor, is_frame: Tensor) -> Tensor:
        """Examples come end to end, as layers by frames by channels, standardised, with gaps between them."""
        mixed = features[0] * self.mix[0]
        for layer, weights in zip(features[1:], self.mix[1:], strict=True):
            mixed = torch.addcmul(mixed, layer, weights)
        rows = self.input(functional.dropout(mixed, _INPUT_DROPOUT, self.training))
        for block in self.blocks:
            rows = block(rows, is_frame)
        return self.output(_standardise(rows)).log_softmax(dim=1)

    def start_from(self, weights: Mapping[str, Floats]) -> None:
        """The reverse of `exported`."""
        given = {name: torch.tensor(array) for name, array in weights.items()}
        given["input.bias"] += given["input.weight"] @ (given["mix"] * self.mean).sum(dim=0)
        given["mix"] *= self.deviation
        self.load_state_dict(given)

    def exported(self) -> dict[str, Floats]:
        """The weights, with the features' mean and deviation folded in."""
        weights = {name: tensor.detach().clone() for name, tensor in self.named_parameters()}
        weights["mix"] /= self.deviation
        weights["input.bias"] -= weights["input.weight"] @ (weights["mix"] * self.mean).sum(dim=0)
        return {name: tensor.numpy() for name, tensor in weights.items()}
