"""The coverage and perplexity of a grammar on a text."""

import math
from typing import NamedTuple

from kikitori.grammar.model import GrammarModel
from kikitori.grammar.parsing.chart import LimitError
from kikitori.grammar.sounds import tokenize_words


class SentenceMeasures(NamedTuple):
    """What a grammar model makes of one sentence. Experiments store these fields by name."""

    is_accepted: bool
    log10_probability: float | None
    """None if the model gives the sentence no probability."""
    words: int
    """The number of the tokeniser's words, so that all models divide by the same number."""
    unknown_words: int


def measure_sentence(model: GrammarModel, sentence: str) -> SentenceMeasures:
    """Score a sentence of raw text. One that is past a limit of the parser counts as rejected."""
    token_count = len(tokenize_words(sentence))
    try:
        words = model.parser.words_of(sentence)
        score = model.log_probability(words)
        is_accepted = model.accepts(words)
    except LimitError:
        return SentenceMeasures(False, None, token_count, 0)
    oov_count = sum(not model.parser.knows([word]) for word in words)
    return SentenceMeasures(is_accepted, score if score > -math.inf else None, token_count, oov_count)
