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
WORD_POSITION_TAGS = ("_S", "_E", "_B", "_I")
"""The word-position tags of a phone that is a word alone, ends one, begins one, or is inside one."""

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
_LONG_SYLLABLES = [(*phones[:-1], phones[-1] + ":") for phones in _KANA_OF if phones[-1] in VOWELS]
SYLLABLES = (*_KANA_OF, *_LONG_SYLLABLES)
"""The phones of every syllable, short and long."""
SPEECH_PHONES = tuple(sorted(set(chain.from_iterable(SYLLABLES))))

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


def word_position_tag(phones: Sequence[str], index: int) -> str:
    """Return the word-position tag of one of a word's phones."""
    return WORD_POSITION_TAGS[(index > 0) + 2 * (index < len(phones) - 1)]


def is_kana(text: str) -> bool:
    """Return whether a text is all hiragana or katakana, and not empty."""
    return bool(text) and not _NOT_KANA.search(to_katakana(text))


def split_morae(kana: str) -> list[str]:
    """Split katakana into morae.

    >>> split_morae("キョート")
    ['キョ', 'ー', 'ト']
    """
    return re.findall(".[ァィゥェォャュョヮ]?", kana)


def lengthen_vowels(kana: str) -> str:
    """Return the likeliest pronunciation of a word in katakana spelling, with ー for its long vowels.

    >>> lengthen_vowels("キョウト"), lengthen_vowels("オオウチ")
    ('キョート', 'オーウチ')
    """
    pronunciation = ""
    copied_until = 0
    for vowel in _LONG_VOWEL.finditer(kana):
        follows_long_vowel = copied_until > 0 and vowel.start() == copied_until
        begins_syllable = kana[vowel.end() : vowel.end() + 1] in _FULL_SIZE  # as ウ does in ウィ
        if not follows_long_vowel and not begins_syllable:
            pronunciation += kana[copied_until : vowel.start()] + "ー"
            copied_until = vowel.end()
    return pronunciation + kana[copied_until:]


@lru_cache(maxsize=1 << 16)
def kana_to_phones(reading: str) -> tuple[str, ...]:
    """Convert a pronunciation in hiragana or katakana to phones. Only ー and small vowels lengthen a vowel.

    >>> kana_to_phones("トーキョー")
    ('t', 'o:', 'ky', 'o:')
    """
    morae = _MORA.findall(reading)
    if all(map(_PLAIN.__contains__, morae)) and "ンン" not in reading:
        return tuple(chain.from_iterable(map(_PLAIN.__getitem__, morae)))
    return _phones_in_context(reading)


def _phones_in_context(reading: str) -> tuple[str, ...]:
    """Convert any reading, with the rules for rare kana and for those whose sound depends on their neighbours."""
    kana = to_katakana(unicodedata.normalize("NFKC", reading))
    if non_kana := _NOT_KANA.search(kana):
        raise KikitoriError(
            f'the reading "{reading}" contains {non_kana[0]}, which is not kana.',
            "Write the whole reading in kana, or leave it empty to have it estimated.",
        )
    kana = _RESPELL.sub(lambda match: _SOUNDS_LIKE[match[0]], _expand_repeat_marks(kana))
    phones: list[str] = []
    position = 0
    while position < len(kana):
        digraph = kana[position : position + 2]
        syllable = digraph if digraph in _SYLLABLES else kana[position]
        position += len(syllable)
        sounds = _SYLLABLES.get(_FULL_SIZE.get(syllable, syllable), ())
        last_vowel = phones[-1][0] if phones and phones[-1][0] in VOWELS else None
        is_small_same_vowel = syllable in _FULL_SIZE and sounds == (last_vowel,)
        is_repeated_n_or_q = sounds in (("N",), ("q",)) and phones[-1:] == list(sounds)
        if last_vowel and (syllable == "ー" or is_small_same_vowel):
            phones[-1] = last_vowel + ":"
        elif not is_repeated_n_or_q:
            phones += sounds
    return tuple(phones[index] for index in _pronounceable_indices(phones))


def join_pronunciations(words: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
    """Return the phones of each word, less those that cannot stand where two words meet inside one dictionary entry.

    >>> join_pronunciations([("a", "q"), ("a", "N"), ("N",)])
    (('a',), ('a',), ('N',))
    """
    phones = list(chain(*words))
    word_of_phone = [number for number, word in enumerate(words) for _ in word]
    kept: list[list[str]] = [[] for _ in words]
    for index in _pronounceable_indices(phones):
        kept[word_of_phone[index]].append(phones[index])
    return tuple(map(tuple, kept))


def _pronounceable_indices(phones: list[str]) -> list[int]:
    """Return the indices of all phones but a ッ that cannot stand where it is, and a ン before another."""
    indices = [index for index, phone in enumerate(phones) if phone != "q" or _can_geminate(phones, index)]
    return [
        index
        for index, following in zip_longest(indices, indices[1:])
        if following is None or not phones[index] == phones[following] == "N"
    ]


def phones_to_kana(phones: Iterable[str]) -> str:
    """Convert phones to katakana. Silences, and phones that make no Japanese syllable, are left out."""
    kana = []
    consonant = ""
    for phone in phones:
        if phone.rstrip(":") in (*VOWELS, "N", "q"):
            sound = phone[0]
            kana.append(_KANA_OF.get((consonant, sound)) or _KANA_OF[(sound,)])
            if phone.endswith(":"):
                kana.append("ー")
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
