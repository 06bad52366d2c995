"""Finding a class for each word that a grammar lacks."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property

from kikitori.grammar.formats.jsgf import class_of_lone_word
from kikitori.grammar.parsing.chart import Chart, Leaf, LimitError
from kikitori.grammar.parsing.matrices import Matrices
from kikitori.grammar.parsing.parser import Parser
from kikitori.grammar.rules import Grammar, GrammarWord, is_named
from kikitori.grammar.sounds import tokens_of
from kikitori.text.phones import kana_to_phones
from kikitori.text.token import NUMERAL, Token
from kikitori.text.tokenizer import full_part_of_speech

_PARTS_OF_A_NAME = ("名詞", NUMERAL, "接頭辞", "接尾辞", "記号")
# Two of these are seldom interchangeable just because they are of one kind.
_FUNCTION_WORDS = ("助詞", "助動詞", "接頭辞", "接尾辞", "代名詞")
_MAX_TOKENS_IN_A_WORD = 6
# In the units of the chart's costs: for any guess, and for each token of a compound.
_GUESS, _COMPOUND = 10.0, 3.0

_tag = cache(full_part_of_speech)


def register_words(grammar: Grammar, sentences: Sequence[Sequence[Token]]) -> list[tuple[str, GrammarWord]]:
    """The members to add. A word goes to the class that makes a sentence parse, if there is one.

    Where its sentences lack a rule too, it goes to the class of its part of speech that most often fits between its
    neighbours, and failing that to a new class. A word whose reading is not known is left out.
    """
    return _Registration(grammar, sentences).members()


class _Registration:
    def __init__(self, grammar: Grammar, sentences: Sequence[Sequence[Token]]) -> None:
        self._parser, self._known = Parser(grammar), grammar.members_by_text
        self._sentences = [own for own in sentences if not self._parser.knows(own)]
        seen = Counter((word.text, word.pos) for own in sentences for word in own if word.pos)
        usual = {text: pos for (text, pos), _ in seen.most_common()[::-1]}
        self._classes_of_kind: dict[str, set[int]] = defaultdict(set)
        self._with_compounds: set[int] = set()
        classes = enumerate(grammar.classes.items())
        self._in_place = {number for number, (name, members) in classes if not is_named(name) and len(members) == 1}
        for number, members in enumerate(grammar.classes.values()):
            for word in members:
                for last in (tokens := tokens_of(word.text))[-1:]:
                    self._classes_of_kind[_tag(last.text, usual.get(word.text, last.pos))].add(number)
                if len(tokens) > 1 and all(token.pos in _PARTS_OF_A_NAME for token in tokens):
                    self._with_compounds.add(number)
        self._sounds: dict[str, set[tuple[str, ...]]] = defaultdict(set)

    def members(self) -> list[tuple[str, GrammarWord]]:
        names, chosen = self._parser.binary.names, dict[tuple[str, str], None]()
        votes: dict[str, Counter[int]] = defaultdict(Counter)
        parts_of_speech: dict[str, str] = {}
        for words in self._sentences:
            try:
                chart = self._best_chart(words)
            except LimitError:
                continue
            for leaf in chart.leaves(chart.whole) if chart.whole else ():
                if leaf.text not in self._known:
                    chosen[names[leaf.symbol], leaf.text] = None
                    self._hear(leaf.text, words[leaf.start : leaf.end])
            for at in () if chart.whole else self._unknown(words):
                self._hear(words[at].text, words[at : at + 1])
                parts_of_speech.setdefault(words[at].text, words[at].pos)
                votes[words[at].text].update(() if words[at].pos in _FUNCTION_WORDS else self._between(words, at))

        placed = {text for _, text in chosen}
        for text, pos in parts_of_speech.items():
            if text not in placed:
                chosen[names[votes[text].most_common(1)[0][0]] if votes[text] else self._new_class(text, pos), text] = (
                    None
                )
        return [
            (name, GrammarWord(text, tuple(sorted(self._sounds[text])))) for name, text in chosen if self._sounds[text]
        ]

    def _unknown(self, words: Sequence[Token]) -> list[int]:
        return [at for at, word in enumerate(words) if word.text not in self._known and word.reading]

    def _between(self, words: Sequence[Token], at: int) -> Iterator[int]:
        """The classes that the grammar lets stand beside each of the word's known neighbours, the likeliest first."""
        binary = self._parser.binary
        before, after = (
            [binary.numbers[name] for name, _ in self._known.get(words[side].text, ())]
            if 0 <= side < len(words)
            else [binary.class_count]
            for side in (at - 1, at + 1)
        )
        for leaf in sorted(self._guesses(words, at, at + 1), key=lambda own: own.cost) if before or after else ():
            follows = not before or any((own, leaf.symbol) in self._neighbours for own in before)
            if follows and (not after or any((leaf.symbol, own) in self._neighbours for own in after)):
                yield leaf.symbol

    @cached_property
    def _neighbours(self) -> set[tuple[int, int]]:
        firsts, seconds = Matrices(self._parser.binary).neighbours().nonzero()
        return set(zip(firsts.tolist(), seconds.tolist(), strict=True))

    def _hear(self, text: str, tokens: Sequence[Token]) -> None:
        if phones := kana_to_phones("".join(own.reading for own in tokens)):
            self._sounds[text].add(phones)

    def _best_chart(self, words: Sequence[Token]) -> Chart:
        unknown = self._unknown(words)
        singles = [leaf for at in unknown for leaf in self._guesses(words, at, at + 1, is_only=len(unknown) == 1)]
        if (plain := self._parser.chart(words, singles)).whole:
            return plain
        compounds = [leaf for span in _compounds(words, unknown) for leaf in self._guesses(words, *span)]
        if compounds and (chart := self._parser.chart(words, singles + compounds)).whole:
            return chart
        # The tokeniser's part of speech is only a hint. Where one class alone would do, that is the better evidence.
        span = (unknown[0], unknown[-1] + 1) if unknown else (0, 0)
        if len(unknown) == 1 or (len(unknown) == span[1] - span[0] and span in _compounds(words, unknown)):
            binary, text = self._parser.binary, "".join(word.text for word in words[slice(*span)])
            fitting = [own for own in plain.lacking.get(span, ()) if binary.is_class(own)]
            if len(fitting) == 1 and fitting[0] not in self._in_place:
                return self._parser.chart(words, [Leaf(*span, fitting[0], text, _GUESS)])
        return plain

    def _guesses(self, words: Sequence[Token], start: int, end: int, *, is_only: bool = False) -> Iterator[Leaf]:
        """The classes that have a word of its kind. The larger ones are the likelier to lack a word.

        A word that is written in place was meant as it is. It takes company only from one that sounds the same, or
        that is the only unknown word of a sentence.
        """
        own, text = words[start:end], "".join(word.text for word in words[start:end])
        sound = kana_to_phones("".join(word.reading for word in own))
        has_known = any(word.text in self._known for word in own)
        for number in sorted({number for word in own for number in self._classes_of_kind[_tag(word.text, word.pos)]}):
            members = self._parser.grammar.classes[self._parser.binary.names[number]]
            is_closed = number in self._in_place and sound not in next(iter(members)).sounds
            if (is_closed and not (is_only and len(own) == 1)) or (has_known and number not in self._with_compounds):
                continue
            yield Leaf(start, end, number, text, max(_GUESS + _COMPOUND * (len(own) - 1) - math.log(len(members)), 0))

    def _new_class(self, text: str, pos: str) -> str:
        name = class_of_lone_word(GrammarWord(text, ())) if pos in _FUNCTION_WORDS else _tag(text, pos)
        while name in self._parser.binary.numbers and (
            pos in _FUNCTION_WORDS or name not in self._parser.grammar.classes
        ):
            name += "_"
        return name


def _compounds(words: Sequence[Token], unknown: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Runs of nouns with an unknown one among them, which may be one name."""
    for start in range(len(words)):
        for end in range(start + 1, min(start + _MAX_TOKENS_IN_A_WORD, len(words)) + 1):
            if words[end - 1].pos not in _PARTS_OF_A_NAME or not words[end - 1].reading:
                break
            if end - start > 1 and any(start <= at < end for at in unknown):
                yield start, end
