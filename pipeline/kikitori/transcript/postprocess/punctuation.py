"""、 。 and ？, from the pauses between words and the form of the word before each."""

import math
import re
from collections.abc import Sequence

from kikitori.text.token import COMMA, DEPENDENT, SYMBOL
from kikitori.transcript.hypothesis import Word
from kikitori.types import Seconds

FULL_STOP, QUESTION_MARK = "。", "？"
_PAUSE_FOR_A_COMMA: Seconds = 0.25
# How long a pause ends a sentence: after です or ね, a plain verb that could modify a noun, a noun, and は.
_AFTER_AN_ENDING: Seconds = 0.0
_AFTER_A_PREDICATE: Seconds = 0.45
_AFTER_A_NOUN: Seconds = 1.0
_AFTER_ANYTHING: Seconds = 2.5

_ENDING = re.compile(
    r"(です|ます|でした|ました|ません|ましょう|でしょう|ください|下さい|なさい)(か|ね|よ|よね|かね|わ)?$"
)
_FINAL_PARTICLES = frozenset("か ね ねえ よ わ な なあ ぞ ぜ さ かしら かい っけ じゃん もん".split())
_PREDICATES = ("動詞", "形容詞", "助動詞")
_FINAL_FORM = re.compile("[うくぐすつぬぶむるただいんろよえけせてねめれ]$")
_LEADS_ON = re.compile("べく$|[^い]く$")
_ASKS = re.compile(r"(?<!そうです)(?<!そう)(?<!と)(?<!何)(?<!なん)(?<!どころ)(か|かい|かしら|かね|っけ)$")
_MAY_ASK = re.compile("(の|んだ|のだ|んだい|だい|でしょう|だろう|です|なの)$")
_INTERROGATIVES = frozenset(
    "何 なに 誰 だれ どこ いつ なぜ 何故 どう どれ どの どちら どっち どんな いくら いくつ 何時".split()
)


def punctuate(words: Sequence[Word]) -> tuple[Word, ...]:
    """A comma that the language model chose stays, unless the sentence ends there."""
    spoken = [index for index, word in enumerate(words) if word.text != COMMA.text]
    written, sentence = list[Word](), list[Word]()
    for index, following in zip(spoken, [*spoken[1:], None], strict=False):
        word, after = words[index], None if following is None else words[following]
        sentence.append(word)
        written.append(word)
        pause = after.start - word.end if after else math.inf
        is_bound = after is not None and after.pos in DEPENDENT
        if word.pos == SYMBOL:  # from a dictionary that has marks of its own
            sentence = []
        elif after and after.pos == SYMBOL:
            continue
        elif pause >= (_AFTER_A_NOUN if is_bound else 0) + _pause_that_ends(sentence) - 1e-6:
            written.append(_mark(QUESTION_MARK if is_question(sentence) else FULL_STOP, word))
            sentence = []
        elif following != index + 1 or (pause >= _PAUSE_FOR_A_COMMA and not is_bound):
            written.append(_mark(COMMA.text, word))
    return tuple(written)


def is_question(sentence: Sequence[Word]) -> bool:
    """By its words alone. A question that only its rising tone marks is missed."""
    tail = _tail(sentence)
    if sentence[-1].pos == "助詞" and _ASKS.search(tail):
        return True
    # 何も, 誰か and いつでも ask nothing.
    pairs = zip(sentence, [*(word.text for word in sentence[1:]), ""], strict=True)
    has_interrogative = any(word.text in _INTERROGATIVES and after not in ("も", "か", "でも") for word, after in pairs)
    return has_interrogative and (bool(_MAY_ASK.search(tail)) or sentence[-1].text in _INTERROGATIVES)


def _pause_that_ends(sentence: Sequence[Word]) -> Seconds:
    last = sentence[-1]
    if _ENDING.search(_tail(sentence)):
        return _AFTER_AN_ENDING
    if last.pos == "助詞":
        return _AFTER_A_PREDICATE if last.text in _FINAL_PARTICLES else _AFTER_ANYTHING
    if last.pos in _PREDICATES:
        is_final = _FINAL_FORM.search(last.text) and (last.pos == "動詞" or not _LEADS_ON.search(last.text))
        return _AFTER_A_PREDICATE if is_final else _AFTER_ANYTHING
    return _AFTER_A_NOUN


def _tail(sentence: Sequence[Word]) -> str:
    return "".join(word.text for word in sentence[-4:])


def _mark(text: str, before: Word) -> Word:
    return Word(text, "", before.end, 0.0, 1.0, SYMBOL)
