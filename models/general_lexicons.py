"""The lexicons of the general model, as phrases of the tokeniser's words, each with an estimate of its frequency."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from kikitori.text.encoding import read_lines
from kikitori.text.latin import read_letters
from kikitori.text.normalize import normalize
from kikitori.text.phones import is_kana, kana_to_phones, lengthen_vowels
from kikitori.text.token import Token
from kikitori.text.tokenizer import tokenize

Phrase: TypeAlias = tuple[Token, ...]

# What each lexicon adds to the relative frequency of its entries. A word that several have is likelier.
_FREQUENCIES = {
    "mozc-recent-words": 1e-7,
    "stations": 3e-8,
    "edict2": 1.2e-8,
    "companies-edinet": 1.2e-8,
    "personal-names": 6e-9,
    "wiki-and-neologd-ut": 6e-9,
}
# azooKey's costs are negative natural logarithms, but within a class of words, so the lowest say little.
_AZOOKEY_SCALE = 0.08
_MIN_AZOOKEY_COST = 11.5
_MIN_FREQUENCY = 5e-9
_MAX_PHRASE_WORDS = 4
_MAX_LENGTH = 14  # in characters
_LATIN_LEXICONS = ("latin-sudachi-core", "latin-sudachi-synonyms", "latin-edict")
_LATIN = re.compile("[A-Za-z]+")
_MAX_INITIALS = 4
_NOMINAL = ("名詞", "接尾辞", "形状詞", "感動詞", "副詞", "数詞", "記号")
_DICTIONARY_FORM = re.compile("[るいうくすむ]$")
_SOUNDS_ALIKE = str.maketrans("ハヘヲヂヅ", "ワエオジズ")


def latin_readings(folder: Path) -> dict[str, str]:
    """Return the pronunciation of each Latin word, by its spelling in lower case."""
    cheapest_first = sorted(
        (row for row in _rows(folder, "azookey") if row[0].isascii()), key=lambda row: float(row[2])
    )
    readings: dict[str, str] = {}
    for text, kana, *_ in [*cheapest_first, *(row for name in _LATIN_LEXICONS for row in _rows(folder, name))]:
        if _LATIN.fullmatch(text) and is_kana(kana) and _sound(kana) != _sound(_spell_out(text)):
            readings.setdefault(text.lower(), lengthen_vowels(kana))
    return readings


def missing_readings(folder: Path, unread: set[str]) -> dict[str, str]:
    """Return a pronunciation for those of the words that a lexicon has."""
    rows = (row for name in ["azookey", *_FREQUENCIES] for row in _rows(folder, name))
    return {text: lengthen_vowels(kana) for text, kana, *_ in rows if text in unread and is_kana(kana)}


def mend_reading(form: Token, readings: Mapping[str, str]) -> Token:
    """Give a form its reading from the lexicons, if the tokeniser had none or could only guess from Latin letters."""
    if _LATIN.fullmatch(form.text):
        may_be_initials = len(form.text) <= (_MAX_INITIALS if form.text.isupper() else 2)
        if may_be_initials or form.reading != read_letters(form.text):
            return form
    elif form.reading:
        return form
    return form._replace(reading=readings.get(form.text.lower(), form.reading))


def subtitle_words(folder: Path) -> Iterator[tuple[str, str, int]]:
    """Yield TUBELEX's words, each with its reading and the number of channels that use it.

    Like Kneser-Ney's count of contexts, that tells how likely a word is where no n-gram predicts it.
    """
    for text, kana, _, channels in _rows(folder, "tubelex-counts"):
        if text.isalnum() and not text.isdecimal() and not _is_english(text):
            yield text, lengthen_vowels(kana) if is_kana(kana) else "", int(channels)


def subtitle_interjections(folder: Path, chat: Mapping[Token, int]) -> dict[Token, float]:
    """Estimate how often TUBELEX's subtitles have each interjection.

    It counts spellings, so the counts of forms in `chat` tell how often one such as ん is an interjection.
    """
    spoken = Counter[str]()
    for text, _, count, _ in _rows(folder, "tubelex-counts"):
        spoken[text] += int(count)
    typed = Counter[str]()
    for form, typed_count in chat.items():
        typed[form.text] += typed_count
    return {form: spoken[form.text] * n / typed[form.text] for form, n in chat.items() if n and form.pos == "感動詞"}


def lexicon_phrases(folder: Path) -> dict[Phrase, float]:
    """Return the entries of the other lexicons, with their frequencies.

    An entry is split as the tokeniser splits it. One that the tokeniser would misread stays whole, as a noun.
    """
    frequencies: dict[tuple[str, str], float] = defaultdict(float)
    for text, kana, cost in _rows(folder, "azookey"):
        frequency = _AZOOKEY_SCALE * math.exp(-max(float(cost), _MIN_AZOOKEY_COST))
        frequencies[text, kana] = max(frequencies[text, kana], frequency)
    for name, frequency in _FREQUENCIES.items():
        for text, kana in dict.fromkeys((row[0], row[1]) for row in _rows(folder, name)):
            frequencies[text, kana] += frequency

    phrases: dict[Phrase, float] = defaultdict(float)
    for (text, kana), frequency in frequencies.items():
        if frequency >= _MIN_FREQUENCY and (phrase := _to_phrase(text.replace("・", ""), kana)):
            phrases[phrase] += frequency
    return phrases


def _to_phrase(text: str, kana: str) -> Phrase:
    """Return an entry's words, or none if it is of no use, as a rare inflection or a word with its particle is."""
    if not (1 < len(text) <= _MAX_LENGTH and text.isalnum() and is_kana(kana)) or _is_english(text):
        return ()
    words = tuple(tokenize(text))
    if not words or words[0].pos in ("助詞", "助動詞") or not kana_to_phones(kana):
        return ()
    if words[-1].pos not in _NOMINAL and not _DICTIONARY_FORM.search(text):
        return ()
    if _sound("".join(word.reading for word in words)) == _sound(kana) and all(word.reading for word in words):
        return words if len(words) <= _MAX_PHRASE_WORDS else ()
    if text[0].isdecimal() or words[-1].pos not in _NOMINAL:
        return ()
    return (Token(text, words[0].pos if len(words) == 1 else "名詞", lengthen_vowels(kana)),)


def _rows(folder: Path, name: str) -> Iterator[list[str]]:
    rows = (line.split("\t") for line in read_lines(folder / f"{name}.tsv.xz") if line)
    return ([normalize(text), *rest] for text, *rest in rows)


def _is_english(text: str) -> bool:
    """Return whether a word is in small Latin letters. Japanese writes such a word in katakana, unlike a brand."""
    return text.isascii() and text.islower()


def _spell_out(word: str) -> str:
    return "".join(map(read_letters, word))


def _sound(kana: str) -> str:
    """Return a key that a spelling in kana shares with its pronunciation."""
    return re.sub("[アイウエオー]+", "ー", kana.translate(_SOUNDS_ALIKE))
