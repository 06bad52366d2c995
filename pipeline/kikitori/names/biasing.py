"""How likely the names of a list are: in a slot, and in free dictation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kikitori import _native
from kikitori.lm import open_class
from kikitori.lm.full_forms import FullForms
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import ClassLexicon, Lexicon
from kikitori.lm.model import LanguageModel
from kikitori.lm.slots import Slot
from kikitori.names.name_list import Names
from kikitori.storage.cache import unpack_json
from kikitori.text.token import Token, slot_token

# All in log10, and tuned on read speech. A name starts from this score, given the open class. In a longer list it gets
# less, but only in a very long one in proportion: that someone has listed a name is evidence that it will be said.
_IN_A_SHORT_LIST, _SHORT_LIST, _LONG_LIST = 0.5, 30, 2000
# What is short is easily heard by chance.
_FOR_AN_ABBREVIATION, _FOR_AN_ORDINARY_WORD, _FOR_EACH_MISSING_MORA = 0.5, 1.0, 0.7
_MORAE_OF_A_SAFE_NAME, _MORAE_OF_A_SAFE_ABBREVIATION = 4, 6
# A noun that the model knows is also made likelier as itself, which keeps all that the model knows of its contexts.
_BOOST_ABOVE_THE_CLASS, _MIN_BOOST, _MAX_BOOST, _LIKELIEST_UNIGRAM = 2.9, 0.3, 2.5, -1.5


@dataclass(frozen=True, slots=True)
class BiasList:
    """A list in its place in one model."""

    slot: str
    is_free: bool
    full_forms: FullForms
    lexicons: Sequence[Lexicon]

    def entries(self) -> list[Entry]:
        return [lexicon[index] for lexicon in self.lexicons for index in range(len(lexicon))]


def in_slot(names: Names, name: str, slot: Slot, token_id: int) -> BiasList:
    """The probabilities of all forms sum to 1."""
    arrays = names._arrays
    shift = slot.log10p - math.log10(arrays["totals"][1])
    return BiasList(name, False, FullForms(arrays), [ClassLexicon(arrays, slot.token, token_id, name, shift)])


def in_dictation(names: Names, slot: str, model: LanguageModel) -> BiasList:
    arrays, ids = names._arrays, model.token_ids
    crowding = sum(math.log10(max(len(names) / size, 1)) / 2 for size in (_SHORT_LIST, _LONG_LIST))
    is_short = arrays["is_abbreviation"]
    missing = np.where(is_short, _MORAE_OF_A_SAFE_ABBREVIATION, _MORAE_OF_A_SAFE_NAME) - arrays["morae"]
    doubts = _FOR_EACH_MISSING_MORA * missing.clip(0) + _FOR_AN_ABBREVIATION * is_short
    doubts += _FOR_AN_ORDINARY_WORD * arrays["is_ordinary"]
    shifts = _IN_A_SHORT_LIST + math.log10(names.weight) - crowding - doubts
    lexicon = ClassLexicon(arrays, open_class.TOKEN, ids.get(open_class.TOKEN, len(ids)), slot, shifts)
    lexicons: list[Lexicon] = [lexicon]
    if known := list(_boosted(lexicon, slot, model, _MAX_BOOST + math.log10(names.weight))):
        lexicons.append(Lexicon.from_entries(known, ids, ends_sentences=False, allows_pauses=False))
    return BiasList(slot, True, FullForms(arrays), lexicons)


def _boosted(lexicon: ClassLexicon, slot: str, model: LanguageModel, most: float) -> Iterator[Entry]:
    empty, boosts = _native.shortest_history(model.scorer), lexicon.log_probabilities + _BOOST_ABOVE_THE_CLASS
    for index, text in unpack_json(lexicon.arrays["wholes"]):
        if (token := Token(text, "名詞", "").key) in model.token_ids:
            unigram = model.scorer.score(empty, model.token_ids[token])[0]
            if (boost := min(float(boosts[index]), most, _LIKELIEST_UNIGRAM - unigram)) >= _MIN_BOOST:
                yield replace(lexicon[index], token=token, name=slot_token(slot).key, log_probability=boost)
