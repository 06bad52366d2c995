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
_BATCH_WORDS = 1000
# The input, forget, cell and output gates. Those that are halved get their sigmoid from the same tanh as the cell.
_GATE_SCALES = np.array([0.5, 0.5, 1, 0.5], np.float32)


class LinkNetwork:
    """A biaffine parser over a bidirectional LSTM. Its `weights` are named and laid out as torch has them."""

    kind = "network"

    def __init__(self, vocabulary: FeatureVocabulary, weights: Mapping[str, Floats]) -> None:
        self._vocabulary = vocabulary
        self._stored_weights = weights
        self._weights = {name: array.astype(np.float32) for name, array in weights.items()}
        self._layers = [self._prepare_layer(number) for number in range(LAYERS)]

    @classmethod
    def load(cls, folder: Path) -> "LinkNetwork":
        """Read a network, and try it on one word, so that a damaged file fails here."""
        with open_archive(folder / _FILE, "the network is damaged.", "Copy it or train it again.") as weights:
            network = cls(FeatureVocabulary(*unpack_json(weights.pop("vocabulary"))), weights)
            [links] = network.links([Forest([Node("あ")], [0], [0])])
            links.label_words([0])
        return network

    def save(self, folder: Path) -> None:
        """Write the vocabulary and the weights, in the precision in which they were given."""
        vocabulary = pack_json([self._vocabulary.values, self._vocabulary.labels])
        np.savez_compressed(folder / _FILE, allow_pickle=False, vocabulary=vocabulary, **self._stored_weights)

    def links(self, forests: Sequence[Forest]) -> list[Links]:
        """Score the links of each sentence. Those of about one length are batched, which is several times as fast."""
        links: dict[int, Links] = {}
        pending = sorted(range(len(forests)), key=lambda index: len(forests[index].words))
        while pending:
            batch_size = max(_BATCH_WORDS // len(forests[pending[-1]].words), 1)
            pending, batch = pending[:-batch_size], pending[-batch_size:]
            links.update(zip(batch, self._score_batch([forests[index].words for index in batch]), strict=True))
        return [links[index] for index in range(len(forests))]

    def _score_batch(self, sentences: Sequence[Sequence[Node]]) -> list[Links]:
        states = self._encode(sentences)
        dependents = np.maximum(self._affine("dependent", states), 0)
        heads = np.maximum(self._affine("head", states), 0)
        queries = self._affine("link", dependents)
        distance_scores = self._affine("distance", dependents)
        label_dependents = self._affine("labelled", states)
        label_heads = self._affine("labelling", states)
        upos_scores = self._affine("upos", states)
        links = []
        for row, words in enumerate(sentences):
            size = len(words) + 1  # with the root
            biaffine = queries[row, 1:size] @ heads[row, :size].T
            by_distance = np.take_along_axis(distance_scores[row, 1:size], distance_classes(len(words)), axis=1)
            label_inputs = label_dependents[row, :size], label_heads[row, :size], upos_scores[row, :size]
            links.append(Links(biaffine + by_distance, partial(self._label_words, *label_inputs)))
        return links

    def _encode(self, sentences: Sequence[Sequence[Node]]) -> Floats:
        """Return the LSTM's last states, of shape (sentences, positions, units). The first position is the root."""
        sizes = np.array([len(words) + 1 for words in sentences])
        ids = np.zeros((sizes.max(), len(sentences), len(FEATURES)), np.int64)
        for column, words in enumerate(sentences):
            ids[: len(words) + 1, column] = self._vocabulary.encode(words)
        embeddings = [self._weights[f"tables.{feature}.weight"][ids[..., feature]] for feature in range(len(FEATURES))]
        states = np.concatenate(embeddings, axis=2)
        # This index reverses each sentence, and leaves its padding at the end.
        reversal = (sizes - 1 - np.arange(len(states))[:, None]) % len(states), np.arange(len(sentences))
        for input_proj, recurrent_weights in self._layers:
            rows = _pad_to_block(states.reshape(-1, states.shape[2]))
            gate_inputs = input_proj(rows).reshape(*states.shape[:2], 2, -1)
            forward, backward = _run_lstm(gate_inputs[:, :, 0], gate_inputs[:, :, 1][reversal], recurrent_weights)
            states = np.concatenate([forward, backward[reversal]], axis=2)
        return np.ascontiguousarray(states.swapaxes(0, 1))

    def _label_words(
        self, label_dependents: Floats, label_heads: Floats, upos_scores: Floats, heads: Sequence[int]
    ) -> list[tuple[str, str]]:
        """Return the label and the UPOS of each word. The arrays have a row for the root, and one for each word."""
        labels = self._vocabulary.labels
        label_scores = self._affine("label", np.maximum(label_dependents[1:] + label_heads[list(heads)], 0))
        label_scores[:, labels.index("root")] = np.where(np.array(heads) == 0, np.inf, -np.inf)
        best_labels = [labels[index] for index in label_scores.argmax(axis=1).tolist()]
        if tags := self._vocabulary.values[-1][ROOT + 1 :]:
            best_tags = [tags[index] for index in upos_scores[1:, ROOT + 1 :].argmax(axis=1).tolist()]
        else:
            best_tags = ["X"] * len(heads)
        return list(zip(best_labels, best_tags, strict=True))

    def _affine(self, name: str, rows: Floats) -> Floats:
        flat = rows.reshape(-1, rows.shape[-1]) @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]
        return flat.reshape(*rows.shape[:-1], -1)

    def _prepare_layer(self, number: int) -> tuple[Linear, Floats]:
        """Return a layer's input projection and its recurrent weights, each for both directions."""

        def both_directions(name: str) -> Floats:
            stacked = np.stack([self._weights[f"lstm.{name}_l{number}{suffix}"].T for suffix in ("", "_reverse")])
            return stacked * np.repeat(_GATE_SCALES, stacked.shape[-1] // len(_GATE_SCALES))

        input_weights = _pad_to_block(np.hstack(list(both_directions("weight_ih"))).T)
        bias = (both_directions("bias_ih") + both_directions("bias_hh")).ravel()
        # The native layer, in 8 bits, is quicker, and as accurate.
        input_proj = Linear(quantise("in", input_weights, bias), "in")
        return input_proj, np.ascontiguousarray(both_directions("weight_hh"))


def _pad_to_block(rows: Floats) -> Floats:
    missing = -rows.shape[1] % BLOCK_SIZE
    return np.pad(rows, ((0, 0), (0, missing))) if missing else rows


def _run_lstm(forward_inputs: Floats, backward_inputs: Floats, recurrent_weights: Floats) -> Floats:
    """Run both directions, from inputs of shape (steps, sentences, 4 * units) to (2, steps, sentences, units)."""
    steps, batch_size = forward_inputs.shape[:2]
    units = recurrent_weights.shape[1]
    states = np.zeros((2, steps + 1, batch_size, units), np.float32)
    cell = np.zeros((2, batch_size, units), np.float32)
    input_gate, forget_gate, cell_gate, output_gate = (np.s_[..., n * units : (n + 1) * units] for n in range(4))
    for step in range(steps):
        gates = states[:, step] @ recurrent_weights
        gates[0] += forward_inputs[step]
        gates[1] += backward_inputs[step]
        np.tanh(gates, out=gates)
        candidate = gates[cell_gate].copy()
        # sigmoid(x) = (tanh(x / 2) + 1) / 2, and the weights have done the halving.
        gates *= 0.5
        gates += 0.5
        cell = gates[forget_gate] * cell + gates[input_gate] * candidate
        states[:, step + 1] = gates[output_gate] * np.tanh(cell)
    return states[:, 1:]
