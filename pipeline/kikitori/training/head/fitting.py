"""Gradient descent on the CTC loss, an epoch at a time, with checkpoints."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from kikitori.acoustic.topology import ctc_labels
from kikitori.acoustic.whisper.head import LABELS
from kikitori.progress import progress
from kikitori.storage.cache import Arrays
from kikitori.training.examples import Example
from kikitori.training.head.features import FeatureStore
from kikitori.training.head.network import KERNEL, Network

Lesson: TypeAlias = tuple[Example, Sequence[str]]
"""An example and its phones."""

_FRAMES_IN_A_BATCH = 2500
# A small corpus gets smaller batches, and a tiny one is repeated, or it would have too few steps to learn from.
_MIN_BATCHES = 100
_LEARNING_RATE, _WEIGHT_DECAY, _WARM_UP = 2.5e-3, 0.1, 0.04
_EXAMPLES_FOR_STATISTICS = 300
_FRAMES_BETWEEN_MASKS, _LONGEST_MASK = 40, 4
_GAP = KERNEL // 2


class Fitter:
    def __init__(
        self,
        store: FeatureStore,
        examples: Sequence[Example],
        *,
        epochs: int,
        seed: int,
        jobs: int,
        rate: float = _LEARNING_RATE,
    ) -> None:
        torch.set_num_threads(jobs)
        torch.manual_seed(seed)
        self._store, self._epochs, self._seed, self._rate = store, epochs, seed, rate
        sample = np.concatenate(
            [store.features(e)[::5] for e in examples[:: 1 + len(examples) // _EXAMPLES_FOR_STATISTICS]]
        )
        self.network = Network(sample.mean(axis=0), sample.std(axis=0) + 1e-3, len(LABELS) + 1)
        decayed = [tensor for name, tensor in self.network.named_parameters() if name.endswith("weight")]
        others = [tensor for name, tensor in self.network.named_parameters() if not name.endswith("weight")]
        groups = [{"params": decayed, "weight_decay": _WEIGHT_DECAY}, {"params": others, "weight_decay": 0}]
        self._optimizer = torch.optim.AdamW(groups, betas=(0.9, 0.98), fused=True)

    def run_epoch(self, epoch: int, lessons: Sequence[Lesson]) -> float:
        """Returns the loss for each label. An epoch is the same whether or not the run was stopped before it."""
        rng = np.random.default_rng([self._seed, epoch])
        torch.manual_seed(rng.integers(2**62))
        batches, total_loss, total_labels = list(self._batches(lessons, rng)), 0.0, 0
        with progress(f"Epoch {epoch + 1} of {self._epochs}", len(batches)) as advance:
            for step, batch in enumerate(batches):
                done = (epoch + (step + 0.5) / len(batches)) / self._epochs
                for group in self._optimizer.param_groups:
                    group["lr"] = self._rate * min(done / _WARM_UP, (1 + math.cos(math.pi * done)) / 2)
                loss, labels = self._loss(batch, rng)
                self._optimizer.zero_grad()
                torch.autograd.backward(loss / _FRAMES_IN_A_BATCH)
                torch.nn.utils.clip_grad_norm_(self.network.parameters(), 0.5)
                self._optimizer.step()
                total_loss, total_labels = total_loss + loss.item(), total_labels + labels
                advance(1)
        return total_loss / max(total_labels, 1)

    def state(self) -> Arrays:
        """Plain arrays, since torch's own checkpoints are pickles."""
        arrays = {}
        for name, tensor in self.network.named_parameters():
            arrays[name] = tensor.detach().numpy()
            arrays |= {f"{name}/{kind}": value.numpy() for kind, value in self._optimizer.state[tensor].items()}
        return arrays

    def restore(self, arrays: Arrays) -> None:
        for name, tensor in self.network.named_parameters():
            tensor.data = torch.tensor(arrays[name])
            own = (key for key in arrays if key.startswith(f"{name}/"))
            self._optimizer.state[tensor] = {key.partition("/")[2]: torch.tensor(arrays[key]) for key in own}

    def _batches(self, lessons: Sequence[Lesson], rng: Generator) -> Iterator[list[Lesson]]:
        sizes = [self._store.frame_count(example) for example, _ in lessons]
        batch, room = list[Lesson](), (limit := min(_FRAMES_IN_A_BATCH, sum(sizes) // _MIN_BATCHES))
        passes = math.ceil(_MIN_BATCHES / len(lessons))
        for index in np.concatenate([rng.permutation(len(lessons)) for _ in range(passes)]):
            batch.append(lessons[index])
            if (room := room - sizes[index]) <= 0:
                yield batch
                batch, room = [], limit

    def _loss(self, batch: Sequence[Lesson], rng: Generator) -> tuple[Tensor, int]:
        stored = [self._store.codes(example) for example, _ in batch]
        lengths = [len(codes) for codes, _, _ in stored]
        starts = np.cumsum([0, *(length + _GAP for length in lengths)]).tolist()
        mean, deviation = self.network.mean.numpy(), self.network.deviation.numpy()
        # Few different sizes, or torch would prepare a new convolution for each batch.
        size = -(-starts[-1] // 64) * 64
        features, is_frame = np.zeros((len(mean), size, mean.shape[1]), np.float32), torch.zeros(size, 1)
        for start, (codes, lowest, step) in zip(starts, stored, strict=False):
            own = features[:, start : start + len(codes)].transpose(1, 0, 2)
            np.multiply(codes, step / deviation, out=own)
            own += (lowest - mean) / deviation
            is_frame[start : start + len(codes)] = 1
        for start in rng.integers(size, size=size // _FRAMES_BETWEEN_MASKS):
            features[:, start : start + rng.integers(1, _LONGEST_MASK + 1)] = 0

        scores = self.network(torch.from_numpy(features), is_frame)
        frames = torch.tensor(starts[:-1]) + torch.arange(max(lengths))[:, None]
        targets = [[1 + LABELS.index(label) for label in ctc_labels(phones)] for _, phones in batch]
        labels = torch.tensor([label for target in targets for label in target], dtype=torch.long)
        sizes = torch.tensor(lengths), torch.tensor([len(target) for target in targets])
        padded = scores[frames.clamp(max=size - 1)]
        return torch.nn.functional.ctc_loss(padded, labels, *sizes, reduction="sum", zero_infinity=True), len(labels)
