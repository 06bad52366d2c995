"""The discriminative model of links: a small bidirectional LSTM with a biaffine score, run by NumPy."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from kikitori.dependency.features import FEATURES, ROOT, FeatureVocabulary, distance_classes
from kikitori.dependency.links import Forest, Links
from kikitori.dependency.tree import Node
from kikitori.nn.layers import BLOCK_SIZE, Linear, quantise
from kikitori.storage.archives import open_archive
from kikitori.storage.cache import pack_json, unpack_json
from kikitori.types import Floats

LAYERS = 2
_FILE = "network.npz"
_WORDS_AT_ONCE = 1000


class LinkNetwork:
    kind = "network"

    def __init__(self, vocabulary: FeatureVocabulary, weights: Mapping[str, Floats]) -> None:
        """The weights are named and laid out as torch has them."""
        self._vocabulary, self._stored = vocabulary, weights
        self._weights = {name: own.astype(np.float32) for name, own in weights.items()}
        self._layers = [self._layer(number) for number in range(LAYERS)]

    @classmethod
    def load(cls, folder: Path) -> "LinkNetwork":
        with open_archive(folder / _FILE, "the network is damaged.", "Copy it or train it again.") as weights:
            network = cls(FeatureVocabulary(*unpack_json(weights.pop("vocabulary"))), weights)
            network.links([Forest([Node("あ")], [0], [0])])[0].name([0])
        return network

    def save(self, folder: Path) -> None:
        vocabulary = pack_json([self._vocabulary.values, self._vocabulary.labels])
        np.savez_compressed(folder / _FILE, allow_pickle=False, vocabulary=vocabulary, **self._stored)

    def links(self, forests: Sequence[Forest]) -> list[Links]:
        """Sentences of about one length go through the network together, which is several times as fast."""
        found: dict[int, Links] = {}
        order = sorted(range(len(forests)), key=lambda index: len(forests[index].words))
        while order:
            count = max(_WORDS_AT_ONCE // len(forests[order[-1]].words), 1)
            order, batch = order[:-count], order[-count:]
            found.update(zip(batch, self._links([forests[index].words for index in batch]), strict=True))
        return [found[index] for index in range(len(forests))]

    def _links(self, sentences: Sequence[Sequence[Node]]) -> list[Links]:
        sizes = np.array([len(words) + 1 for words in sentences])
        features = np.zeros((sizes.max(), len(sentences), len(FEATURES)), np.int64)
        for column, words in enumerate(sentences):
            features[: len(words) + 1, column] = self._vocabulary.encode(words)
        tables = (self._weights[f"tables.{place}.weight"][features[..., place]] for place in range(len(FEATURES)))
        states = np.concatenate(list(tables), axis=2)
        # Each sentence backwards, with its padding still at the end.
        backwards = (sizes - 1 - np.arange(len(states))[:, None]) % len(states), np.arange(len(sentences))
        for entering, recurring in self._layers:
            given = entering(_padded(states.reshape(-1, states.shape[2]))).reshape(*states.shape[:2], 2, -1)
            ahead, behind = _lstm(given[:, :, 0], given[:, :, 1][backwards], recurring)
            states = np.concatenate([ahead, behind[backwards]], axis=2)
        states = np.ascontiguousarray(states.swapaxes(0, 1))
        dependents, heads = (np.maximum(self._affine(name, states), 0) for name in ("dependent", "head"))
        queries, lengths = self._affine("link", dependents), self._affine("distance", dependents)
        labelled, labelling, tags = (self._affine(name, states) for name in ("labelled", "labelling", "upos"))
        return [
            Links(
                queries[row, 1:size] @ heads[row, :size].T
                + np.take_along_axis(lengths[row, 1:size], distance_classes(size - 1), 1),
                partial(self._name, labelled[row, :size], labelling[row, :size], tags[row, :size]),
            )
            for row, size in enumerate(sizes.tolist())
        ]

    def _name(self, labelled: Floats, labelling: Floats, tags: Floats, heads: Sequence[int]) -> list[tuple[str, str]]:
        labels, names = self._vocabulary.labels, ["X", *self._vocabulary.values[-1][ROOT + 1 :]]
        scores = self._affine("label", np.maximum(labelled[1:] + labelling[list(heads)], 0))
        scores[:, labels.index("root")] = np.where(np.array(heads) == 0, np.inf, -np.inf)
        chosen = 1 + tags[1:, ROOT + 1 :].argmax(axis=1) if len(names) > 1 else np.zeros(len(heads), np.int64)
        return [(labels[a], names[b]) for a, b in zip(scores.argmax(axis=1).tolist(), chosen.tolist(), strict=True)]

    def _affine(self, name: str, rows: Floats) -> Floats:
        flat = rows.reshape(-1, rows.shape[-1]) @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]
        return flat.reshape(*rows.shape[:-1], -1)

    def _layer(self, number: int) -> tuple[Linear, Floats]:
        """For both directions. The gates are halved, so that one tanh serves for their sigmoids too."""

        def both(name: str) -> Floats:
            own = np.stack([self._weights[f"lstm.{name}_l{number}{way}"].T for way in ("", "_reverse")])
            return own * np.repeat(np.array([0.5, 0.5, 1, 0.5], np.float32), own.shape[-1] // 4)

        entering, bias = _padded(np.hstack(list(both("weight_ih"))).T), (both("bias_ih") + both("bias_hh")).ravel()
        # The native layer, in 8 bits, is quicker, and as accurate.
        return Linear(quantise("in", entering, bias), "in"), np.ascontiguousarray(both("weight_hh"))


def _padded(rows: Floats) -> Floats:
    return np.pad(rows, ((0, 0), (0, missing))) if (missing := -rows.shape[1] % BLOCK_SIZE) else rows


def _lstm(ahead: Floats, behind: Floats, recurring: Floats) -> Floats:
    """The inputs of the gates are by word, sentence and gate. The result is by direction first."""
    length, count, size = *ahead.shape[:2], recurring.shape[1]
    states, cell = np.zeros((2, length + 1, count, size), np.float32), np.zeros((2, count, size), np.float32)
    for step in range(length):
        gates = states[:, step] @ recurring
        gates[0] += ahead[step]
        gates[1] += behind[step]
        candidate = np.tanh(gates, out=gates)[..., 2 * size : 3 * size].copy()
        gates *= 0.5
        gates += 0.5
        cell = gates[..., size : 2 * size] * cell + gates[..., :size] * candidate
        states[:, step + 1] = gates[..., 3 * size :] * np.tanh(cell)
    return states[:, 1:]
