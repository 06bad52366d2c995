"""A dictionary as the prefix tree that the search walks. It depends on no acoustic model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from pathlib import Path

import numpy as np

from kikitori.acoustic.topology import Topology
from kikitori.errors import KikitoriError
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.ngram.model import SENTENCE_END, SENTENCE_START, UNKNOWN, find_unknown
from kikitori.storage.cache import Arrays, pack_json, unpack_json
from kikitori.text.phones import END_SILENCE, PAUSE, PLACES
from kikitori.text.token import slot_token
from kikitori.types import Floats, Ints

# These three mirror `native/search/lexicon.h`.
_NODE = np.dtype([(name, "u4") for name in "phone first_child child_count first_entry ending_count end_entry".split()])
_ENTRY = np.dtype([("token", "u4"), ("log_probability", "f4"), ("kind", "u4")])


class _Kind(IntEnum):
    WORD, TRANSPARENT, PAUSE, END, RESTART = range(5)


_PAUSE = Entry("<pause>", "", (PAUSE,))
_END = Entry(SENTENCE_END, "", (END_SILENCE,))
# Without this, the silence after a sentence would be final, and could swallow all that is said after it.
_RESTART = Entry(SENTENCE_END, "", (END_SILENCE,), log_probability=-1.0)
ADDED_TOKENS = (_PAUSE.token, _END.token, _RESTART.token)
"""Those of the entries that a lexicon has beyond its dictionary's."""


class Lexicon:
    def __init__(self, arrays: Arrays, source: Path | None = None) -> None:
        self.arrays = arrays
        self.source = source

    @classmethod
    def from_entries(
        cls,
        entries: Sequence[Entry],
        token_ids: Mapping[str, int],
        *,
        source: Path | None = None,
        ends_sentences: bool = True,
        allows_pauses: bool = True,
        allows_restarts: bool = True,
    ) -> "Lexicon":
        """Compile entries for a model with these tokens. A lexicon that joins another needs no ending or pause.

        With restarts, an utterance may hold several sentences. As in Julius, entries whose token the model lacks share
        the probability of `<unk>`.
        """
        rows = [(e, _Kind(e.transparent)) for e in entries if e.token not in (SENTENCE_START, SENTENCE_END)]
        rows += [(_END, _Kind.END)] * ends_sentences + [(_PAUSE, _Kind.PAUSE)] * allows_pauses
        rows += [(_RESTART, _Kind.RESTART)] * (ends_sentences and allows_restarts)
        first_use = {phone: (entry.text, entry.line) for entry, _ in reversed(rows) for phone in entry.phones}
        phone_ids = {phone: number for number, phone in enumerate(sorted(first_use))}
        rows.sort(key=lambda row: row[0].phones)

        table = _entry_table(rows, token_ids, source)
        by_token = np.flatnonzero(np.isin(table["kind"], [_Kind.WORD, _Kind.END, _Kind.RESTART]))
        by_token = by_token[np.argsort(table["token"][by_token], kind="stable")]
        lines = [entry.to_line().encode() for entry, _ in rows]
        spellings: dict[str, int] = {}
        arrays = {
            "phones": pack_json([(phone, *first_use[phone]) for phone in phone_ids]),
            "nodes": _build_tree([[phone_ids[phone] for phone in entry.phones] for entry, _ in rows]).view(np.uint8),
            "entries": table.view(np.uint8),
            "first_of_token": np.searchsorted(table["token"][by_token], np.arange(len(token_ids) + 1)).astype("u4"),
            "entries_by_token": by_token.astype(np.uint32),
            "keeping_history": np.flatnonzero(np.isin(table["kind"], [_Kind.TRANSPARENT, _Kind.PAUSE])).astype("u4"),
            "lines": np.frombuffer(b"".join(lines), np.uint8),
            "line_starts": np.cumsum([0, *map(len, lines)]),
            "spellings": np.array([spellings.setdefault(entry.text, len(spellings)) for entry, _ in rows], np.int32),
        }
        return cls(arrays, source)

    def __len__(self) -> int:
        return len(self.spellings)

    def __getitem__(self, index: int) -> Entry:
        start, end = self.arrays["line_starts"][index : index + 2]
        return Entry.from_line(self.arrays["lines"][start:end].tobytes().decode())

    @cached_property
    def spellings(self) -> Ints:
        """For each entry, a number that it shares with those that are written alike."""
        return self.arrays["spellings"]

    def for_topology(self, topology: Topology) -> Arrays:
        """The arrays that the search reads, once every phone is known to be in the acoustic model."""
        phones = unpack_json(self.arrays["phones"])
        for phone, word, line in phones:
            if topology.find(phone) is None:
                raise KikitoriError(
                    f'the word "{word}" has the phone "{phone}", which the acoustic model lacks.',
                    f"Use a dictionary made for this model, or only its phones: {' '.join(topology.phones)}",
                    self.source,
                    line,
                )
        places = PLACES if topology.is_tagged else PLACES[:1]
        numbers = np.array([topology.find(phone, place) for phone, _, _ in phones for place in places], np.uint32)
        tree = {"nodes": _tagged(self.arrays["nodes"].view(_NODE)).view(np.uint8)} if topology.is_tagged else {}
        return {**self.arrays, **tree, "model_phones": numbers}


