"""Fitting the network of `kikitori.dependency.network` to a treebank."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from random import Random

import numpy as np
import torch
from torch import nn

from kikitori.dependency.disfluency import Words, augment
from kikitori.dependency.features import DISTANCES, UNKNOWN, FeatureVocabulary, distance_classes
from kikitori.dependency.network import LAYERS, LinkNetwork

# These three have a value for each of `kikitori.dependency.features.FEATURES`.
_EMBEDDING_SIZES = (64, 32, 24, 24, 16, 16)
_WORD_DROPOUT = (0.15, 0.1, 0.1, 0.05, 0.02, 0.02)
_SENTENCE_DROPOUT = (0, 0, 0, 0, 0, 0.5)  # raw text has no UPOS

_LSTM_SIZE = 160
_LINK_SIZE = 160
_LABEL_SIZE = 64
_DROPOUT = 0.3
_LABEL_LOSS_WEIGHT = 0.5
_UPOS_LOSS_WEIGHT = 0.3
_WORDS_PER_BATCH = 600
_LEARNING_RATE = 4e-3
_WARM_UP_SHARE = 0.03
_DECAY_SHARE = 0.7
_MAX_GRADIENT_NORM = 2
_log = logging.getLogger(__name__)


class _Network(nn.Module):
    """A biaffine parser over a BiLSTM, which also tags UPOS. The parameters' names are the keys of `network.npz`."""

    def __init__(self, vocabulary: FeatureVocabulary) -> None:
        super().__init__()
        state_size = 2 * _LSTM_SIZE
        self.tables = nn.ModuleList(
            nn.Embedding(len(values), size) for values, size in zip(vocabulary.values, _EMBEDDING_SIZES, strict=True)
        )
        for weight in self.tables.parameters():
            nn.init.normal_(weight, 0, 0.2)
        self.lstm = nn.LSTM(
            sum(_EMBEDDING_SIZES), _LSTM_SIZE, LAYERS, batch_first=True, dropout=_DROPOUT, bidirectional=True
        )
        self.dependent = nn.Linear(state_size, _LINK_SIZE)
        self.head = nn.Linear(state_size, _LINK_SIZE)
        self.link = nn.Linear(_LINK_SIZE, _LINK_SIZE)
        self.distance = nn.Linear(_LINK_SIZE, 2 * len(DISTANCES) + 3)
        self.labelled = nn.Linear(state_size, _LABEL_SIZE)  # the dependent's part in a link's label
        self.labelling = nn.Linear(state_size, _LABEL_SIZE)  # the head's part
        self.label = nn.Linear(_LABEL_SIZE, len(vocabulary.labels))
        self.upos = nn.Linear(state_size, len(vocabulary.values[-1]))
        self.dropout = nn.Dropout(_DROPOUT)
        nn.init.zeros_(self.link.weight)

    def states(self, features: torch.Tensor) -> torch.Tensor:
        """Return the LSTM's outputs for features of shape (sentences, 1 + words, features), with the root first."""
        inputs = torch.cat([table(features[..., index]) for index, table in enumerate(self.tables)], -1)
        states = self.lstm(self.dropout(inputs))[0]
        shared_dropout_mask = self.dropout(torch.ones_like(states[:, :1]))
        return states * shared_dropout_mask

    def link_scores(self, states: torch.Tensor) -> torch.Tensor:
        """Return the logit of each head for each word, in the shape (sentences, words, 1 + words)."""
        dependents = self.dependent(states[:, 1:]).relu()
        candidates = self.head(states).relu()
        classes = torch.from_numpy(distance_classes(dependents.shape[1])).expand(len(states), -1, -1)
        return self.link(dependents) @ candidates.transpose(1, 2) + self.distance(dependents).gather(2, classes)

    def forward(self, features: torch.Tensor, heads: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        """Return a batch's summed loss over heads, labels and UPOS tags."""
        is_dropped = torch.rand(features.shape) < torch.tensor(_WORD_DROPOUT)
        is_dropped |= torch.rand(len(features), 1, len(_EMBEDDING_SIZES)) < torch.tensor(_SENTENCE_DROPOUT)
        states = self.states(features.masked_fill(is_dropped, UNKNOWN))
        word_states = states[:, 1:]
        link_logits = self.link_scores(states)
        gold_head_states = self.labelling(states).gather(1, heads[..., None].expand(-1, -1, _LABEL_SIZE))
        label_logits = self.label((self.labelled(word_states) + gold_head_states).relu())
        upos_logits = self.upos(word_states)
        return (
            _cross_entropy(link_logits, heads)
            + _LABEL_LOSS_WEIGHT * _cross_entropy(label_logits, labels)
            + _UPOS_LOSS_WEIGHT * _cross_entropy(upos_logits, features[:, 1:, -1])
        )


def _cross_entropy(logits: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    return nn.functional.cross_entropy(logits.flatten(0, 1), targets.flatten(), reduction="sum")


def fit_network(sentences: Sequence[Words], *, epochs: int, seed: int = 0, jobs: int = 1) -> LinkNetwork:
    """Train a network. Each epoch sees every sentence once, as it is or as a new inverted or disfluent copy."""
    torch.manual_seed(seed)
    torch.set_num_threads(jobs)
    rng = Random(seed)
    vocabulary = FeatureVocabulary.from_words(
        word for sentence in sentences for word in (*sentence, *_inserted_words(sentence, rng))
    )
    network = _Network(vocabulary)
    optimizer = torch.optim.AdamW(network.parameters(), _LEARNING_RATE, (0.9, 0.95), weight_decay=0.03, fused=True)
    for epoch in range(epochs):
        augmented = [augment(sentence, rng) for sentence in sentences]
        batches = list(_batches(augmented, vocabulary, rng))
        total_loss = 0.0
        for step, batch in enumerate(batches):
            optimizer.param_groups[0]["lr"] = _learning_rate((epoch + (step + 1) / len(batches)) / epochs)
            optimizer.zero_grad()
            loss = network(*batch) / _WORDS_PER_BATCH
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), _MAX_GRADIENT_NORM, foreach=True)
            optimizer.step()
            total_loss += loss.item()
        _log.info("Epoch %d of %d: loss %.3f", epoch + 1, epochs, total_loss / len(batches))
    weights = {name: tensor.numpy().astype(np.float16) for name, tensor in network.state_dict().items()}
    return LinkNetwork(vocabulary, weights)


