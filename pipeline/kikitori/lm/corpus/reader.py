"""Raw text as arrays of word numbers, kept on disk so that a corpus need not fit in memory."""

import logging
import multiprocessing
import re
import signal
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from itertools import chain, islice
from typing import IO

import numpy as np

from kikitori.errors import KikitoriError
from kikitori.lm.ngram.model import END_ID, MARKERS, START_ID
from kikitori.storage.files import PathLike
from kikitori.text.encoding import read_blocks
from kikitori.text.normalize import normalize
from kikitori.text.tables import has_column, read_table
from kikitori.text.token import COMMA, Token, slot_token
from kikitori.text.tokenizer import tokenize_sentences
from kikitori.types import Ints

_WORDS_AT_ONCE = 1 << 22
_MARKER_TOKENS = [Token(marker, "", "") for marker in MARKERS]
_MARKER = re.compile("</?s>")
_SLOT = re.compile(r"\{ ?([^\W\d]\w{0,31}) ?\}")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Corpus:
    """The sentences of one file, each between `<s>` and `</s>`."""

    path: PathLike
    counts: Ints
    """How often each form occurs. Forms that only later files have are left off the end."""
    _store: IO[bytes]
    _chunks: list[tuple[int, int]]

    def chunks(self) -> Iterator[Ints]:
        """The numbers of the forms, in whole sentences."""
        for offset, size in self._chunks:
            self._store.seek(offset)
            yield np.frombuffer(self._store.read(size), np.int32)


class CorpusReader:
    """Numbers the forms (a word with one of its readings) of several files alike, and keeps the text in `store`."""

    def __init__(self, store: IO[bytes], *, jobs: int = 1, slots: Sequence[str] = (), commas: bool = True) -> None:
        self._store, self._slots, self._keeps_commas = store, slots, commas
        self._jobs = jobs
        self._numbers = {token: number for number, token in enumerate(_MARKER_TOKENS)}

    @property
    def forms(self) -> list[Token]:
        return list(self._numbers)

    def number(self, forms: Iterable[Token]) -> Ints:
        return np.array([self._numbers.setdefault(form, len(self._numbers)) for form in forms], np.int32)

    def read(self, path: PathLike) -> Corpus:
        counts: Ints = np.zeros(0, np.int64)
        chunks = [(self._store.seek(0, 2), 0)]
        for forms, local_numbers in _tokenize_blocks(self._blocks(path), self._jobs, self._slots):
            words = self.number(forms)[local_numbers]
            if not self._keeps_commas:
                words = words[words != self._numbers.get(COMMA, -1)]
            counts = np.pad(counts, (0, len(self._numbers) - len(counts))) + np.bincount(
                words, None, len(self._numbers)
            )
            if chunks[-1][1] >= _WORDS_AT_ONCE * words.itemsize:
                chunks.append((self._store.tell(), 0))
            chunks[-1] = (chunks[-1][0], chunks[-1][1] + self._store.write(words.tobytes()))
        if not counts.any():
            raise KikitoriError("the file holds no words.", "Give Japanese text, a sentence or a few to a line.", path)
        return Corpus(path, counts, self._store, chunks)

    def _blocks(self, path: PathLike) -> Iterator[str]:
        has_warned = False
        for block in text_blocks(path):
            oov_tokens = (name for name in _SLOT.findall(block) if name not in self._slots)
            if not has_warned and (name := next(oov_tokens, None)):
                _log.warning("%s: {%s} is read as a word. If it is a slot, train with --slot %s.", path, name, name)
                has_warned = True
            yield block


def text_blocks(path: PathLike) -> Iterator[str]:
    """Plain text, or the `text` column of a table such as a manifest."""
    blocks = read_blocks(path)
    first = next(blocks, "")
    if not has_column(first, "text"):
        yield from chain([first], blocks)
        return
    rows = iter(read_table(path, required=["text"], blocks=chain([first], blocks)))
    while batch := list(islice(rows, 10_000)):
        yield "\n".join(row["text"] for row in batch)


def number_forms(texts: Iterable[str], slots: Sequence[str] = ()) -> tuple[list[Token], list[Ints]]:
    """The forms that occur, after the markers, and each text as their numbers."""
    numbers, numbered = {token: number for number, token in enumerate(_MARKER_TOKENS)}, list[Ints]()
    for text in texts:
        words = []
        for sentence in _sentences(text, slots):
            words += [START_ID, *[numbers.setdefault(token, len(numbers)) for token in sentence], END_ID]
        numbered.append(np.array(words, np.int32))
    return list(numbers), numbered


def _sentences(text: str, slots: Sequence[str]) -> Iterator[list[Token]]:
    """A slot passes through the tokeniser as a Latin word, which that keeps whole."""
    text = _MARKER.sub("\n", text).replace("<unk>", " ") if "<" in text else text  # as other toolkits want them
    if not slots:
        return tokenize_sentences(text)
    stand_ins = {slot: "Slot" + "z" * (8 + number) for number, slot in enumerate(slots)}
    tokens = {word: slot_token(slot) for slot, word in stand_ins.items()}
    text = _SLOT.sub(lambda found: f" {stand_ins.get(found[1], found[0])} ", normalize(text))
    return ([tokens.get(token.text, token) for token in sentence] for sentence in tokenize_sentences(text))


def _tokenize(text: str, slots: Sequence[str]) -> tuple[list[Token], Ints]:
    forms, [words] = number_forms([text], slots)
    return forms, words


def _tokenize_blocks(blocks: Iterable[str], jobs: int, slots: Sequence[str]) -> Iterator[tuple[list[Token], Ints]]:
    blocks = iter(blocks)
    first = list(islice(blocks, 3))
    if jobs == 1 or len(first) < 3:  # a small file is done before workers could start
        yield from (_tokenize(block, slots) for block in chain(first, blocks))
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        pending: deque[Future[tuple[list[Token], Ints]]] = deque()
        try:
            for block in chain(first, blocks):
                pending.append(pool.submit(_tokenize, block, slots))
                if len(pending) > 2 * jobs:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
        except BrokenProcessPool:
            raise KikitoriError(
                "a process that was splitting the text into words died.", "Try again with one job."
            ) from None
