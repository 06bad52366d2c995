"""Section 4.4: which names sound within one kana of a candidate, without comparing all pairs."""

from collections.abc import Iterable

from rapidfuzz.distance import Levenshtein


class Neighbours:
    """Two readings within one edit become equal when each loses at most one kana, so those are the keys."""

    def __init__(self, names: Iterable[tuple[str, str]]) -> None:
        """Each is a name and its pronunciation."""
        self._index: dict[str, list[tuple[str, str]]] = {}
        for name, sound in names:
            for key in _with_deletions(sound):
                self._index.setdefault(key, []).append((name, sound))

    def has_other_than(self, source: str, sound: str) -> bool:
        return any(
            name != source and Levenshtein.distance(sound, other, score_cutoff=1) <= 1
            for key in self._index.keys() & _with_deletions(sound)
            for name, other in self._index[key]
        )


def _with_deletions(sound: str) -> set[str]:
    return {sound, *[sound[:place] + sound[place + 1 :] for place in range(len(sound))]}
