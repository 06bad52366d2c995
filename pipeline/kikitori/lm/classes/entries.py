"""The dictionary of a class model."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from kikitori.lm.classes.joining import JoinedText
from kikitori.lm.corpus.sources import TrainingTexts
from kikitori.lm.corpus.vocabulary import JULIUS_MAX_VOCABULARY, build_dictionary
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.ngram.model import MARKERS
from kikitori.text.phones import join_pronunciations, kana_to_phones
from kikitori.types import Ints

_MAX_SAMPLED_OCCURRENCES = 30
_MAX_READINGS = 2
_MAX_JOINED = 20_000


def max_joined_words(word_count: int) -> int:
    """Return how many joined words may be added, so that a vocabulary that fits Julius's dictionary still does."""
    room = (JULIUS_MAX_VOCABULARY - word_count) // _MAX_READINGS
    return _MAX_JOINED if room < 0 else min(room, _MAX_JOINED)


def build_unit_entries(joined: JoinedText, form_text: Ints, texts: TrainingTexts) -> list[Entry]:
    """Return a dictionary with a token for each unit.

    `form_text` is the text as form ids, which show how words such as 3 and 本 are read side by side.
    """
    joined_entries = list(_build_joined_entries(joined, form_text, texts))
    word_entries = build_dictionary(texts.vocabulary, texts.forms, texts.frequencies, reserved=len(joined_entries))
    return word_entries + joined_entries


def _build_joined_entries(joined: JoinedText, form_text: Ints, texts: TrainingTexts) -> Iterator[Entry]:
    """Yield the commonest pronunciations of each joined word, in a sample of its occurrences."""
    words = texts.vocabulary.tokens
    phones_of_form = [kana_to_phones(form.reading) for form in texts.forms]
    # The commonest form of a word comes last, and so stays.
    default_phones = {
        int(texts.vocabulary.token_of_form[form]): phones_of_form[form]
        for form in np.argsort(texts.frequencies, kind="stable").tolist()
        if phones_of_form[form]
    }
    by_unit = np.argsort(joined.text, kind="stable")
    unit_offsets = np.searchsorted(joined.text[by_unit], np.arange(len(joined.units) + 1))
    for unit_id, unit in enumerate(joined.units[len(words) :], len(words)):
        starts = joined.starts[by_unit[unit_offsets[unit_id] : unit_offsets[unit_id + 1]]]
        stride = len(starts) // _MAX_SAMPLED_OCCURRENCES + 1
        reading_counts = Counter(
            tuple(phones_of_form[form] for form in form_text[start : start + len(unit)])
            for start in starts[::stride].tolist()
        )
        readings = [(parts, count) for parts, count in reading_counts.most_common() if all(parts)][:_MAX_READINGS]
        if not readings:
            readings = [(tuple(default_phones[word] for word in unit), 1)]
        total = sum(count for _, count in readings)
        token = "|".join(words[word] for word in unit)
        text = "".join(words[word].partition("+")[0] for word in unit)
        for parts, count in readings:
            phones_by_word = join_pronunciations(parts)
            phones = sum(phones_by_word, ())
            yield Entry(token, text, phones, math.log10(count / total), parts=tuple(map(len, phones_by_word)))


def to_class_members(entries: Sequence[Entry], memberships: Mapping[str, tuple[str, float]]) -> list[Entry]:
    """Move each entry under the token of its classes. `memberships` has that token, and the log10 share in it."""

    def to_member(entry: Entry) -> Entry:
        if entry.token in MARKERS:
            return entry
        token, log_share = memberships[entry.token]
        if token == entry.token:
            return entry
        return replace(entry, token=token, name=entry.token, log_probability=entry.log_probability + log_share)

    return list(map(to_member, entries))
