"""The coverage and perplexity of a grammar on a text."""

import math
from typing import NamedTuple

from kikitori.errors import KikitoriError
from kikitori.grammar.folder import load_grammar
from kikitori.grammar.formats.finding import is_grammar
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.parsing.chart import LimitError
from kikitori.grammar.parsing.parser import read_sentences
from kikitori.grammar.sounds import tokens_of
from kikitori.lm.model import LanguageModel
from kikitori.lm.perplexity import Perplexity
from kikitori.lm.perplexity import perplexity as ngram_perplexity
from kikitori.storage.files import PathLike


class SentenceMeasures(NamedTuple):
    """What a grammar model makes of one sentence. Experiments store these fields by name."""

    is_accepted: bool
    log10_probability: float | None
    """None if the model gives the sentence no probability."""
    words: int
    """The number of the tokeniser's words, so that all models divide by the same number."""
    unknown_words: int


def measure(model: GrammarModel, sentence: str) -> SentenceMeasures:
    """Score a sentence of raw text. One that is past a limit of the parser counts as rejected."""
    token_count = len(tokens_of(sentence))
    try:
        words = model.parser.words_of(sentence)
        score = model.log_probability(words)
        is_accepted = model.accepts(words)
    except LimitError:
        return SentenceMeasures(False, None, token_count, 0)
    oov_count = sum(not model.parser.knows([word]) for word in words)
    return SentenceMeasures(is_accepted, score if score > -math.inf else None, token_count, oov_count)


def perplexity(lm: LanguageModel | PathLike, text: PathLike) -> Perplexity:
    """The perplexity of a file of raw Japanese text under a model, under the model in a folder, or under a grammar.

    All the words of a sentence to which a grammar gives no probability count as out of its vocabulary.
    """
    name = lm.folder if isinstance(lm, LanguageModel) else lm
    if not is_grammar(name):
        return ngram_perplexity(lm, text)
    model = load_grammar(name).model
    rows = [measure(model, sentence.text) for sentence in read_sentences(text)]
    scores = [own.log10_probability for own in rows if own.log10_probability is not None]
    if not scores:
        cure = "`kikitori grammar parse` shows where each one fails."
        raise KikitoriError("the grammar gives no sentence of this text a probability.", cure, text)
    left_out = sum(own.words for own in rows if own.log10_probability is None)
    return Perplexity(sum(scores), len(scores), sum(own.words for own in rows), left_out)
