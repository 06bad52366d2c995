"""Rules that make typed and edited text more like talk: contractions, fillers, restarts and one-word turns."""

import random
import re
from collections.abc import Callable, Iterable

import numpy as np

from kikitori.lm.ngram.model import END_ID, START_ID
from kikitori.text.token import COMMA, Token
from kikitori.text.tokenizer import tokenize
from kikitori.types import Floats, Ints

_FILLERS = "あ あー え えー えっと えーっと えーと あの あのー その まあ ま なんか うーん".split()
_RESTART_RATE = 0.005  # of clauses; a guess, since the transcripts mark none
_PAUSE_SHARE = 0.7
_MAX_SHORT_TURN_WORDS = 3
# A written form, what is said for it, and how often it is replaced.
_CONTRACTIONS = [
    (re.compile(written), said, share)
    for written, said, share in [
        ("(?<=[てで])い(?=る|ます|まし|ません)(?<!ないでい)", "", 0.3),
        ("(?<=て)い(?=た[^だ]|ない|なかっ|て)", "", 0.3),
        ("(?<=[たるいな])の(?=です|だけど|だろ)", "ん", 0.5),
        ("(?<=[っしれめけえ])てしま(?=[ういっ])", "ちゃ", 0.3),
        ("ではな(?=[いくか])", "じゃな", 0.3),
        ("(?<=[っしれめけえ])ておく", "とく", 0.3),
        ("なければ", "なきゃ", 0.2),
        ("やはり", "やっぱり", 0.4),
        ("けれども", "けど", 0.2),
        ("(?<=[るたいだ])という", "っていう", 0.3),
        ("(?<=[いうん])です(?=[ねよか]|けど)", "っす", 0.02),
    ]
]


def contract(sentence: str, rng: random.Random) -> str:
    """Contract some of a sentence's written forms, such as ている to てる."""
    for written, said, share in _CONTRACTIONS:
        if rng.random() < share:
            sentence = written.sub(said, sentence)
    return sentence


def short_turns(text: Ints, interjections: Ints, spoken_counts: Floats) -> Ints:
    """Return the sentences of a few words, such as そうですね, each as often as it occurs, and then lone interjections.

    People type far fewer of those than they say, so there is one for every two sentences, by their `spoken_counts`.
    """
    lengths = np.diff(np.flatnonzero(text == START_ID), append=len(text))
    is_short = lengths <= _MAX_SHORT_TURN_WORDS + 2
    words = np.repeat(interjections, np.rint(spoken_counts / spoken_counts.sum() * is_short.sum() / 2).astype(int))
    lone_words = np.column_stack([np.full_like(words, START_ID), words, np.full_like(words, END_ID)])
    return np.append(text[np.repeat(is_short, lengths)], lone_words)


class Disfluencies:
    """Puts fillers and restarts where a clause begins. Fillers come at the rates of verbatim transcripts."""

    def __init__(self, verbatim: Ints, ids_of: Callable[[Iterable[Token]], Ints]) -> None:
        self._comma = int(ids_of([COMMA])[0])
        self._fillers = [ids_of(tokenize(filler)) for filler in _FILLERS]
        starts = self._clause_starts(verbatim)
        # Each counts once more than it was seen, since the transcripts are too short to hold them all.
        clauses = [[*filler, self._comma] for filler in self._fillers]
        counts = [1 + sum(verbatim[at : at + len(words)].tolist() == words for at in starts) for words in clauses]
        self._shares = np.array(counts) / sum(counts)
        self.filler_rate = sum(counts) / len(starts)

    def add_to(self, text: Ints) -> Ints:
        rng = np.random.default_rng(0)
        starts = self._clause_starts(text)
        draws = rng.random(len(starts))
        filled = starts[draws < self.filler_rate]
        restarted = starts[(draws > 1 - _RESTART_RATE) & (text[starts] != END_ID)]
        insertions = [self._fillers[number] for number in rng.choice(len(self._fillers), len(filled), p=self._shares)]
        insertions += [text[start : start + 1] for start in restarted]
        has_pause = rng.random(len(insertions)) < _PAUSE_SHARE
        insertions = [
            np.append(words, [self._comma] * int(pause)) for words, pause in zip(insertions, has_pause, strict=True)
        ]
        positions = np.repeat(np.append(filled, restarted), list(map(len, insertions)))
        return np.insert(text, positions, np.concatenate(insertions).astype(text.dtype))

    def _clause_starts(self, text: Ints) -> Ints:
        return np.flatnonzero((text == START_ID) | (text == self._comma)) + 1
