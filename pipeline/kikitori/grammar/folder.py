"""The folder of a learned grammar. It is an LM folder too: `lm.arpa` and `words.dic` hold its nearest bigram."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from kikitori.errors import KikitoriError
from kikitori.grammar.bigram import EDGE, Counts, Member
from kikitori.grammar.checks import check
from kikitori.grammar.formats.finding import find_grammar, is_grammar, is_learned
from kikitori.grammar.formats.jsgf import read_jsgf
from kikitori.grammar.formats.jsgf_writing import to_jsgf
from kikitori.grammar.formats.reading import read_grammar
from kikitori.grammar.learning.learner import Learned
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.ngram import as_ngram
from kikitori.grammar.pairs import Pair
from kikitori.grammar.recipe import GrammarRecipe
from kikitori.grammar.rules import Grammar
from kikitori.lm.folder import GRAMMAR_KIND, METADATA_FILE, check_can_save, read_metadata, save_folder
from kikitori.storage.files import PathLike, write_text
from kikitori.text.tables import format_row, read_table

RULES, PAIRS, BIGRAMS = "grammar.jsgf", "pairs.tsv", "bigrams.tsv"
_PAIR_COLUMNS = ("first", "second")
_BIGRAM_COLUMNS = ("first_class", "first", "second_class", "second", "count")
_MEND = "Mend the row, or learn the grammar again."


@dataclass(frozen=True, slots=True)
class LoadedGrammar:
    model: GrammarModel
    written: Grammar
    """With any silences that its author put in."""
    learned_folder: Path | None


def load_grammar(name: PathLike) -> LoadedGrammar:
    if not is_learned(folder := Path(name)):
        written = read_grammar(name)
        return LoadedGrammar(GrammarModel(written.without_silences()), written, None)
    try:
        recipe = GrammarRecipe(**read_metadata(folder / METADATA_FILE)[GRAMMAR_KIND]).simplified()
    except (KeyError, TypeError):
        raise KikitoriError(
            "the table [grammar] is damaged.", "Learn the grammar again.", folder / METADATA_FILE
        ) from None
    except KikitoriError as error:
        raise error.at(folder / METADATA_FILE) from None
    grammar = check(read_jsgf(folder / RULES), is_written_by_user=False)
    pairs = _read_pairs(folder / PAIRS, grammar, recipe) if recipe.has_pairs else frozenset()
    counts = _read_counts(folder / BIGRAMS, grammar) if recipe.bigram != "none" else {}
    return LoadedGrammar(GrammarModel(grammar, recipe, pairs, counts), grammar, folder)


def check_can_save_grammar(folder: PathLike, inputs: Iterable[Path]) -> None:
    check_can_save(folder)
    own = [path for name in (RULES, PAIRS, BIGRAMS) if (path := Path(folder, name)).exists()]
    is_input = any(source.exists() and source.samefile(path) for source in inputs for path in own)
    if is_input or (not is_learned(Path(folder)) and (own or find_grammar(folder))):
        cause = "this folder holds a grammar of yours, which would be lost or hidden."
        raise KikitoriError(cause, "Choose another folder for what is learned.", folder)


def save_grammar(learned: Learned, folder: PathLike) -> None:
    recipe = {key: value for key, value in asdict(learned.model.recipe).items() if value is not None}
    settings = {"kind": GRAMMAR_KIND, GRAMMAR_KIND: recipe}
    save_folder(folder, *as_ngram(learned.model), settings, write_more=partial(_write_grammar, learned))


def export_grammar(name: PathLike, folder: PathLike) -> None:
    """As an ordinary LM folder, in which any word may follow any."""
    model = load_grammar(name).model
    check_can_save(folder)
    if is_grammar(folder):
        raise KikitoriError("this folder holds a grammar, which would be hidden.", "Choose another folder.", folder)
    save_folder(folder, *as_ngram(model), {})


def _write_grammar(learned: Learned, folder: Path) -> None:
    model = learned.model
    write_text(folder / RULES, to_jsgf(model.grammar, new_words=learned.new_words))
    _write_table(folder / PAIRS, _PAIR_COLUMNS, sorted(model.pairs))
    _write_table(folder / BIGRAMS, _BIGRAM_COLUMNS, [(*a, *b, n) for (a, b), n in sorted(model.counts.items())])


def _write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_text(path, "".join(map(format_row, [columns, *rows])))


def _read_pairs(path: Path, grammar: Grammar, recipe: GrammarRecipe) -> frozenset[Pair]:
    known = {"", *(grammar.members_by_text if recipe.method == "word-pairs" else grammar.classes)}
    known |= grammar.rules_of.keys() if recipe.pairs != "alone" and recipe.method != "word-pairs" else set()
    rows = read_table(path, required=_PAIR_COLUMNS)
    for row in rows:
        if stranger := next((row[column] for column in _PAIR_COLUMNS if row[column] not in known), None):
            raise KikitoriError(f"{stranger} is not in {RULES}.", _MEND, path, row.line)
    return frozenset((row["first"], row["second"]) for row in rows)


def _read_counts(path: Path, grammar: Grammar) -> Counts:
    """The counts of a word that has been taken out of its class are passed over."""
    known = {EDGE, *((name, word.text) for name, members in grammar.classes.items() for word in members)}
    counts: dict[tuple[Member, Member], float] = {}
    for row in read_table(path, required=_BIGRAM_COLUMNS):
        try:
            count = float(row["count"])
        except ValueError:
            count = math.nan
        if not 0 < count < 1e15:
            raise KikitoriError(f'"{row["count"]}" is not a count.', _MEND, path, row.line)
        pair = (row["first_class"], row["first"]), (row["second_class"], row["second"])
        if known.issuperset(pair):
            counts[pair] = count
    return counts