class ClassLexicon(Lexicon):
    """A compiled lexicon with all its entries under one token, and their log probabilities shifted."""

    def __init__(self, arrays: Arrays, token: str, token_id: int, slot: str, shifts: Floats | float) -> None:
        self._token, self._name, self._table = token, slot_token(slot).key, arrays["entries"].view(_ENTRY).copy()
        self._table["token"] = token_id
        self._table["log_probability"] += shifts
        self.log_probabilities = self._table["log_probability"]
        firsts = np.append(np.zeros(token_id + 1, np.uint32), np.uint32(len(self._table)))
        super().__init__({**arrays, "entries": self._table.view(np.uint8), "first_of_token": firsts})

    def __getitem__(self, index: int) -> Entry:
        name, log_probability = "" if self._name == self._token else self._name, self.log_probabilities[index]
        return replace(super().__getitem__(index), token=self._token, name=name, log_probability=float(log_probability))


def _entry_table(rows: Sequence[tuple[Entry, _Kind]], token_ids: Mapping[str, int], source: Path | None) -> np.ndarray:
    oov_tokens = [entry for entry, kind in rows if kind != _Kind.PAUSE and entry.token not in token_ids]
    unknown = find_unknown(token_ids)
    if oov_tokens and unknown is None:
        first = min(oov_tokens, key=lambda entry: entry.line or 0)
        cause = f'"{first.token}" is not in the language model, which has no {UNKNOWN} to stand in for it.'
        raise KikitoriError(
            cause, "Remove the entry, or use the dictionary that belongs to the model.", source, first.line
        )
    share = -math.log10(len({entry.token for entry in oov_tokens}) or 1)
    records = [
        (token_ids.get(e.token, unknown or 0), e.log_probability + share * (e.token not in token_ids), kind)
        for e, kind in rows
    ]
    return np.array(records, _ENTRY)


def _build_tree(pronunciations: Sequence[Sequence[int]]) -> np.ndarray:
    """Breadth first, from sorted pronunciations, so that the children of a node are neighbours."""
    lengths = np.array([len(phones) for phones in pronunciations], np.int64)
    phones = np.array([phone for own in pronunciations for phone in own], np.int64)
    starts = np.cumsum(lengths) - lengths
    levels = [np.array([(0, 0, 0, 0, 0, len(lengths))], _NODE)]
    entries, parents, node_count = np.arange(len(lengths)), np.zeros(len(lengths), np.int64), 1
    while len(entries):
        depth = len(levels)
        phone = phones[starts[entries] + depth - 1]
        is_first = np.append(True, (parents[1:] != parents[:-1]) | (phone[1:] != phone[:-1]))
        nodes, ends_here = np.cumsum(is_first) - 1, lengths[entries] == depth

        children = np.bincount(parents[is_first], None, len(levels[-1]))
        levels[-1]["child_count"] = children
        levels[-1]["first_child"] = node_count + np.cumsum(children) - children
        level = np.zeros(is_first.sum(), _NODE)
        level["phone"] = phone[is_first]
        level["first_entry"] = entries[is_first]
        level["ending_count"] = np.bincount(nodes[ends_here], None, len(level))
        level["end_entry"] = entries[is_first] + np.bincount(nodes)
        levels.append(level)
        entries, parents, node_count = entries[~ends_here], nodes[~ends_here], node_count + len(level)
    return np.concatenate(levels)


def _tagged(nodes: np.ndarray) -> np.ndarray:
    """Each node as two: where words end, and where they go on. Phones are counted with each of `PLACES` in turn."""
    pairs = np.stack([nodes, nodes], axis=1)
    ends, goes_on = pairs.T
    is_first = np.arange(len(nodes)) <= nodes["child_count"][0]
    ends["phone"], goes_on["phone"] = (len(PLACES) * nodes["phone"] + ~is_first + own for own in (0, 2))
    ends["end_entry"] = goes_on["first_entry"] = nodes["first_entry"] + nodes["ending_count"]
    ends["child_count"] = ends["first_child"] = goes_on["ending_count"] = 0
    is_kept = np.column_stack([nodes["ending_count"] > 0, nodes["child_count"] > 0])
    is_kept[0] = False, True
    places = np.append(0, is_kept.sum(axis=1).cumsum())
    goes_on["first_child"] = places[nodes["first_child"]]
    goes_on["child_count"] = places[nodes["first_child"] + nodes["child_count"]] - goes_on["first_child"]
    return pairs[is_kept]
