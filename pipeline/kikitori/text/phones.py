"""Kana to the phones of Julius's Japanese models, and back."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, zip_longest

from kikitori.errors import KikitoriError
from kikitori.text.normalize import to_katakana

START_SILENCE, END_SILENCE, PAUSE = "silB", "silE", "sp"
SILENCES = (START_SILENCE, END_SILENCE, PAUSE)
PLACES = ("_S", "_E", "_B", "_I")
"""The tags of a phone that is a word alone, ends one, begins one, or is inside one."""

VOWELS = tuple("aiueo")
# Each row spells a consonant with a, i, u, e and o.
_ROWS = {
    "": "ア イ ウ エ オ",
    "k": "カ キ ク ケ コ",
    "g": "ガ ギ グ ゲ ゴ",
    "s": "サ スィ ス セ ソ",
    "z": "ザ ズィ ズ ゼ ゾ",
    "t": "タ ティ トゥ テ ト",
    "d": "ダ ディ ドゥ デ ド",
    "n": "ナ ニ ヌ ネ ノ",
    "h": "ハ ヒ - ヘ ホ",
    "b": "バ ビ ブ ベ ボ",
    "p": "パ ピ プ ペ ポ",
    "m": "マ ミ ム メ モ",
    "y": "ヤ - ユ イェ ヨ",
    "r": "ラ リ ル レ ロ",
    "w": "ワ ウィ - ウェ ウォ",
    "f": "ファ フィ フ フェ フォ",
    "sh": "シャ シ シュ シェ ショ",
    "j": "ジャ ジ ジュ ジェ ジョ",
    "ch": "チャ チ チュ チェ チョ",
    "ts": "ツァ ツィ ツ ツェ ツォ",
    "dy": "デャ - デュ - デョ",
    **{
        consonant + "y": f"{kana}ャ - {kana}ュ {kana}ェ {kana}ョ"
        for consonant, kana in zip("kgnhbpmr", "キギニヒビピミリ", strict=True)
    },
}
_SYLLABLES: dict[str, tuple[str, ...]] = {
    kana: (consonant, vowel) if consonant else (vowel,)
    for consonant, row in _ROWS.items()
    for kana, vowel in zip(row.split(), VOWELS, strict=True)
    if kana != "-"
} | {"ン": ("N",), "ッ": ("q",)}
_KANA_OF = {phones: kana for kana, phones in _SYLLABLES.items()}
SYLLABLES = (*_KANA_OF, *((*own[:-1], own[-1] + ":") for own in _KANA_OF if own[-1] in VOWELS))
SPEECH_PHONES = tuple(sorted({*(p for phones in _SYLLABLES.values() for p in phones), *(v + ":" for v in VOWELS)}))

# Spellings that have no phones of their own take those of the nearest sound.
_SOUNDS_LIKE = dict(
    pair.split("=")
    for pair in """
    ヴァ=バ ヴィ=ビ ヴェ=ベ ヴォ=ボ ヴャ=ビャ ヴュ=ビュ ヴョ=ビョ ヴ=ブ ヷ=バ ヸ=ビ ヹ=ベ ヺ=ボ
    テャ=チャ テュ=チュ テョ=チョ フャ=ヒャ フュ=ヒュ フョ=ヒョ クヮ=カ グヮ=ガ ヂ=ジ ヅ=ズ
    ヰ=イ ヱ=エ ヲ=オ ヮ=ワ ヵ=カ ヶ=ケ ゟ=ヨリ ヿ=コト
    """.split()
) | dict(zip("ㇰㇱㇲㇳㇴㇵㇶㇷㇸㇹㇺㇻㇼㇽㇾㇿ", "クシストヌハヒフヘホムラリルレロ", strict=True))
_RESPELL = re.compile("|".join(_SOUNDS_LIKE))
_FULL_SIZE = dict(zip("ァィゥェォャュョ", "アイウエオヤユヨ", strict=True))
_NOT_KANA = re.compile("[^ァ-ヺーヽヾㇰ-ㇿ]")
# Most readings hold only these, each of which sounds the same anywhere.
_PLAIN = {kana: phones for kana, phones in _SYLLABLES.items() if kana != "ッ"}
_PLAIN |= {f"{kana}ー": (*phones[:-1], f"{phones[-1]}:") for kana, phones in _PLAIN.items() if kana != "ン"}
_MORA = re.compile(".[ァィゥェォャュョヮ]?ー?", re.DOTALL)

# Julius refuses to start on a word with a triphone that its model lacks, and its models know ッ only in these places.
_AFTER_GEMINATE = {"b", "by", "ch", "d", "f", "h", "k", "ky", "p", "py", "s", "sh", "t", "ts"}
_VOICED_GEMINATES = {"a g u", "u g u", "e g u", "a j i", "i j i", "o j i", "u z u"}
_LONG_VOWEL = re.compile(
    "(?<=[オコソトノホモヨロゴゾドボポョォ])[ウオ]|(?<=[ウクスツヌフムユルグズヅブプュ])ウ"
    "|(?<=[エケセテネヘメレゲゼデベペェ])イ|(?<=[イキシチニヒミリギジビピィ])イ"
)


def place_in(phones: Sequence[str], index: int) -> str:
    return PLACES[(index > 0) + 2 * (index < len(phones) - 1)]


def is_kana(text: str) -> bool:
    return bool(text) and not _NOT_KANA.search(to_katakana(text))


def split_morae(kana: str) -> list[str]:
    """
    >>> split_morae("キョート")
    ['キョ', 'ー', 'ト']
    """
    return re.findall(".[ァィゥェォャュョヮ]?", kana)


def lengthen_vowels(kana: str) -> str:
    """How a word in katakana spelling is most likely said.

    >>> lengthen_vowels("キョウト"), lengthen_vowels("オオウチ")
    ('キョート', 'オーウチ')
    """
    said, last = "", 0
    for found in _LONG_VOWEL.finditer(kana):
        if (not last or found.start() > last) and kana[found.end() : found.end() + 1] not in _FULL_SIZE:
            said, last = said + kana[last : found.start()] + "ー", found.end()
    return said + kana[last:]


@lru_cache(maxsize=1 << 16)
def kana_to_phones(reading: str) -> tuple[str, ...]:
    """The phones of a pronunciation in hiragana or katakana. Only ー and small vowels lengthen a vowel.

    >>> kana_to_phones("トーキョー")
    ('t', 'o:', 'ky', 'o:')
    """
    morae = _MORA.findall(reading)
    if all(map(_PLAIN.__contains__, morae)) and "ンン" not in reading:
        return tuple(chain.from_iterable(map(_PLAIN.__getitem__, morae)))
    return _phones_in_context(reading)


def _phones_in_context(reading: str) -> tuple[str, ...]:
    kana = to_katakana(unicodedata.normalize("NFKC", reading))
    if stranger := _NOT_KANA.search(kana):
        raise KikitoriError(
            f'the reading "{reading}" contains {stranger[0]}, which is not kana.',
            "Write the whole reading in kana, or leave it empty to have it estimated.",
        )
    kana = _RESPELL.sub(lambda match: _SOUNDS_LIKE[match[0]], _expand_repeat_marks(kana))
    phones: list[str] = []
    position = 0
    while position < len(kana):
        syllable = kana[position : position + 2] if kana[position : position + 2] in _SYLLABLES else kana[position]
        position += len(syllable)
        sounds = _SYLLABLES.get(_FULL_SIZE.get(syllable, syllable), ())
        vowel = phones[-1][0] if phones and phones[-1][0] in VOWELS else None
        if vowel and (syllable == "ー" or (syllable in _FULL_SIZE and sounds == (vowel,))):
            phones[-1] = vowel + ":"
        elif not (sounds in (("N",), ("q",)) and phones[-1:] == list(sounds)):
            phones += sounds
    return tuple(phones[place] for place in _sayable(phones))


def said_as_one(words: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
    """The phones of each word, less those that cannot stand where two of them meet inside one dictionary entry.

    >>> said_as_one([("a", "q"), ("a", "N"), ("N",)])
    (('a',), ('a',), ('N',))
    """
    phones, owners = [*chain(*words)], [number for number, own in enumerate(words) for _ in own]
    kept = _sayable(phones)
    return tuple(tuple(phones[place] for place in kept if owners[place] == number) for number in range(len(words)))


def _sayable(phones: list[str]) -> list[int]:
    places = [place for place, phone in enumerate(phones) if phone != "q" or _can_geminate(phones, place)]
    return [a for a, b in zip_longest(places, places[1:]) if b is None or not phones[a] == phones[b] == "N"]


def phones_to_kana(phones: Iterable[str]) -> str:
    """The pronunciation in katakana. Silences, and phones that make no Japanese syllable, are left out."""
    kana, consonant = [], ""
    for phone in phones:
        if phone.rstrip(":") in (*VOWELS, "N", "q"):
            sound = phone[0]
            kana.append(_KANA_OF.get((consonant, sound)) or _KANA_OF[(sound,)])
            kana.append("ー" * phone.endswith(":"))
            consonant = ""
        else:
            consonant = phone
    return "".join(kana)


def _expand_repeat_marks(kana: str) -> str:
    def repeat(match: re.Match[str]) -> str:
        plain = unicodedata.normalize("NFD", match[1])[0]
        voiced = unicodedata.normalize("NFC", plain + "\u3099")
        return match[1] + (voiced if match[2] == "ヾ" and len(voiced) == 1 else plain)

    return re.sub("(.)([ヽヾ])", repeat, kana)


def _can_geminate(phones: list[str], index: int) -> bool:
    following = phones[index + 1 : index + 3]
    if not following or following[0] in _AFTER_GEMINATE:
        return True
    return index > 0 and " ".join([phones[index - 1], *following]) in _VOICED_GEMINATES
