"""The perplexity of a text under a language model of any kind, grammars among them."""

from kikitori.errors import KikitoriError
from kikitori.grammar.folder import load_grammar
from kikitori.grammar.formats.finding import is_grammar
from kikitori.grammar.parsing.parser import read_sentences
from kikitori.grammar.perplexity import measure_sentence
from kikitori.lm.model import LanguageModel
from kikitori.lm.perplexity import Perplexity
from kikitori.lm.perplexity import perplexity as ngram_perplexity
from kikitori.storage.files import PathLike


def perplexity(lm: LanguageModel | PathLike, text: PathLike) -> Perplexity:
    """Measure the perplexity of a file of raw Japanese text.

    `lm` is an LM folder, a grammar, or what `train_lm` returned. All the words of a sentence to which a grammar gives
    no probability count as out of vocabulary.
    """
    name = lm.folder if isinstance(lm, LanguageModel) else lm
    if not is_grammar(name):
        return ngram_perplexity(lm, text)
    model = load_grammar(name).model
    rows = [measure_sentence(model, sentence.text) for sentence in read_sentences(text)]
    scores = [row.log10_probability for row in rows if row.log10_probability is not None]
    if not scores:
        cure = "`kikitori grammar parse` shows where each one fails."
        raise KikitoriError("the grammar gives no sentence of this text a probability.", cure, text)
    oov_count = sum(row.words for row in rows if row.log10_probability is None)
    return Perplexity(sum(scores), len(scores), sum(row.words for row in rows), oov_count)
