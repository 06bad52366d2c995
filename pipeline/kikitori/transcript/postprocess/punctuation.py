"""Punctuation: 、, 。 and ？, placed from the pauses between words and the form of the word before each."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from kikitori.text.token import COMMA, DEPENDENT, SYMBOL
from kikitori.transcript.hypothesis import Word
from kikitori.transcript.segment import Segment
from kikitori.types import Seconds

FULL_STOP = "。"
QUESTION_MARK = "？"
_PAUSE_FOR_A_COMMA: Seconds = 0.25
# How long a pause ends a sentence: after です or ね, a plain verb that could modify a noun, a noun, and は.
_PAUSE_AFTER_AN_ENDING: Seconds = 0.0
_PAUSE_AFTER_A_PREDICATE: Seconds = 0.45
_PAUSE_AFTER_A_NOUN: Seconds = 1.0
_PAUSE_AFTER_ANYTHING: Seconds = 2.5

_ENDING = re.compile(
    r"(です|ます|でした|ました|ません|ましょう|でしょう|ください|下さい|なさい)(か|ね|よ|よね|かね|わ)?$"
)
_FINAL_PARTICLES = frozenset("か ね ねえ よ わ な なあ ぞ ぜ さ かしら かい っけ じゃん もん".split())
_PREDICATES = ("動詞", "形容詞", "助動詞")
_FINAL_FORM = re.compile("[うくぐすつぬぶむるただいんろよえけせてねめれ]$")
_CONTINUATIVE_FORM = re.compile("べく$|[^い]く$")
_QUESTION_ENDING = re.compile(r"(?<!そうです)(?<!そう)(?<!と)(?<!何)(?<!なん)(?<!どころ)(か|かい|かしら|かね|っけ)$")
_WH_QUESTION_ENDING = re.compile("(の|んだ|のだ|んだい|だい|でしょう|だろう|です|なの)$")
_INTERROGATIVES = frozenset(
    "何 なに 誰 だれ どこ いつ なぜ 何故 どう どれ どの どちら どっち どんな いくら いくつ 何時".split()
)


def punctuate_segments(segments: Iterable[Segment]) -> Iterator[Segment]:
    """Add marks to every hypothesis. A segment waits for the next word, which decides the mark at its end."""
    open_sentence: list[Word] = []
    for segment, next_word in _with_next_words(segments):
        results = [_punctuate(hypothesis.words, open_sentence, next_word) for hypothesis in segment.hypotheses]
        open_sentence = results[0][1]
        pairs = zip(segment.hypotheses, results, strict=True)
        yield replace(segment, hypotheses=tuple(replace(hypothesis, words=words) for hypothesis, (words, _) in pairs))


def punctuate(words: Sequence[Word]) -> tuple[Word, ...]:
    """Add marks to the words of a whole recording."""
    return _punctuate(words, [], None)[0]


def _with_next_words(segments: Iterable[Segment]) -> Iterator[tuple[Segment, Word | None]]:
    waiting: list[Segment] = []
    for segment in segments:
        if segment.words:
            yield from ((earlier, segment.words[0]) for earlier in waiting)
            waiting.clear()
        waiting.append(segment)
    yield from ((segment, None) for segment in waiting)


def _punctuate(
    words: Sequence[Word], open_sentence: Sequence[Word], next_word: Word | None
) -> tuple[tuple[Word, ...], list[Word]]:
    """Return the words with their marks, and the words of the sentence that is still open after them.

    A comma that the language model chose stays, unless the sentence ends there.
    """
    spoken = [word for word in words if word.text != COMMA.text]
    before_comma = {id(word) for word, following in pairwise(words) if following.text == COMMA.text}
    written = []
    sentence = list(open_sentence)
    for word, following in zip(spoken, [*spoken[1:], next_word], strict=False):
        sentence.append(word)
        written.append(word)
        pause = following.start - word.end if following else math.inf
        # A particle or an auxiliary cannot begin a sentence, so it takes a longer pause to end one before it.
        is_bound = following is not None and following.pos in DEPENDENT
        extra_pause = _PAUSE_AFTER_A_NOUN if is_bound else 0
        if word.pos == SYMBOL:  # from a dictionary that has marks
            sentence = []
        elif following and following.pos == SYMBOL:
            continue
        elif pause >= extra_pause + _sentence_final_pause(sentence) - 1e-6:
            written.append(_mark(QUESTION_MARK if is_question(sentence) else FULL_STOP, word))
            sentence = []
        elif id(word) in before_comma or (pause >= _PAUSE_FOR_A_COMMA and not is_bound):
            written.append(_mark(COMMA.text, word))
    return tuple(written), sentence


def is_question(sentence: Sequence[Word]) -> bool:
    """Return whether the words make a question. A question that only its rising tone marks is missed."""
    tail = _tail(sentence)
    if sentence[-1].pos == "助詞" and _QUESTION_ENDING.search(tail):
        return True
    # 何も, 誰か and いつでも ask nothing.
    pairs = zip(sentence, [*(word.text for word in sentence[1:]), ""], strict=True)
    has_interrogative = any(word.text in _INTERROGATIVES and after not in ("も", "か", "でも") for word, after in pairs)
    return has_interrogative and (bool(_WH_QUESTION_ENDING.search(tail)) or sentence[-1].text in _INTERROGATIVES)


def _sentence_final_pause(sentence: Sequence[Word]) -> Seconds:
    """Return how long a pause must be to end the sentence here."""
    last = sentence[-1]
    if _ENDING.search(_tail(sentence)):
        return _PAUSE_AFTER_AN_ENDING
    if last.pos == "助詞":
        return _PAUSE_AFTER_A_PREDICATE if last.text in _FINAL_PARTICLES else _PAUSE_AFTER_ANYTHING
    if last.pos in _PREDICATES:
        is_final = _FINAL_FORM.search(last.text) and (last.pos == "動詞" or not _CONTINUATIVE_FORM.search(last.text))
        return _PAUSE_AFTER_A_PREDICATE if is_final else _PAUSE_AFTER_ANYTHING
    return _PAUSE_AFTER_A_NOUN


def _tail(sentence: Sequence[Word]) -> str:
    return "".join(word.text for word in sentence[-4:])


def _mark(text: str, before: Word) -> Word:
    return Word(text, "", before.end, 0.0, 1.0, SYMBOL)
