"""A list of names, with their abbreviations, compiled for any language model (section 4.5 of Mori and others)."""

import logging
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xxhash

from kikitori.errors import KikitoriError, raise_error
from kikitori.lm.full_forms import FullForms
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.lexicon.tree import Lexicon
from kikitori.names.abbreviation import boundaries, dropping
from kikitori.names.abbreviation.generation import Form, Steps, expand, morae
from kikitori.names.spelling import spoken_forms
from kikitori.names.table import Name, OnError, Source, read_names
from kikitori.storage.cache import Arrays, cached_arrays, pack_json, unpack_json
from kikitori.storage.code_version import code_version
from kikitori.text.phones import kana_to_phones
from kikitori.text.token import check_slot, slot_token

NO_ABBREVIATIONS = "none"
_TOKEN = slot_token("").key
# The longer the list, the likelier an abbreviation must be to earn its time and memory.
_MIN_FOR_EACH_NAME, _MIN_BOUNDS = 6e-6, (0.002, 0.04)
_NO_BRACKETS = str.maketrans("[]{}", "［］｛｝")
_log = logging.getLogger(__name__)


class Names:
    """Names to be recognised. They are prepared once, and serve any number of recognisers and utterances.

    A source is the path of a table or a plain list, a mapping from names to readings, or a list of names or of
    (name, reading) or (name, reading, weight). With the `slot` of a model, the names fill that. Otherwise they join
    free dictation, where `weight` makes them all more or less likely. `abbreviations` is "learned", "none", or one of
    the paper's methods from "m1" to "m4"; together they get `abbreviation_share` of each name's probability. A bad row
    raises, unless `on_error` is given: that hears of it, and the rest are used.

    >>> Recognizer().transcribe("call.wav", words=Names({"四条烏丸": "しじょうからすま"}))  # doctest: +SKIP
    """

    def __init__(
        self,
        *sources: Source,
        slot: str = "",
        weight: float = 1.0,
        abbreviations: str = "learned",
        abbreviation_share: float = 0.2,
        on_error: OnError | None = None,
    ) -> None:
        if not (0 < weight <= 1e6 and 0 < abbreviation_share < 1):
            cause = f"names cannot have the weight {weight}, with a share of {abbreviation_share} for abbreviations."
            raise KikitoriError(cause, "The weight must be above 0 and at most a million, and the share below 1.")
        self.slot, self.weight = slot and check_slot(slot), weight
        steps = None if abbreviations == NO_ABBREVIATIONS else Steps.of(abbreviations)
        paths = [Path(own) for own in sources if isinstance(own, str | os.PathLike)]

        def build() -> Arrays:
            return _compile(sources, steps, abbreviation_share)

        if paths and len(paths) == len(sources) and all(path.is_file() for path in paths):
            kind = f"names-{xxhash.xxh3_64_hexdigest(repr([steps, abbreviation_share, paths]).encode())}"
            # A new release may read or shorten the same list otherwise.
            version = code_version(__name__)
            self._arrays = cached_arrays(kind, [*paths, boundaries.BUNDLED, dropping.BUNDLED], build, version=version)
        else:
            self._arrays = build()
        for error in unpack_json(self._arrays["errors"]):
            (on_error or raise_error)(KikitoriError(*error))
        if paths and not len(self):
            _log.warning("%s lists no names.", paths[0])

    def __len__(self) -> int:
        return int(self._arrays["totals"][0])


NameSources: TypeAlias = Names | Sequence[Names] | Source


def as_lists(words: NameSources | None) -> tuple[Names, ...]:
    if words is None or isinstance(words, Names):
        return () if words is None else (words,)
    if isinstance(words, str | os.PathLike | Mapping):
        return (Names(words),)
    items = list(words)
    lists, others = [own for own in items if isinstance(own, Names)], [o for o in items if not isinstance(o, Names)]
    return (*lists, *([Names(others)] if others else []))


def _compile(sources: Iterable[Source], steps: Steps | None, share: float) -> Arrays:
    errors: list[KikitoriError] = []
    names = [name for source in sources for name in read_names(source, on_error=errors.append)]
    weights = _weights(names)
    masses: dict[tuple[str, tuple[str, ...]], float] = defaultdict(float)
    meanings: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    is_distinct: dict[str, bool] = {}
    lengths: dict[tuple[str, ...], int] = {}
    wholes = set()
    for full, form, probability, is_whole in _forms(names, steps, share, errors.append):
        if phones := kana_to_phones(form.sound):
            text, mass = form.text.translate(_NO_BRACKETS), weights[full] * probability
            masses[text, phones] += mass
            if is_whole:
                wholes.add(text)
            meanings[text][full] += mass
            is_distinct[text] = is_distinct.get(text, False) or not form.is_ordinary
            lengths[phones] = morae(form.sound)
    keys = sorted(masses, key=lambda key: key[1])  # as the lexicon will sort them
    entries = [Entry(_TOKEN, text, phones, math.log10(masses[text, phones])) for text, phones in keys]
    lexicon = Lexicon.from_entries(entries, {_TOKEN: 0}, ends_sentences=False, allows_pauses=False)
    ranked = {text: sorted(own, key=own.__getitem__, reverse=True) for text, own in meanings.items()}
    return {
        **lexicon.arrays,
        **FullForms.build(ranked, is_distinct).arrays,
        "morae": np.array([lengths[phones] for _, phones in keys], np.int32),
        "is_ordinary": np.array([not is_distinct[text] for text, _ in keys], bool),
        "is_abbreviation": np.array([text not in wholes for text, _ in keys], bool),
        "wholes": pack_json([[number, text] for number, (text, _) in enumerate(keys) if text in wholes]),
        "totals": np.array([len({full for own in ranked.values() for full in own}), sum(masses.values())], np.float64),
        "errors": pack_json([[own.cause, own.cure, own.path and os.fspath(own.path), own.line] for own in errors]),
    }


def _weights(names: Sequence[Name]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for name in names:
        if not name.is_short:
            weights[name.full] = max(name.weight, weights.get(name.full, 0))
    return {name.full: 1.0 for name in names} | weights


def _forms(
    names: Sequence[Name], steps: Steps | None, share: float, on_error: OnError
) -> Iterator[tuple[str, Form, float, bool]]:
    """With their probabilities given the name, and whether each is whole.

    A name whose abbreviations are listed gets no others.
    """
    fulls, shorts = ([name for name in names if name.is_short == is_short] for is_short in (False, True))
    listed = {name.full: name for name in shorts}
    for full in sorted(listed.keys() - {name.full for name in fulls}):
        fulls += [listed[full]._replace(text=text, kana="") for text, _ in spoken_forms(full, "")]
    least = float(np.clip(_MIN_FOR_EACH_NAME * len(fulls), *_MIN_BOUNDS))
    for full, forms in expand(fulls, steps, least=least, on_error=on_error).items():
        for own, scale in (
            (forms.full, 1 - share * bool(steps or listed)),
            (forms.short, share * (full not in listed)),
        ):
            yield from ((full, form, scale * form.probability, own is forms.full) for form in own if scale)
    numbered = [name._replace(full=str(number)) for number, name in enumerate(shorts)]
    for number, forms in expand(numbered, None, on_error=on_error).items():
        row = shorts[int(number)]
        yield row.full, forms.full[0], share * min(row.weight, 1), False
