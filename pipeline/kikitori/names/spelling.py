"""The spoken forms of a row of a list, which may have brackets, several readings, digits, or a truncated reading."""

import re
import unicodedata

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
_NUMBER = re.compile(r"([0-9]+)(チョウ|ジョウ|セン|)")
_LATIN = re.compile("[A-Za-z]+")
_UNSPOKEN = re.compile(r"[\W_]+")
# 株式会社 and 有限会社 are seldom said.
_UNSPOKEN_NOTES = ("株", "有", "カ", "カブ")
# Some systems keep only so many kana of a reading.
_MIN_TRUNCATED_LENGTH = 15
_MIN_READING_SIMILARITY = 0.5


def spoken_forms(name: str, reading: str) -> list[tuple[str, str]]:
    """Return each way to say a name, as a text and its reading in katakana. An empty reading is to be estimated.

    A name with a note in brackets may be said with it or without. A note in the reading alone is not said.
    """
    text, note = _split_note(normalize(name))
    kana, kana_note = _split_note(to_katakana(normalize(reading)))
    if not any(map(str.isalnum, text)):
        raise KikitoriError(f'"{name}" has no letters.', "Write the name, or remove the row.")
    if not kana and is_kana(note.replace(" ", "")) and _sounds_like(text, to_katakana(note)):
        kana = to_katakana(note)
        note = ""
    readings = [_as_kana(part, name, reading) for part in _split_alternatives(text, kana)] if kana else [""]
    if not any(map(str.isalnum, note)):
        return [(text, _complete_reading(text, alternative)) for alternative in readings]
    if not kana_note:
        return [form for alternative in readings for form in _forms_with_unmarked_note(text, note, alternative)]
    kana_note = _as_kana(kana_note, name, reading)
    forms = []
    for alternative in readings:
        forms.append((text, alternative))
        forms.append((text + note, _complete_reading(text + note, alternative + kana_note)))
    return forms


def _split_note(text: str) -> tuple[str, str]:
    """Return what is outside brackets, and what is inside. Where all is inside, the brackets are only quotes."""
    outside = _BRACKETS.sub("", text).strip()
    inside = "".join(content for content, _ in _BRACKETS.findall(text))
    if not outside:
        return inside, ""
    return outside, "" if inside in _UNSPOKEN_NOTES else inside


def _estimate_reading(text: str) -> str:
    return kana_of(analyse(text))


def _sounds_like(text: str, kana: str) -> bool:
    words = analyse(text)
    if Levenshtein.normalized_similarity(kana_of(words), kana) >= _MIN_READING_SIMILARITY:
        return True
    _, unknown_count = align(words, kana)
    return unknown_count == 0


def _split_alternatives(text: str, kana: str) -> list[str]:
    """Split a cell into readings. A mark separates them only if each is about as long as the whole should be."""
    parts = [part for part in _BETWEEN_READINGS.split(kana) if part.strip()]
    if len(parts) < 2:
        return [kana]
    expected = len(_estimate_reading(text)) or 2 * len(text)
    lengths = [len(_UNSPOKEN.sub("", part)) for part in parts]
    total = sum(lengths)
    fit_better_apart = abs(total / len(parts) - expected) < abs(total - expected)
    return parts if min(lengths) > expected / 2 and fit_better_apart else [kana]


def _as_kana(reading: str, name: str, cell: str) -> str:
    """Spell out a reading's dashes and digits, and the Latin words that the name has too. Errors quote `cell`."""

    def read_latin(match: re.Match[str]) -> str:
        is_in_name = match[0].lower() in unicodedata.normalize("NFKC", name).lower()
        return read_letters(match[0]) if is_in_name else match[0]

    if is_kana(reading) and reading[0] != "ー":
        return reading
    kana = _DASH.sub("ー", reading)
    kana = _LATIN.sub(read_latin, kana)
    kana = _NUMBER.sub(_read_number_match, kana)
    kana = _UNSPOKEN.sub("", kana)
    cure = "Write the whole reading in kana, or leave it empty to have it estimated."
    for letter in kana:
        if not is_kana(letter):
            raise KikitoriError(f'the reading "{cell}" contains {letter}, which is not kana.', cure)
    if kana and not kana_to_phones(kana):
        raise KikitoriError(f'the reading "{cell}" has no sound.', cure)
    return kana


def _read_number_match(match: re.Match[str]) -> str:
    digits, counter_kana = match.groups()
    *leading, last = read_number(digits)
    if counter_kana:
        last, _ = join_counter(last, Token("条", "", counter_kana), stands_alone=False)
    return "".join(token.reading for token in (*leading, last)) + counter_kana


def _forms_with_unmarked_note(text: str, note: str, kana: str) -> list[tuple[str, str]]:
    """Return the name without its note and with it, given a reading without brackets that may cover the note or not."""
    whole = text + note
    if not kana:
        return [(text, ""), (whole, "")]
    if Levenshtein.distance(kana, _estimate_reading(text)) <= Levenshtein.distance(kana, _estimate_reading(whole)):
        return [(text, kana), (whole, kana + _estimate_reading(note))]
    kana = _complete_reading(whole, kana)
    name_words = analyse(text)
    aligned, _ = align([*name_words, *analyse(note)], kana)
    prefixes = (aligned[:count] for count in range(len(aligned)))
    name_kana = next((kana_of(prefix) for prefix in prefixes if text_of(prefix) == text_of(name_words)), "")
    return [(text, name_kana), (whole, kana)]


def _complete_reading(text: str, kana: str) -> str:
    """Restore the end of a truncated reading: a long one that follows the dictionary up to the middle of the name."""
    if len(kana) < _MIN_TRUNCATED_LENGTH:
        return kana
    words = analyse(text)
    endings = filter(None, [words[-1].kana, *possible_readings(words[-1].text)])
    if kana.endswith(tuple(endings)):
        return kana
    # Look for the word in which the reading breaks off, from the last one backwards.
    for index in range(len(words) - 1, 0, -1):
        word = words[index]
        previous_readings = tuple(possible_readings(words[index - 1].text))
        for reading in [word.kana, *sorted(possible_readings(word.text))]:
            for kept_length in range(len(reading) - 1, -1, -1):
                prefix = kana[: len(kana) - kept_length]
                if kana.endswith(reading[:kept_length]) and prefix.endswith(previous_readings):
                    _, unknown_count = align(words[:index], prefix)
                    if unknown_count < index:
                        return prefix + reading + kana_of(words[index + 1 :])
    return kana