def _learning_rate(share_done: float) -> float:
    """Return the rate of a linear warm-up, a plateau, and a linear decay that stops just short of zero."""
    return _LEARNING_RATE * min(share_done / _WARM_UP_SHARE, 1, (1.01 - share_done) / _DECAY_SHARE)


def _inserted_words(sentence: Words, rng: Random) -> Words:
    """Return the words, such as fillers, that an augmented copy has and the sentence lacks."""
    texts = {word.text for word in sentence}
    return tuple(word for word in augment(sentence, rng) if word.text not in texts)


def _batches(sentences: Sequence[Words], vocabulary: FeatureVocabulary, rng: Random) -> Iterator[list[torch.Tensor]]:
    """Yield the features, heads and labels of each batch. Its sentences have one length, and so need no padding."""
    label_ids = {label: index for index, label in enumerate(vocabulary.labels)}
    buckets = defaultdict(list)
    for sentence in rng.sample(sentences, len(sentences)):
        buckets[len(sentence)].append(sentence)
    batches: list[list[Words]] = []
    for length, bucket in buckets.items():
        batch_count = math.ceil(len(bucket) * length / _WORDS_PER_BATCH)
        batches += filter(None, (bucket[offset::batch_count] for offset in range(batch_count)))
    for batch in rng.sample(batches, len(batches)):
        yield [
            torch.from_numpy(np.array([vocabulary.encode(sentence) for sentence in batch])),
            torch.tensor([[word.head for word in sentence] for sentence in batch]),
            torch.tensor([[label_ids.get(word.label or "dep", 0) for word in sentence] for sentence in batch]),
        ]
