"""Fitting the network of `kikitori.dependency.network` to a treebank."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from random import Random

import numpy as np
import torch
from torch import nn

from kikitori.dependency.disfluency import Words, for_training
from kikitori.dependency.features import DISTANCES, UNKNOWN, FeatureVocabulary, distance_classes
from kikitori.dependency.network import LAYERS, LinkNetwork

_WIDTHS = (64, 32, 24, 24, 16, 16)
_HIDDEN, _LINK, _LABEL = 160, 160, 64
_WORDS_IN_A_BATCH, _RATE, _DROPOUT = 600, 4e-3, 0.3
# How often each feature is hidden: of a word, and of a whole sentence. Raw text has no UPOS.
_OF_A_WORD, _OF_A_SENTENCE = (0.15, 0.1, 0.1, 0.05, 0.02, 0.02), (0, 0, 0, 0, 0, 0.5)
_log = logging.getLogger(__name__)


class _Network(nn.Module):
    def __init__(self, vocabulary: FeatureVocabulary) -> None:
        super().__init__()
        sizes = zip(map(len, vocabulary.values), _WIDTHS, strict=True)
        self.tables = nn.ModuleList(nn.Embedding(*own) for own in sizes)
        for weight in self.tables.parameters():
            nn.init.normal_(weight, 0, 0.2)
        self.lstm = nn.LSTM(sum(_WIDTHS), _HIDDEN, LAYERS, batch_first=True, dropout=_DROPOUT, bidirectional=True)
        self.dependent, self.head = nn.Linear(2 * _HIDDEN, _LINK), nn.Linear(2 * _HIDDEN, _LINK)
        self.link, self.distance = nn.Linear(_LINK, _LINK), nn.Linear(_LINK, 2 * len(DISTANCES) + 3)
        self.labelled, self.labelling = nn.Linear(2 * _HIDDEN, _LABEL), nn.Linear(2 * _HIDDEN, _LABEL)
        self.label, self.upos = (
            nn.Linear(_LABEL, len(vocabulary.labels)),
            nn.Linear(2 * _HIDDEN, len(vocabulary.values[-1])),
        )
        self.dropout = nn.Dropout(_DROPOUT)
        nn.init.zeros_(self.link.weight)

    def states(self, features: torch.Tensor) -> torch.Tensor:
        inputs = torch.cat([table(features[..., place]) for place, table in enumerate(self.tables)], -1)
        states = self.lstm(self.dropout(inputs))[0]
        return states * self.dropout(torch.ones_like(states[:, :1]))

    def link_scores(self, states: torch.Tensor) -> torch.Tensor:
        dependents, candidates = self.dependent(states[:, 1:]).relu(), self.head(states).relu()
        classes = torch.from_numpy(distance_classes(dependents.shape[1])).expand(len(states), -1, -1)
        return self.link(dependents) @ candidates.transpose(1, 2) + self.distance(dependents).gather(2, classes)

    def forward(self, features: torch.Tensor, heads: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        is_hidden = torch.rand(features.shape) < torch.tensor(_OF_A_WORD)
        is_hidden |= torch.rand(len(features), 1, len(_WIDTHS)) < torch.tensor(_OF_A_SENTENCE)
        states = self.states(features.masked_fill(is_hidden, UNKNOWN))
        words, links = states[:, 1:], self.link_scores(states)
        chosen = self.labelling(states).gather(1, heads[..., None].expand(-1, -1, _LABEL))
        named = self.label((self.labelled(words) + chosen).relu())
        pairs = ((links, heads, 1), (named, labels, 0.5), (self.upos(words), features[:, 1:, -1], 0.3))
        losses = (w * nn.functional.cross_entropy(a.flatten(0, 1), b.flatten(), reduction="sum") for a, b, w in pairs)
        return sum(losses, torch.zeros(()))


def fit_network(sentences: Sequence[Words], *, epochs: int, seed: int = 0, jobs: int = 1) -> LinkNetwork:
    """Each epoch sees every sentence once, as it is or as a new inverted or disfluent copy."""
    torch.manual_seed(seed)
    torch.set_num_threads(jobs)
    chance = Random(seed)
    vocabulary = FeatureVocabulary.from_words(word for own in sentences for word in (*own, *_added(own, chance)))
    network = _Network(vocabulary)
    optimizer = torch.optim.AdamW(network.parameters(), _RATE, (0.9, 0.95), weight_decay=0.03, fused=True)
    for epoch in range(epochs):
        batches, total = list(_batches([for_training(own, chance) for own in sentences], vocabulary, chance)), 0.0
        for step, batch in enumerate(batches):
            done = (epoch + (step + 1) / len(batches)) / epochs
            optimizer.param_groups[0]["lr"] = _RATE * min(done / 0.03, 1, (1.01 - done) / 0.7)
            optimizer.zero_grad()
            (loss := network(*batch) / _WORDS_IN_A_BATCH).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 2, foreach=True)
            optimizer.step()
            total += loss.item()
        _log.info("Epoch %d of %d: loss %.3f", epoch + 1, epochs, total / len(batches))
    return LinkNetwork(vocabulary, {name: own.numpy().astype(np.float16) for name, own in network.state_dict().items()})


def _added(words: Words, chance: Random) -> Words:
    """Such words as a copy has, and the sentence lacks."""
    texts = {word.text for word in words}
    return tuple(word for word in for_training(words, chance) if word.text not in texts)


def _batches(sentences: Sequence[Words], vocabulary: FeatureVocabulary, chance: Random) -> Iterator[list[torch.Tensor]]:
    """Of sentences of one length, which need no padding."""
    by_length, labels = defaultdict(list), {label: number for number, label in enumerate(vocabulary.labels)}
    for words in chance.sample(sentences, len(sentences)):
        by_length[len(words)].append(words)
    groups: list[list[Words]] = []
    for length, own in by_length.items():
        count = -(-len(own) * length // _WORDS_IN_A_BATCH)
        groups += filter(None, (own[first::count] for first in range(count)))
    for group in chance.sample(groups, len(groups)):
        yield [
            torch.from_numpy(np.array([vocabulary.encode(words) for words in group])),
            torch.tensor([[word.head for word in words] for words in group]),
            torch.tensor([[labels.get(word.label or "dep", 0) for word in words] for words in group]),
        ]
