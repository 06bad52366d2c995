"""Finding a class for each word that a grammar lacks."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

from kikitori.grammar.chart import Chart, Leaf, LimitError
from kikitori.grammar.jsgf import class_of_lone_word
from kikitori.grammar.parser import Parser
from kikitori.grammar.rules import Grammar, Word
from kikitori.grammar.sounds import tokens_of
from kikitori.text.phones import kana_to_phones
from kikitori.text.token import NUMERAL, Token
from kikitori.text.tokenizer import full_part_of_speech

_PARTS_OF_A_NAME = ("名詞", NUMERAL, "接頭辞", "接尾辞", "記号")
# Two of these are seldom interchangeable just because they are of one kind.
_FUNCTION_WORDS = ("助詞", "助動詞", "接頭辞", "接尾辞", "代名詞")
_MOST_TOKENS_IN_A_WORD = 6
# In the units of the chart's costs: for any guess, for another subtype, and for each token of a compound.
_GUESS, _OTHER_SUBTYPE, _COMPOUND = 10.0, 5.0, 3.0

_tag = cache(full_part_of_speech)


def register_words(grammar: Grammar, sentences: Sequence[Sequence[Token]]) -> list[tuple[str, Word]]:
    """The members to add. A word goes to the class that makes a sentence parse, if there is one.

    Where its sentences lack a rule too, it goes to the class of its part of speech that most often joins it to a
    partial tree, and failing that to a new class. A word whose reading is not known is left out.
    """
    return _Registration(grammar, sentences).members()


class _Registration:
    def __init__(self, grammar: Grammar, sentences: Sequence[Sequence[Token]]) -> None:
        self._parser, self._known = Parser(grammar), grammar.members_by_text
        self._sentences = [own for own in sentences if not self._parser.knows(own)]
        seen = Counter((word.text, word.pos) for own in sentences for word in own if word.pos)
        usual = {text: pos for (text, pos), _ in seen.most_common()[::-1]}
        self._tags: dict[str, dict[int, set[str]]] = defaultdict(lambda: defaultdict(set))
        for number, members in enumerate(grammar.classes.values()):
            for word in members:
                for last in tokens_of(word.text)[-1:]:
                    pos = usual.get(word.text, last.pos)
                    self._tags[pos][number].add(_tag(last.text, pos))
        self._sounds: dict[str, set[tuple[str, ...]]] = defaultdict(set)

    def members(self) -> list[tuple[str, Word]]:
        names, chosen = self._parser.binary.names, dict[tuple[str, str], None]()
        votes: dict[str, Counter[str]] = defaultdict(Counter)
        left: list[Token] = []
        for words in self._sentences:
            try:
                chart = self._best_chart(words)
            except LimitError:
                continue
            joined = [
                leaf for piece in chart.pieces for leaf in chart.leaves(piece) if leaf[:2] != piece[:2] or chart.whole
            ]
            for leaf in (own for own in joined if own.text not in self._known):
                if chart.whole:
                    chosen[names[leaf.symbol], leaf.text] = None
                    self._hear(leaf.text, words[leaf.start : leaf.end])
                elif words[leaf.start].pos not in _FUNCTION_WORDS:
                    votes[leaf.text][names[leaf.symbol]] += 1
            left += [] if chart.whole else [own for own in words if own.text not in self._known and own.reading]

        placed = {text for _, text in chosen}
        for word in left:
            self._hear(word.text, [word])
        for text, pos in {word.text: word.pos for word in reversed(left)}.items():
            if text not in placed:
                chosen[votes[text].most_common(1)[0][0] if votes[text] else self._new_class(text, pos), text] = None
        return [(name, Word(text, tuple(sorted(self._sounds[text])))) for name, text in chosen if self._sounds[text]]

    def _hear(self, text: str, tokens: Sequence[Token]) -> None:
        if phones := kana_to_phones("".join(own.reading for own in tokens)):
            self._sounds[text].add(phones)

    def _best_chart(self, words: Sequence[Token]) -> Chart:
        unknown = [at for at, word in enumerate(words) if word.text not in self._known and word.reading]
        singles = [leaf for at in unknown for leaf in self._guesses(words, at, at + 1)]
        if (plain := self._parser.chart(words, singles)).whole:
            return plain
        compounds = [leaf for span in _compounds(words, unknown) for leaf in self._guesses(words, *span)]
        if compounds and (chart := self._parser.chart(words, singles + compounds)).whole:
            return chart
        # The tokeniser's part of speech is only a hint. Where one class alone would do, that is the better evidence.
        if len(unknown) == 1:
            at, binary = unknown[0], self._parser.binary
            if len(fitting := list(filter(binary.is_class, plain.lacking.get((at, at + 1), ())))) == 1:
                return self._parser.chart(words, [Leaf(at, at + 1, fitting[0], words[at].text, _GUESS)])
        return plain

    def _guesses(self, words: Sequence[Token], start: int, end: int) -> Iterator[Leaf]:
        last, text = words[end - 1], "".join(word.text for word in words[start:end])
        pos = "名詞" if end - start > 1 and last.pos != NUMERAL else last.pos
        for number, tags in self._tags[pos].items():
            is_alike = _tag(last.text, pos) in tags
            # An inflected word fits only where its form does.
            if is_alike or pos == "名詞":
                size = len(self._parser.grammar.classes[self._parser.binary.names[number]])
                cost = _GUESS + _OTHER_SUBTYPE * (not is_alike) + _COMPOUND * (end - start - 1) - math.log(size)
                yield Leaf(start, end, number, text, max(cost, 0))

    def _new_class(self, text: str, pos: str) -> str:
        name = class_of_lone_word(Word(text, ())) if pos in _FUNCTION_WORDS else _tag(text, pos)
        while name in self._parser.binary.numbers and (
            pos in _FUNCTION_WORDS or name not in self._parser.grammar.classes
        ):
            name += "_"
        return name


def _compounds(words: Sequence[Token], unknown: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Runs of nouns with an unknown one among them, which may be one name."""
    for start in range(len(words)):
        for end in range(start + 1, min(start + _MOST_TOKENS_IN_A_WORD, len(words)) + 1):
            if words[end - 1].pos not in _PARTS_OF_A_NAME or not words[end - 1].reading:
                break
            if end - start > 1 and any(start <= at < end for at in unknown):
                yield start, end
