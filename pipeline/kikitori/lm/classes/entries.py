"""The dictionary of a class model."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kikitori.lm.classes.joining import JoinedText
from kikitori.lm.corpus.sources import Sources
from kikitori.lm.corpus.vocabulary import JULIUS_MAX_VOCABULARY, build_dictionary
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.ngram.model import MARKERS
from kikitori.text.phones import kana_to_phones, said_as_one
from kikitori.types import Ints

_OCCURRENCES_TO_HEAR, _MAX_READINGS, _MAX_JOINED = 30, 2, 20_000


def room_for_joined(word_count: int) -> int:
    """A vocabulary that fits Julius's dictionary still does with so many joined words."""
    room = (JULIUS_MAX_VOCABULARY - word_count) // _MAX_READINGS
    return _MAX_JOINED if room < 0 else min(room, _MAX_JOINED)


def unit_entries(joined: JoinedText, spoken: Ints, sources: Sources) -> list[Entry]:
    """With a token for each unit. `spoken` is the text as forms, where 3 and 本 are read as they are side by side."""
    vocabulary, forms, frequencies = sources.vocabulary, sources.forms, sources.frequencies
    phones = [kana_to_phones(form.reading) for form in forms]
    usual: dict[int, int] = {}
    for form in np.argsort(frequencies, kind="stable").tolist():
        if phones[form]:
            usual[int(vocabulary.token_of_form[form])] = form
    entries = list(_joined_entries(joined, spoken, vocabulary.tokens, phones, usual))
    return build_dictionary(vocabulary, forms, frequencies, reserved=len(entries)) + entries


def _joined_entries(
    joined: JoinedText, spoken: Ints, words: Sequence[str], phones: Sequence[tuple[str, ...]], usual: dict[int, int]
) -> Iterator[Entry]:
    order = np.argsort(joined.text, kind="stable")
    firsts = np.searchsorted(joined.text[order], np.arange(len(joined.units) + 1))
    for number, unit in enumerate(joined.units[len(words) :], len(words)):
        starts = joined.starts[order[firsts[number] : firsts[number + 1]]]
        starts = starts[:: len(starts) // _OCCURRENCES_TO_HEAR + 1].tolist()
        heard = Counter(tuple(phones[form] for form in spoken[start : start + len(unit)]) for start in starts)
        readings = [(parts, count) for parts, count in heard.most_common() if all(parts)][:_MAX_READINGS]
        token, text = "|".join(words[word] for word in unit), "".join(words[word].partition("+")[0] for word in unit)
        for parts, count in readings or [(tuple(phones[usual[word]] for word in unit), 1)]:
            share = math.log10(count / (sum(own for _, own in readings) or 1))
            said = said_as_one(parts)
            yield Entry(token, text, sum(said, ()), share, parts=tuple(map(len, said)))


def as_members(entries: Sequence[Entry], places: dict[str, tuple[str, float]]) -> list[Entry]:
    """Each under the token of its classes. `places` has that token, and the log10 of the unit's share in it."""
    return [
        entry
        if entry.token in MARKERS or (place := places[entry.token])[0] == entry.token
        else replace(entry, token=place[0], name=entry.token, log_probability=entry.log_probability + place[1])
        for entry in entries
    ]
