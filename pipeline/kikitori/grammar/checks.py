"""What can be wrong with a grammar that has been read."""

import difflib
import graphlib
import logging

from kikitori.errors import KikitoriError
from kikitori.grammar.rules import UNNAMED, Grammar, first_finishing, grouped, is_named, reachable
from kikitori.storage.files import PathLike

MAX_SYMBOLS_IN_RULES = 500_000
_MAX_WARNINGS = 5
_log = logging.getLogger(__name__)


def check(grammar: Grammar, *, is_written_by_user: bool = True) -> Grammar:
    """A learned grammar may have classes that only its pairs use, and cycles where it had silences."""
    check_size(sum(len(rule.right) for rule in grammar.rules), grammar.place_of(grammar.start).path)
    _check_defined(grammar)
    if is_written_by_user:
        _check_cycles(grammar)
    used = reachable(grammar.rules_of, grammar.start)
    _check_finishing(grammar, used)
    if is_written_by_user:
        _warn_of_unreachable(grammar, used)
    return grammar


def check_size(symbols: int, path: PathLike | None) -> None:
    if symbols > MAX_SYMBOLS_IN_RULES:
        cause = f"the rules have over {MAX_SYMBOLS_IN_RULES:,} symbols, which is the limit."
        raise KikitoriError(cause, "Put words into classes, or train an n-gram.", path)


def _check_defined(grammar: Grammar) -> None:
    defined = grammar.rules_of.keys() | grammar.classes.keys()
    for rule in grammar.rules:
        for symbol in rule.right:
            if symbol not in defined:
                close = difflib.get_close_matches(symbol, sorted(filter(is_named, defined)), 1)
                cure = f"Did you mean {close[0]}?" if close else "Give it a rule or some words, or remove it."
                raise KikitoriError(f"{symbol} is used, but never defined.", cure, *grammar.place_of(rule))


def _check_cycles(grammar: Grammar) -> None:
    units = grouped(rule for rule in grammar.rules if len(rule.right) == 1)
    try:
        graphlib.TopologicalSorter({left: [own.right[0] for own in rules] for left, rules in units.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        rule = next(own for own in units[cycle[0]] if own.right == (cycle[1],))
        cause = f"these rules form a cycle that says no word: {' → '.join(map(_shown, cycle))}."
        raise KikitoriError(cause, "Remove one of them.", *grammar.place_of(rule)) from None


def _check_finishing(grammar: Grammar, used: dict[str, int]) -> None:
    finishing = first_finishing(grammar.rules, grammar.classes)
    if endless := [symbol for symbol in used if symbol not in finishing and symbol not in grammar.classes]:
        worst = max(endless, key=lambda symbol: (is_named(symbol), used[symbol]))
        cause = f"every rule of {_shown(worst)} leads into a cycle, so it can never finish"
        cause += ", and the language is empty." if grammar.start in endless else "."
        raise KikitoriError(cause, "Add a rule for it that ends in words.", *grammar.place_of(worst))
    if not used.keys() & (grammar.classes.keys() - grammar.silences):
        cause = "the language is empty: no sentence has a word."
        raise KikitoriError(cause, "Add some words to the rules.", *grammar.place_of(grammar.start))


def _warn_of_unreachable(grammar: Grammar, used: dict[str, int]) -> None:
    defined = (*grammar.rules_of, *grammar.classes)
    unused = [own for own in defined if own not in used and is_named(own) and own not in grammar.silences]
    for symbol in unused[:_MAX_WARNINGS]:
        cause = f"{symbol} is unreachable: no sentence can use it. Name it in a rule, or remove it."
        _log.warning("%s", KikitoriError(cause, "", *grammar.place_of(symbol)))
    if len(unused) > _MAX_WARNINGS:
        _log.warning("%d more symbols are unreachable.", len(unused) - _MAX_WARNINGS)


def _shown(symbol: str) -> str:
    """A bracket goes by the name of its rule."""
    return symbol.partition(UNNAMED)[0]
