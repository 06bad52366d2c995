"""Which HMM plays a phone in a context: the HMM list, and the back-off where that has no answer."""

import struct
from collections.abc import Collection, Iterable

from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike, open_input
from kikitori.text.encoding import read_lines
from kikitori.text.phones import PAUSE, SILENCES

_CURE = "Use the HMM list that came with this model, and all of it."


def split_context(name: str) -> tuple[str, str, str]:
    """The left neighbour, the phone and the right neighbour. A missing neighbour is empty.

    >>> split_context("a-k+i"), split_context("k+i")
    (('a', 'k', 'i'), ('', 'k', 'i'))
    """
    left, _, rest = name.rpartition("-")
    phone, _, right = rest.partition("+")
    return left, phone, right


def read_hmm_list(path: PathLike, defined: Collection[str]) -> dict[str, str]:
    """Logical names to the names of HMMs. Each line is a logical name, and the HMM's if that differs."""
    with open_input(path) as file:
        if file.read(4) == b"\0\0\0\0":
            return _read_binary_list(file.read(), defined, path)
    names = {}
    for line, text in enumerate(read_lines(path), 1):
        if fields := text.split():
            if len(fields) > 2 or fields[-1] not in defined:
                cause = f'the acoustic model defines no HMM "{fields[-1]}".'
                raise KikitoriError(cause, _CURE, path, line)
            names[fields[0]] = fields[-1]
    return names


def _read_binary_list(data: bytes, defined: Collection[str], path: PathLike) -> dict[str, str]:
    """From `mkbinhmmlist`: an index tree, which we skip, and its leaves. Julius makes up the pseudo-phones itself."""
    names = {}
    try:
        nodes, leaves = struct.unpack_from("<2I", data)
        position = 8 + 12 * nodes
        for _ in range(leaves):
            is_pseudo, pair, position = data[position], [], position + 1
            for _ in range(2):
                (size,) = struct.unpack_from("<I", data, position)
                position += 4 + size
                pair.append(data[position - size : position - 1].decode("latin-1"))
            if not is_pseudo:
                names[pair[0]] = pair[1]
    except (struct.error, IndexError):
        names = {}
    if not names or not all(own in defined for own in names.values()):
        raise KikitoriError("this binary HMM list is damaged, or is that of another model.", _CURE, path)
    return names


class Triphones:
    def __init__(self, logical_names: dict[str, str]) -> None:
        self._hmms = {split_context(logical): hmm for logical, hmm in logical_names.items()}
        self.phones = sorted({phone for _, phone, _ in self._hmms})
        # A model without biphones or monophones lends some triphone that agrees on one side, or on neither.
        self._stand_ins: dict[tuple[str, str, str], str] = {}
        for (left, phone, right), hmm in self._hmms.items():
            for context in ((left, phone, ""), ("", phone, right), ("", phone, "")):
                self._stand_ins.setdefault(context, hmm)
        self._neighbours = {side for left, _, right in self._hmms for side in (left, right)}
        self.has_context = any(self._neighbours)

    def __contains__(self, context: tuple[str, str, str]) -> bool:
        return context in self._hmms

    def knows_edge(self, context: tuple[str, str, str]) -> bool:
        """Whether any HMM has this phone with this one neighbour."""
        return context in self._stand_ins

    def find(self, left: str, phone: str, right: str) -> str:
        """The HMM for a phone of the model, between any neighbours."""
        for context in self._back_off(left, phone, right):
            if hmm := self._hmms.get(context) or self._stand_ins.get(context):
                return hmm
        raise KeyError(phone)

    def _back_off(self, left: str, phone: str, right: str) -> Iterable[tuple[str, str, str]]:
        left, right = (PAUSE if side in SILENCES and side not in self._neighbours else side for side in (left, right))
        yield left, phone, right
        yield left.rstrip(":"), phone, right.rstrip(":")
        # Each half of a syllable is coloured most by the other.
        biphones = [(left, phone, ""), ("", phone, right)]
        if phone not in SILENCES or ("", phone, "") not in self._hmms:
            yield from biphones if phone[0] in "aiueo" else reversed(biphones)
        yield "", phone, ""
