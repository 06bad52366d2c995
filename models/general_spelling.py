"""Today's spellings for the words of old literature, such as 言う for 云う."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from kikitori.text.mecab import tagger
from kikitori.text.token import NUMERAL, Token
from kikitori.types import Ints

_KANJI = re.compile("[一-鿿]")
_MIN_OLD_COUNT = 5
_MIN_MODERN_COUNT = 20
# A spelling is old if it is this rare today beside the commonest, and was that many times commoner.
_MAX_MODERN_RATIO = 0.03
_MIN_DECLINE = 5


def modern_forms(forms: Sequence[Token], old_counts: Ints, modern_counts: Ints) -> Ints:
    """Return for each form the id of its modern spelling, which for most is its own.

    Two forms spell one word if they share their part of speech, their reading and their lemma in UniDic.
    """
    homophones: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number in sorted(map(int, np.flatnonzero(modern_counts >= _MIN_MODERN_COUNT)), key=lambda n: -modern_counts[n]):
        homophones[forms[number].pos, forms[number].reading].append(number)
    replacements = np.arange(len(forms), dtype=np.int32)
    for old in map(int, np.flatnonzero(old_counts >= _MIN_OLD_COUNT)):
        form = forms[old]
        if form.pos == NUMERAL or not _KANJI.search(form.text):
            continue
        for new in homophones[form.pos, form.reading]:
            modern_ratio = modern_counts[old] / modern_counts[new]
            has_declined = old_counts[old] > _MIN_DECLINE * modern_ratio * old_counts[new]
            if modern_ratio < _MAX_MODERN_RATIO and has_declined and _lemmas(form) & _lemmas(forms[new]):
                replacements[old] = new
                break
    return replacements


@cache
def _lemmas(form: Token) -> set[str]:
    """Return the lemmas that a form may have. Names have none here, since UniDic gives all homophones the same."""
    analyses = tagger(r"%m\t%f[0]\t%f[9]\t%f[1]\t%f[7]\n", r"%m\n").nbest(form.text, 20)
    rows = (line.split("\t") for line in analyses.split("\n"))
    return {row[4] for row in rows if len(row) == 5 and tuple(row[:3]) == form and row[3] != "固有名詞"}
