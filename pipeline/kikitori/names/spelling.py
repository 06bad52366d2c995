"""What a row of a list says: brackets, several readings in one cell, digits in a reading, a reading cut short."""

import re
import unicodedata
from collections.abc import Iterator

from rapidfuzz.distance import Levenshtein

from kikitori.errors import KikitoriError
from kikitori.names.alignment import align
from kikitori.names.morphemes import analyse, kana_of, possible_readings, text_of
from kikitori.text.counters import join_counter
from kikitori.text.latin import read_letters
from kikitori.text.normalize import normalize, to_katakana
from kikitori.text.numbers import read_number
from kikitori.text.phones import is_kana, kana_to_phones
from kikitori.text.token import Token

_BRACKETS = re.compile(r"\s*[(\[{【〔《〈]([^)\]}】〕》〉]*)([)\]}】〕》〉]|$)\s*")
_BETWEEN_READINGS = re.compile("[・/、;|]")
_DASH = re.compile("(?<=[ァ-ヺ])[-‐–—―−~〜]")
_NUMBER, _LATIN = re.compile(r"([0-9]+)(チョウ|ジョウ|セン|)"), re.compile("[A-Za-z]+")
_NOT_SAID = re.compile(r"[\W_]+")
# Some systems keep only so many kana of a reading.
_SHORTEST_FIELD = 15


def spoken_forms(name: str, reading: str) -> list[tuple[str, str]]:
    """Pairs of a text and its reading in katakana, which is empty where it is to be estimated.

    A name with a note in brackets may be said with it or without. A note in the reading alone is not said.
    """
    (text, note), (kana, kana_note) = _apart(normalize(name)), _apart(to_katakana(normalize(reading)))
    if not any(map(str.isalnum, text)):
        raise KikitoriError(f'"{name}" has no letters.', "Write the name, or remove the row.")
    if not kana and is_kana(note.replace(" ", "")) and _sounds_like(text, to_katakana(note)):
        kana, note = to_katakana(note), ""
    whole = text + note
    readings = [_as_kana(own, name, reading) for own in _alternatives(text, kana)] if kana else [""]
    if not any(map(str.isalnum, note)):
        return [(text, _completed(text, own)) for own in readings]
    if kana_note:
        kana_note = _as_kana(kana_note, name, reading)
        return [pair for own in readings for pair in ((text, own), (whole, _completed(whole, own + kana_note)))]
    return [pair for own in readings for pair in _with_unmarked_note(text, whole, own)]


def _apart(text: str) -> tuple[str, str]:
    """What is outside brackets, and what is inside. Where all is inside, the brackets are only quotes."""
    outside, inside = _BRACKETS.sub("", text).strip(), "".join(found[0] for found in _BRACKETS.findall(text))
    # 株式会社 is seldom said.
    return (outside, "" if inside in ("株", "有", "カ", "カブ") else inside) if outside else (inside, "")


def _estimate(text: str) -> str:
    return kana_of(analyse(text))


def _sounds_like(text: str, kana: str) -> bool:
    pieces = analyse(text)
    return Levenshtein.normalized_similarity(kana_of(pieces), kana) >= 0.5 or not align(pieces, kana)[1]


def _alternatives(text: str, kana: str) -> list[str]:
    """A mark separates readings if each is about as long as the whole should be."""
    parts = [part for part in _BETWEEN_READINGS.split(kana) if part.strip()]
    if len(parts) < 2:
        return [kana]
    expected, sizes = len(_estimate(text)) or 2 * len(text), [len(_NOT_SAID.sub("", part)) for part in parts]
    are_whole = min(sizes) > expected / 2 and abs(sum(sizes) / len(sizes) - expected) < abs(sum(sizes) - expected)
    return parts if are_whole else [kana]


def _as_kana(reading: str, name: str, written: str) -> str:
    def letters(match: re.Match[str]) -> str:
        is_in_name = match[0].lower() in unicodedata.normalize("NFKC", name).lower()
        return read_letters(match[0]) if is_in_name else match[0]

    if is_kana(reading) and reading[0] != "ー":
        return reading
    kana = _NOT_SAID.sub("", _NUMBER.sub(_say_number, _LATIN.sub(letters, _DASH.sub("ー", reading))))
    cure = "Write the whole reading in kana, or leave it empty to have it estimated."
    if stranger := next((letter for letter in kana if not is_kana(letter)), None):
        raise KikitoriError(f'the reading "{written}" contains {stranger}, which is not kana.', cure)
    if kana and not kana_to_phones(kana):
        raise KikitoriError(f'the reading "{written}" has no sound.', cure)
    return kana


def _say_number(match: re.Match[str]) -> str:
    *leading, last = read_number(match[1])
    if match[2]:
        last = join_counter(last, Token("条", "", match[2]), stands_alone=False)[0]
    return "".join(token.reading for token in (*leading, last)) + match[2]


def _with_unmarked_note(text: str, whole: str, kana: str) -> Iterator[tuple[str, str]]:
    """The reading has no brackets, and may or may not cover the note."""
    if not kana or Levenshtein.distance(kana, _estimate(text)) <= Levenshtein.distance(kana, _estimate(whole)):
        yield from ((text, kana), (whole, kana and kana + _estimate(whole[len(text) :])))
        return
    pieces = analyse(text)
    words = align([*pieces, *analyse(whole[len(text) :])], kana := _completed(whole, kana))[0]
    yield text, next((kana_of(words[:n]) for n in range(len(words)) if text_of(words[:n]) == text_of(pieces)), "")
    yield whole, kana


def _completed(text: str, kana: str) -> str:
    """A long reading that follows the dictionary up to the middle of the name has lost its end."""
    if len(kana) < _SHORTEST_FIELD:
        return kana
    pieces = analyse(text)
    if any(map(kana.endswith, filter(None, [pieces[-1].kana, *possible_readings(pieces[-1].text)]))):
        return kana
    for count in range(len(pieces) - 1, 0, -1):
        word, before = pieces[count], tuple(possible_readings(pieces[count - 1].text))
        for reading in [word.kana, *sorted(possible_readings(word.text))]:
            for said in range(len(reading) - 1, -1, -1):
                start = kana[: len(kana) - said]
                if kana.endswith(reading[:said]) and start.endswith(before) and align(pieces[:count], start)[1] < count:
                    return start + reading + kana_of(pieces[count + 1 :])
    return kana
