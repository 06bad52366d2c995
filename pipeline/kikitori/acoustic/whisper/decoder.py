"""Whisper's decoder as a judge: it writes nothing, and only says how likely it finds each of some texts."""

from collections.abc import Sequence

import numpy as np

from kikitori.nn.layers import Block, Linear, attend
from kikitori.storage.cache import Arrays
from kikitori.types import Floats

_PROMPT = "<|startoftranscript|><|ja|><|transcribe|><|notimestamps|>"
_ENDINGS = ("<|endoftext|>", "。", "?", "!", ".")
_ROWS_AT_ONCE = 48  # each has 50,000 logits
_NEVER = -1e9


class WhisperDecoder:
    """Safe to share between threads."""

    def __init__(self, arrays: Arrays, depth: int) -> None:
        from tokenizers import Tokenizer

        tokenizer = Tokenizer.from_str(arrays["tokenizer"].tobytes().decode())
        # From version 1.0 of the library, only a compiled tokenizer encodes.
        self._tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
        self._prompt = self._encode(_PROMPT)
        self._endings = [token for text in _ENDINGS for token in self._encode(text)]
        self._arrays = arrays
        names = [f"decoder.layers.{layer}" for layer in range(depth)]
        self._layers = [
            (Block(arrays, name), [Linear(arrays, f"{name}.{part}") for part in ("ask", "listen", "heed")])
            for name in names
        ]
        self._output = Linear(arrays, "decoder.output")

    def log_probabilities(self, encoded: Floats, texts: Sequence[str]) -> Floats:
        """In log10, given the encoder's last layer. What texts have in common at their start is computed once."""
        room = len(self._arrays["decoder.positions"]) - len(self._prompt)
        nodes: dict[tuple[int, int], int] = {}  # by parent and token
        paths = []
        for text in texts:
            path = [-1]
            for token in self._prompt + self._encode(text)[:room]:
                path.append(nodes.setdefault((path[-1], token), len(nodes)))
            paths.append(path[len(self._prompt) :])
        parents, tokens = np.array(list(nodes)).T

        hidden = self._run(encoded, parents.tolist(), tokens.tolist())
        of_token, of_ending = np.zeros(len(nodes)), np.zeros(len(nodes))
        for first in range(0, len(nodes), _ROWS_AT_ONCE):
            logits = self._output(hidden[first : first + _ROWS_AT_ONCE])
            logits -= logits.max(axis=1, keepdims=True)
            children = np.flatnonzero((parents >= first) & (parents < first + len(logits)))
            of_token[children] = logits[parents[children] - first, tokens[children]]
            endings = np.logaddexp.reduce(logits[:, self._endings], axis=1)
            totals = np.log(np.exp(logits, out=logits).sum(axis=1))
            of_token[children] -= totals[parents[children] - first]
            of_ending[first : first + len(logits)] = endings - totals
        return np.array([of_token[path[1:]].sum() + of_ending[path[-1]] for path in paths]) / np.log(10)

    def _encode(self, text: str) -> list[int]:
        return self._tokenizer.encode(text, add_special_tokens=False).ids

    def _run(self, encoded: Floats, parents: list[int], tokens: list[int]) -> Floats:
        """Each node of the tree attends to itself and its ancestors."""
        bias = np.full((len(tokens),) * 2, _NEVER, np.float32)
        for node, parent in enumerate(parents):
            bias[node, : parent + 1] = bias[parent, : parent + 1]
            bias[node, node] = 0
        rows = self._arrays["decoder.embeddings"][tokens] * self._arrays["decoder.embedding_scales"][tokens]
        rows += self._arrays["decoder.positions"][(bias == 0).sum(axis=1) - 1]
        for block, (ask, listen, heed) in self._layers:
            block.attend_to_self(rows, bias)
            heed.add_to(rows, attend(ask(rows), listen(encoded)))
            block.feed_forward(rows)
        return rows
