"""The choice of a class for each out-of-vocabulary (OOV) word of the training sentences."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property

from kikitori.grammar.formats.jsgf import inline_class_name
from kikitori.grammar.parsing.chart import Chart, Leaf, LimitError, Span
from kikitori.grammar.parsing.matrices import GrammarMatrices
from kikitori.grammar.parsing.parser import Parser
from kikitori.grammar.rules import Grammar, GrammarWord, is_named
from kikitori.grammar.sounds import tokenize_words
from kikitori.text.phones import kana_to_phones
from kikitori.text.token import NUMERAL, Token
from kikitori.text.tokenizer import full_part_of_speech

# The parts of speech of which a compound name is made.
_COMPOUND_POS = ("名詞", NUMERAL, "接頭辞", "接尾辞", "記号")
# Two function words are seldom interchangeable just because they share a part of speech.
_FUNCTION_POS = ("助詞", "助動詞", "接頭辞", "接尾辞", "代名詞")
_MAX_COMPOUND_TOKENS = 6
# These are costs in the chart: one for any guessed word, and one for each further token of a compound.
_GUESS_PENALTY = 10.0
_COMPOUND_PENALTY = 3.0

_full_pos = cache(full_part_of_speech)


def classify_unknown_words(grammar: Grammar, sentences: Sequence[Sequence[Token]]) -> list[tuple[str, GrammarWord]]:
    """Return the (class, word) pairs to add. A word goes to the class that makes a sentence parse, if there is one.

    Where its sentences lack a rule too, it goes to the class of its part of speech that most often fits between its
    neighbours, and failing that to a new class. A word whose reading is not known is left out.
    """
    return _OovClassifier(grammar, sentences).classify()


class _OovClassifier:
    """The state of `classify_unknown_words`. Classes are known by their ids in the binarised grammar."""

    def __init__(self, grammar: Grammar, sentences: Sequence[Sequence[Token]]) -> None:
        self._parser = Parser(grammar)
        self._binary = self._parser.binary
        self._vocabulary = grammar.members_by_text
        self._sentences = [words for words in sentences if not self._parser.knows(words)]
        self._pronunciations: dict[str, set[tuple[str, ...]]] = defaultdict(set)

        self._classes_by_pos: dict[str, set[int]] = defaultdict(set)
        self._compound_classes: set[int] = set()
        self._inline_classes: set[int] = set()
        commonest_pos = _commonest_pos(sentences)
        for class_id, (name, members) in enumerate(grammar.classes.items()):
            if not is_named(name) and len(members) == 1:
                self._inline_classes.add(class_id)
            for word in members:
                tokens = tokenize_words(word.text)
                if tokens:
                    pos = commonest_pos.get(word.text, tokens[-1].pos)
                    self._classes_by_pos[_full_pos(tokens[-1].text, pos)].add(class_id)
                if len(tokens) > 1 and all(token.pos in _COMPOUND_POS for token in tokens):
                    self._compound_classes.add(class_id)

    def classify(self) -> list[tuple[str, GrammarWord]]:
        names = self._binary.names
        members: list[tuple[str, str]] = []
        # The words of the sentences that no guess makes parse, with the votes of their neighbours for each class.
        unparsed_pos: dict[str, str] = {}
        votes: dict[str, Counter[int]] = defaultdict(Counter)
        for words in self._sentences:
            try:
                chart = self._parse_with_guesses(words)
            except LimitError:
                continue
            if chart.full_parse:
                for leaf in chart.leaves(chart.full_parse):
                    if leaf.text not in self._vocabulary:
                        members.append((names[leaf.symbol], leaf.text))
                        self._add_pronunciation(leaf.text, words[leaf.start : leaf.end])
            else:
                for position in self._oov_positions(words):
                    word = words[position]
                    self._add_pronunciation(word.text, [word])
                    unparsed_pos.setdefault(word.text, word.pos)
                    if word.pos not in _FUNCTION_POS:
                        votes[word.text].update(self._classes_fitting_neighbours(words, position))

        classified = {text for _, text in members}
        for text, pos in unparsed_pos.items():
            if text in classified:
                continue
            if votes[text]:
                [(class_id, _)] = votes[text].most_common(1)
                members.append((names[class_id], text))
            else:
                members.append((self._new_class_name(text, pos), text))
        return [
            (name, GrammarWord(text, tuple(sorted(self._pronunciations[text]))))
            for name, text in dict.fromkeys(members)
            if self._pronunciations[text]
        ]

    def _oov_positions(self, words: Sequence[Token]) -> list[int]:
        """Return the positions of the unknown words that have a reading."""
        return [position for position, word in enumerate(words) if word.text not in self._vocabulary and word.reading]

    def _add_pronunciation(self, text: str, tokens: Sequence[Token]) -> None:
        if phones := _phones_of_tokens(tokens):
            self._pronunciations[text].add(phones)

    def _parse_with_guesses(self, words: Sequence[Token]) -> Chart:
        """Parse a sentence with ever bolder guesses for its unknown words, until one kind of guess succeeds."""
        positions = self._oov_positions(words)
        is_only_oov = len(positions) == 1
        word_guesses = [
            leaf
            for position in positions
            for leaf in self._guess_leaves(words, position, position + 1, is_only_oov=is_only_oov)
        ]
        chart = self._parser.chart(words, word_guesses)
        if chart.full_parse or not positions:
            return chart

        compound_spans = list(_compound_spans(words, positions))
        if compound_guesses := [leaf for span in compound_spans for leaf in self._guess_leaves(words, *span)]:
            compound_chart = self._parser.chart(words, word_guesses + compound_guesses)
            if compound_chart.full_parse:
                return compound_chart

        # The tokeniser's part of speech is only a hint. Where one class alone would do, that is the better evidence.
        start = positions[0]
        end = positions[-1] + 1
        is_one_compound = len(positions) == end - start and (start, end) in compound_spans
        if is_only_oov or is_one_compound:
            classes = [symbol for symbol in chart.outside_costs.get((start, end), ()) if self._binary.is_class(symbol)]
            if len(classes) == 1 and classes[0] not in self._inline_classes:
                text = "".join(word.text for word in words[start:end])
                return self._parser.chart(words, [Leaf(start, end, classes[0], text, _GUESS_PENALTY)])
        return chart

    def _guess_leaves(
        self, words: Sequence[Token], start: int, end: int, *, is_only_oov: bool = False
    ) -> Iterator[Leaf]:
        """Yield a leaf over a span for each class that has a word of the same part of speech as one of its tokens.

        A larger class is cheaper, being likelier to lack a word. An inline word was meant as it is, so its class takes
        only a homophone, or the only unknown word of a sentence. A span that holds a known word goes only to a class
        that has compounds.
        """
        tokens = words[start:end]
        text = "".join(token.text for token in tokens)
        phones = _phones_of_tokens(tokens)
        has_known_word = any(token.text in self._vocabulary for token in tokens)
        may_join_inline_word = is_only_oov and len(tokens) == 1
        penalty = _GUESS_PENALTY + _COMPOUND_PENALTY * (len(tokens) - 1)
        classes = {class_id for token in tokens for class_id in self._classes_by_pos[_full_pos(token.text, token.pos)]}
        for class_id in sorted(classes):
            members = self._parser.grammar.classes[self._binary.names[class_id]]
            if class_id in self._inline_classes and not may_join_inline_word:
                [inline_word] = members
                if phones not in inline_word.pronunciations:
                    continue
            if has_known_word and class_id not in self._compound_classes:
                continue
            yield Leaf(start, end, class_id, text, max(penalty - math.log(len(members)), 0))

    def _classes_fitting_neighbours(self, words: Sequence[Token], position: int) -> Iterator[int]:
        """Yield the classes that the grammar lets stand beside each known neighbour of a word, the likeliest first."""
        lefts = self._classes_at(words, position - 1)
        rights = self._classes_at(words, position + 1)
        if not lefts and not rights:
            return
        for leaf in sorted(self._guess_leaves(words, position, position + 1), key=lambda guess: guess.cost):
            fits_left = not lefts or any((left, leaf.symbol) in self._class_pairs for left in lefts)
            fits_right = not rights or any((leaf.symbol, right) in self._class_pairs for right in rights)
            if fits_left and fits_right:
                yield leaf.symbol

    def _classes_at(self, words: Sequence[Token], position: int) -> list[int]:
        """Return the classes of a word: none if it is unknown, and the sentence boundary beyond either end."""
        if not 0 <= position < len(words):
            return [self._binary.class_count]
        return [self._binary.symbol_ids[name] for name, _ in self._vocabulary.get(words[position].text, ())]

    @cached_property
    def _class_pairs(self) -> set[tuple[int, int]]:
        lefts, rights = GrammarMatrices(self._binary).class_pair_counts().nonzero()
        return set(zip(lefts.tolist(), rights.tolist(), strict=True))

    def _new_class_name(self, text: str, pos: str) -> str:
        """Name the class of a word that fits none.

        A function word gets a class to itself. Other words share the class that is named for their part of speech.
        """
        if pos in _FUNCTION_POS:
            name = inline_class_name(GrammarWord(text, ()))
            while name in self._binary.symbol_ids:
                name += "_"
        else:
            name = _full_pos(text, pos)
            while name in self._binary.symbol_ids and name not in self._parser.grammar.classes:
                name += "_"
        return name


def _commonest_pos(sentences: Sequence[Sequence[Token]]) -> dict[str, str]:
    """Return the part of speech that each spelling has most often."""
    counts = Counter((word.text, word.pos) for words in sentences for word in words if word.pos)
    return {text: pos for (text, pos), _ in reversed(counts.most_common())}


def _phones_of_tokens(tokens: Sequence[Token]) -> tuple[str, ...]:
    return kana_to_phones("".join(token.reading for token in tokens))


def _compound_spans(words: Sequence[Token], oov_positions: Sequence[int]) -> Iterator[Span]:
    """Yield the runs of nouns with an unknown one among them, each of which may be one name."""
    for start in range(len(words)):
        for end in range(start + 1, min(start + _MAX_COMPOUND_TOKENS, len(words)) + 1):
            if words[end - 1].pos not in _COMPOUND_POS or not words[end - 1].reading:
                break
            if end - start > 1 and any(start <= position < end for position in oov_positions):
                yield start, end
