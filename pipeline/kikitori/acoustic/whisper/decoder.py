"""Whisper's decoder as an N-best rescorer. It scores the texts that it is given, and generates none."""

from collections.abc import Sequence

import numpy as np

from kikitori.nn.layers import CrossAttention, Linear, TransformerLayer
from kikitori.storage.cache import Arrays
from kikitori.types import Floats, Ints

_PROMPT = "<|startoftranscript|><|ja|><|transcribe|><|notimestamps|>"
_ENDINGS = ("<|endoftext|>", "。", "?", "!", ".")
_ROWS_AT_ONCE = 48  # each has 50,000 logits
_MASKED_LOGIT = -1e9
_NO_PARENT = -1


class WhisperDecoder:
    """A scorer of texts by teacher forcing. Safe to share between threads."""

    def __init__(self, arrays: Arrays, depth: int) -> None:
        from tokenizers import Tokenizer

        tokenizer = Tokenizer.from_str(arrays["tokenizer"].tobytes().decode())
        # From version 1.0 of the library, only a compiled tokenizer encodes.
        self._tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
        self._prompt = self._encode(_PROMPT)
        self._endings = [token for text in _ENDINGS for token in self._encode(text)]
        self._embeddings = arrays["decoder.embeddings"]
        self._embedding_scales = arrays["decoder.embedding_scales"]
        self._positions = arrays["decoder.positions"]
        names = [f"decoder.layers.{layer}" for layer in range(depth)]
        self._layers = [TransformerLayer(arrays, name) for name in names]
        self._cross_attentions = [CrossAttention(arrays, f"{name}.cross_attn") for name in names]
        self._output = Linear(arrays, "decoder.output")

    def log_probabilities(self, encoded: Floats, texts: Sequence[str]) -> Floats:
        """Return the log10 probability of each text, given the encoder's last layer, of shape (frames, width).

        The texts go through the decoder as one prefix tree, so that a shared prefix is computed once.
        """
        parents, tokens, paths = self._build_prefix_tree(texts)
        hidden = self._forward(encoded, parents.tolist(), tokens.tolist())
        token_scores, ending_scores = self._score_nodes(hidden, parents, tokens)
        return np.array([token_scores[path[1:]].sum() + ending_scores[path[-1]] for path in paths]) / np.log(10)

    def _encode(self, text: str) -> list[int]:
        return self._tokenizer.encode(text, add_special_tokens=False).ids

    def _build_prefix_tree(self, texts: Sequence[str]) -> tuple[Ints, Ints, list[list[int]]]:
        """Return each node's parent, each node's token, and each text's nodes from the prompt's last token on."""
        max_tokens = len(self._positions) - len(self._prompt)
        nodes: dict[tuple[int, int], int] = {}  # by parent and token
        paths = []
        for text in texts:
            path = [_NO_PARENT]
            for token in self._prompt + self._encode(text)[:max_tokens]:
                path.append(nodes.setdefault((path[-1], token), len(nodes)))
            paths.append(path[len(self._prompt) :])
        parents, tokens = np.array(list(nodes)).T
        return parents, tokens, paths

    def _forward(self, encoded: Floats, parents: list[int], tokens: list[int]) -> Floats:
        """Return the last hidden state of each node of the tree. A node attends to itself and its ancestors."""
        mask = np.full((len(tokens), len(tokens)), _MASKED_LOGIT, np.float32)
        for node, parent in enumerate(parents):
            mask[node, : parent + 1] = mask[parent, : parent + 1]
            mask[node, node] = 0
        depths = (mask == 0).sum(axis=1) - 1
        hidden = self._embeddings[tokens] * self._embedding_scales[tokens]
        hidden += self._positions[depths]
        for layer, cross_attention in zip(self._layers, self._cross_attentions, strict=True):
            layer.add_self_attention(hidden, mask)
            cross_attention.add_to(hidden, encoded)
            layer.add_feed_forward(hidden)
        return hidden

    def _score_nodes(self, hidden: Floats, parents: Ints, tokens: Ints) -> tuple[Floats, Floats]:
        """Return two natural-log probabilities for each node: that of its token, and that of an ending after it."""
        token_scores = np.zeros(len(tokens))
        ending_scores = np.zeros(len(tokens))
        for start in range(0, len(tokens), _ROWS_AT_ONCE):
            logits = self._output(hidden[start : start + _ROWS_AT_ONCE])
            logits -= logits.max(axis=1, keepdims=True)
            stop = start + len(logits)
            children = np.flatnonzero((parents >= start) & (parents < stop))
            parent_rows = parents[children] - start
            token_scores[children] = logits[parent_rows, tokens[children]]
            ending_logits = np.logaddexp.reduce(logits[:, self._endings], axis=1)
            log_totals = np.log(np.exp(logits, out=logits).sum(axis=1))
            token_scores[children] -= log_totals[parent_rows]
            ending_scores[start:stop] = ending_logits - log_totals
        return token_scores, ending_scores
