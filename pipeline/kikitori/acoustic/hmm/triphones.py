"""The map from a phone in context to its HMM: the HMM list, and the back-off for contexts that it lacks."""

import struct
from collections.abc import Collection, Iterable

from kikitori.errors import KikitoriError
from kikitori.storage.files import PathLike, open_input
from kikitori.text.encoding import read_lines
from kikitori.text.phones import PAUSE, SILENCES

_CURE = "Use the HMM list that came with this model, and all of it."


def split_context(name: str) -> tuple[str, str, str]:
    """Split a name into the left neighbour, the phone and the right neighbour. A missing neighbour is empty.

    >>> split_context("a-k+i"), split_context("k+i")
    (('a', 'k', 'i'), ('', 'k', 'i'))
    """
    left, _, rest = name.rpartition("-")
    phone, _, right = rest.partition("+")
    return left, phone, right


def read_hmm_list(path: PathLike, defined: Collection[str]) -> dict[str, str]:
    """Return the physical HMM of each logical name. Each must be among `defined`.

    The list is binary, or text in which a line has a logical name, and then the HMM's name if that differs.
    """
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
    """Read the output of `mkbinhmmlist`: an index tree, which we skip, and its leaves.

    Pseudo-phones are left out, since Julius makes them up itself.
    """
    names = {}
    try:
        node_count, leaf_count = struct.unpack_from("<2I", data)
        position = 8 + 12 * node_count
        for _ in range(leaf_count):
            is_pseudo = data[position]
            logical, position = _read_string(data, position + 1)
            physical, position = _read_string(data, position)
            if not is_pseudo:
                names[logical] = physical
    except (struct.error, IndexError):
        names = {}
    if not names or not all(hmm in defined for hmm in names.values()):
        raise KikitoriError("this binary HMM list is damaged, or is that of another model.", _CURE, path)
    return names


def _read_string(data: bytes, position: int) -> tuple[str, int]:
    """Return the string at `position`, which has its size before it and a zero after, and the next position."""
    (size,) = struct.unpack_from("<I", data, position)
    start = position + 4
    return data[start : start + size - 1].decode("latin-1"), start + size


class Triphones:
    """A model's HMMs by (left, phone, right), with back-off to biphones and monophones."""

    def __init__(self, logical_names: dict[str, str]) -> None:
        self._hmms = {split_context(logical): hmm for logical, hmm in logical_names.items()}
        self.phones = sorted({phone for _, phone, _ in self._hmms})
        # A model without biphones or monophones falls back on a triphone that agrees on one side, or on neither.
        self._fallbacks: dict[tuple[str, str, str], str] = {}
        for (left, phone, right), hmm in self._hmms.items():
            for context in ((left, phone, ""), ("", phone, right), ("", phone, "")):
                self._fallbacks.setdefault(context, hmm)
        self._neighbours = {side for left, _, right in self._hmms for side in (left, right)}
        self.has_context = any(self._neighbours)

    def __contains__(self, context: tuple[str, str, str]) -> bool:
        return context in self._hmms

    def covers_biphone(self, context: tuple[str, str, str]) -> bool:
        """Return whether any HMM covers a biphone: a context with one neighbour empty."""
        return context in self._fallbacks

    def find(self, left: str, phone: str, right: str) -> str:
        """Return the name of the HMM for a phone of the model, between any neighbours."""
        for context in self._back_off(left, phone, right):
            if hmm := self._hmms.get(context) or self._fallbacks.get(context):
                return hmm
        raise KeyError(phone)

    def _back_off(self, left: str, phone: str, right: str) -> Iterable[tuple[str, str, str]]:
        """Yield the contexts to try, the most specific first."""
        left, right = (PAUSE if side in SILENCES and side not in self._neighbours else side for side in (left, right))
        yield left, phone, right
        yield left.rstrip(":"), phone, right.rstrip(":")
        # Coarticulation is strongest within a syllable: a vowel keeps its left context, and a consonant its right.
        biphones = [(left, phone, ""), ("", phone, right)]
        if phone not in SILENCES or ("", phone, "") not in self._hmms:
            yield from biphones if phone[0] in "aiueo" else reversed(biphones)
        yield "", phone, ""
